// Log-likelihoods and posteriors of frames under diagonal Gaussians.
#pragma once

#include <functional>

#include "gaussians.h"

namespace kvts {

// Sparse posteriors: entry i gives weight[i] to gaussian[i] at frame[i].
struct Posteriors {
  int num_frames = 0, num_gaussians = 0;
  Buffer<int> frame, gaussian;
  Buffer<float> weight;
  double log_likelihood = 0;
};

// log w N(y) = [z, z^2, 1] . [m / v, -1 / 2v, constant], with z = y - origin and m = mean - origin. These are the second
// factor's terms for a block of Gaussians, `stride` apart.
void score_terms(Vec log_weight, const Vec* mean, const Vec* variance, int dim, const float* origin, Vec* terms,
                 int stride);

// Gives them for each block of a model, side by side. The model need not be in memory as a whole.
using Terms = std::function<void(int block, const float* origin, Vec* terms)>;
Terms terms_of(const Gaussians& gaussians);

// The first factor.
inline void frame_powers(const float* frame, const float* origin, int dim, float* __restrict out) {
  // The last vector overlaps the one before it, which is quicker than a loop over the rest.
  for (int next = 0; dim >= kLanes && next < dim; next += kLanes) {
    const int d = std::min(next, dim - kLanes);
    const Vec centred = load(frame + d) - load(origin + d);
    store(out + d, centred), store(out + dim + d, centred * centred);
  }
  for (int d = 0; dim < kLanes && d < dim; ++d) out[d] = frame[d] - origin[d], out[dim + d] = out[d] * out[d];
  out[2 * dim] = 1;
}

// Pdf p owns Gaussians offsets[p] to offsets[p + 1]; `out` is frames x pdfs.
void pdf_log_likelihoods(const Terms& terms, const int* offsets, int num_pdfs, Frames frames, float* out);

// The same where `wanted`, which has the shape of `out`, is true. Elsewhere `out` may be kLogZero.
void wanted_log_likelihoods(const Terms& terms, const int* offsets, int num_pdfs, Frames frames, const bool* wanted,
                            float* out);

// Posteriors under one mixture, over the Gaussians within `beam` of each frame's best.
Posteriors mixture_posteriors(const Gaussians& gaussians, Frames frames, float beam);

// For each frame, the average of the Gaussians' rows of `values` under those posteriors. `out` is frames x values.dim.
void mixture_averages(const Gaussians& gaussians, Frames frames, float beam, const Packed& values, float* out);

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
