// The classification loss of Huang and Chien, "Aggregate a posteriori linear regression", and its statistics.
#pragma once

#include "gaussians.h"

namespace kvts {

// Token t is a frame of pdf[t] that counts weight[t] times. Its rivals are the entries from starts[list[t]] to
// starts[list[t] + 1], apart from its own pdf. A rival's likelihood is scaled by its chance over the highest.
struct Contest {
  Frames frames;
  const int *pdf, *list, *starts, *rival;
  const float *weight, *chance;
  float slope;
  float min_share;  // of the rivals' likelihood; a rival with less is left out of the statistics
  float beam;
};

// Pdf p owns Gaussians offsets[p] to offsets[p + 1]. Returns the total loss. Each Gaussian has a row of `statistics`,
// [occupancy, sums, squares], to which the tokens add for their own pdfs and from which they take for their rivals.
double judge(const Gaussians& gaussians, const int* offsets, const Contest& contest, double* statistics);

}  // namespace kvts
