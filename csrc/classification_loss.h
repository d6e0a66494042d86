// The classification loss of Huang and Chien, "Aggregate a posteriori linear regression", and its statistics.
#pragma once

#include "gaussians.h"

namespace kvts {

// Token t is a frame of pdf[t] that counts weight[t] times. Its competitors are the entries from starts[list[t]] to
// starts[list[t] + 1], apart from its own pdf. A competitor's likelihood is scaled by its chance over the highest.
struct Tokens {
  Frames frames;
  const int *pdf, *list, *starts, *competitor;
  const float *weight, *chance;
  float slope;
  float min_share;  // of the competitors' likelihood; a competitor with less is left out of the statistics
  float beam;
};

// Pdf p owns Gaussians offsets[p] to offsets[p + 1]. Returns the total loss. Each Gaussian has a row of `statistics`,
// [occupancy, sums, squares], to which the tokens add for their own pdfs and from which they take for their competitors.
double classification_loss(const Gaussians& gaussians, const int* offsets, const Tokens& tokens, double* statistics);

}  // namespace kvts
