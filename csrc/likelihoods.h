// Log-likelihoods and posteriors of frames under diagonal Gaussians.
#pragma once

#include "gaussians.h"

namespace kvts {

// Sparse posteriors: entry i gives weight[i] to gaussian[i] at frame[i].
struct Posteriors {
  int num_frames = 0, num_gaussians = 0;
  Buffer<int> frame, gaussian;
  Buffer<float> weight;
  double log_likelihood = 0;
};

// Pdf p owns Gaussians offsets[p] to offsets[p + 1]; `out` is frames x pdfs.
void pdf_log_likelihoods(const Gaussians& gaussians, const int* offsets, int num_pdfs, Frames frames, float* out);

// Posteriors under one mixture, over the Gaussians within `beam` of each frame's best.
Posteriors mixture_posteriors(const Gaussians& gaussians, Frames frames, float beam);

// Entry i gives weight[i] to pdf[i] at frame[i], as an alignment or a lattice does.
struct PdfWeights {
  const int* offsets;
  const int* frame;
  const int* pdf;
  const float* weight;
  int count;
};

// Shares each entry's weight among the Gaussians of its pdf.
Posteriors pdf_posteriors(const Gaussians& gaussians, Frames frames, PdfWeights pdfs, float beam);

}  // namespace kvts
