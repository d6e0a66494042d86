#include "enhancement.h"

#include <algorithm>

namespace kvts {
namespace {

// The Gaussians that have a posterior. The others may not have been adapted.
std::vector<int> used(const Posteriors& posteriors) {
  std::vector<int> flags(posteriors.num_gaussians), ids;
  for (int g : posteriors.gaussian) flags[g] = 1;
  for (int g = 0; g < posteriors.num_gaussians; ++g)
    if (flags[g]) ids.push_back(g);
  return ids;
}

// FVTS-0, eq. 11: x = y - sum_k gamma_k (noisy mean_k - clean mean_k).
void enhance_order0(const Gaussians& clean, const Gaussians& noisy, const Observations& seen, int dim, float* out) {
  const Frames frames = seen.frames;
  if (seen.pdfs) {
    const Posteriors posteriors = pdf_posteriors(noisy, frames, *seen.pdfs, seen.beam);
    std::fill_n(out, static_cast<size_t>(frames.count) * dim, 0.f);
    for (size_t e = 0; e < posteriors.weight.size(); ++e) {
      const float *to = noisy.means.row(posteriors.gaussian[e]), *from = clean.means.row(posteriors.gaussian[e]);
      float* sum = out + static_cast<size_t>(posteriors.frame[e]) * dim;
      for (int i = 0; i < dim; ++i) sum[i] += posteriors.weight[e] * (to[i * kLanes] - from[i * kLanes]);
    }
  } else {
    Packed shifts = Packed::unset(clean.count, dim);
    for (int b = 0; b < clean.blocks(); ++b)
      for (int i = 0; i < dim; ++i) shifts.block(b)[i] = noisy.means.block(b)[i] - clean.means.block(b)[i];
    for (int first = 0; first < frames.count; first += kStretch)
      mixture_averages(noisy, frames.part(first, kStretch), seen.beam, shifts, out + static_cast<size_t>(first) * dim);
  }
  for (int t = 0; t < frames.count; ++t, out += dim)
    for (int i = 0; i < dim; ++i) out[i] = frames.row(t)[i] - out[i];
}

// FVTS-1, eq. 14: x = sum_k gamma_k (clean mean_k + clean variance_k G_k' (y - noisy mean_k) / noisy variance_k).
// This is for the `dim` columns from `at` on, in rows of `out_width`.
void enhance_order1(const Gaussians& clean, const Gaussians& noisy, const Packed& jacobians,
                    const Posteriors& posteriors, Frames frames, int at, int dim, int out_width, float* out) {
  // For each Gaussian, the columns of its gain matrix and then its clean mean.
  const size_t width = blocks_for(dim), stride = (dim + 1) * width;
  Vecs gains(clean.count * stride), sums(frames.count * width);
  for (int g : used(posteriors)) {
    float* column = floats(gains) + g * stride * kLanes;
    const float *jacobian = jacobians.row(g), *variance = clean.variances.row(g) + at * kLanes;
    for (int j = 0; j < dim; ++j, column += width * kLanes) {
      const float precision = 1 / noisy.variances.row(g)[(at + j) * kLanes];
      for (int i = 0; i < dim; ++i) column[i] = variance[i * kLanes] * jacobian[(j * dim + i) * kLanes] * precision;
    }
    for (int i = 0; i < dim; ++i) column[i] = clean.means.row(g)[(at + i) * kLanes];
  }
  for (size_t e = 0; e < posteriors.weight.size(); ++e) {
    const Vec* gain = &gains[posteriors.gaussian[e] * stride];
    const float *y = frames.row(posteriors.frame[e]) + at, *mean = noisy.means.row(posteriors.gaussian[e]) + at * kLanes;
    for (size_t v = 0; v < width; ++v) {
      Vec estimate = gain[dim * width + v];
      for (int j = 0; j < dim; ++j) estimate += (y[j] - mean[j * kLanes]) * gain[j * width + v];
      sums[posteriors.frame[e] * width + v] += posteriors.weight[e] * estimate;
    }
  }
  for (int t = 0; t < frames.count; ++t, out += out_width) std::copy_n(floats(sums) + t * width * kLanes, dim, out + at);
}

}  // namespace

void enhance(const Distortion& distortion, const Gaussians& clean, const Environment& environment,
             const Observations& seen, int order, int reach, int width, float* out, const Gaussians* adapted) {
  std::optional<Gaussians> own;
  const Gaussians& noisy = adapted ? *adapted : own.emplace(adapt_for(distortion, clean, environment, seen));
  const int dim = environment.dim;
  if (order) {
    const Packed slopes = jacobians(distortion, clean, environment);
    return for_each_stretch(noisy, seen, [&](size_t first, Frames part, const Posteriors& posteriors) {
      for (int at = 0; at < width; at += dim)
        enhance_order1(clean, noisy, slopes, posteriors, part, at, dim, width, out + first * width);
    });
  }
  enhance_order0(clean, noisy, seen, width, out);
  // A GMM judges each frame alone, so its choice flickers where noise hides the speech.
  if (reach) smooth_corrections(seen.frames, width, reach, out);
}

}  // namespace kvts
