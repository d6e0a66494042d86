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
void enhance_order0(const Gaussians& clean, const Gaussians& noisy, const Posteriors& posteriors, Frames frames,
                    int dim, float* out) {
  const size_t width = blocks_for(dim);
  Scratch shifts(clean.count * width);
  Vecs sums(frames.count * width);
  for (int g : used(posteriors)) {
    shifts[(g + 1) * width - 1] = Vec{};
    const float *to = noisy.means.row(g), *from = clean.means.row(g);
    for (int i = 0; i < dim; ++i) floats(shifts)[g * width * kLanes + i] = to[i * kLanes] - from[i * kLanes];
  }
  const int *gaussian = posteriors.gaussian.data(), *frame = posteriors.frame.data();
  const float* weight = posteriors.weight.data();
  for (size_t v = 0; v < width; ++v) {
    const Vec* shift = shifts.data() + v;
    Vec* __restrict sum = sums.data() + v;
    for (size_t e = 0, size = posteriors.weight.size(); e < size; ++e)
      sum[frame[e] * width] += weight[e] * shift[gaussian[e] * width];
  }
  for (int t = 0; t < frames.count; ++t, out += dim)
    for (int i = 0; i < dim; ++i) out[i] = frames.row(t)[i] - floats(sums)[t * width * kLanes + i];
}

// FVTS-1, eq. 14: x = sum_k gamma_k (clean mean_k + clean variance_k G_k' (y - noisy mean_k) / noisy variance_k).
void enhance_order1(const Gaussians& clean, const Gaussians& noisy, const Packed& jacobians,
                    const Posteriors& posteriors, Frames frames, int dim, float* out) {
  // For each Gaussian, the columns of its gain matrix and then its clean mean.
  const size_t width = blocks_for(dim), stride = (dim + 1) * width;
  Vecs gains(clean.count * stride), sums(frames.count * width);
  for (int g : used(posteriors)) {
    float* column = floats(gains) + g * stride * kLanes;
    const float *jacobian = jacobians.row(g), *variance = clean.variances.row(g);
    for (int j = 0; j < dim; ++j, column += width * kLanes) {
      const float precision = 1 / noisy.variances.row(g)[j * kLanes];
      for (int i = 0; i < dim; ++i) column[i] = variance[i * kLanes] * jacobian[(j * dim + i) * kLanes] * precision;
    }
    for (int i = 0; i < dim; ++i) column[i] = clean.means.row(g)[i * kLanes];
  }
  for (size_t e = 0; e < posteriors.weight.size(); ++e) {
    const Vec* gain = &gains[posteriors.gaussian[e] * stride];
    const float *y = frames.row(posteriors.frame[e]), *mean = noisy.means.row(posteriors.gaussian[e]);
    for (size_t v = 0; v < width; ++v) {
      Vec estimate = gain[dim * width + v];
      for (int j = 0; j < dim; ++j) estimate += (y[j] - mean[j * kLanes]) * gain[j * width + v];
      sums[posteriors.frame[e] * width + v] += posteriors.weight[e] * estimate;
    }
  }
  for (int t = 0; t < frames.count; ++t, out += dim) std::copy_n(floats(sums) + t * width * kLanes, dim, out);
}

}  // namespace

void enhance(const Distortion& distortion, const Gaussians& clean, const Environment& environment,
             const Observations& seen, int order, int reach, float* out, const Gaussians* adapted) {
  std::optional<Gaussians> own;
  const Gaussians& noisy = adapted ? *adapted : own.emplace(adapt_for(distortion, clean, environment, seen));
  const Packed slopes = order ? jacobians(distortion, clean, environment) : Packed(0, 0);
  const int dim = environment.dim;
  for_each_stretch(noisy, seen, [&](size_t first, Frames part, const Posteriors& posteriors) {
    if (order)
      enhance_order1(clean, noisy, slopes, posteriors, part, dim, out + first * dim);
    else
      enhance_order0(clean, noisy, posteriors, part, dim, out + first * dim);
  });
  // A GMM judges each frame alone, so its choice flickers where noise hides the speech.
  if (!order && reach) smooth_corrections(seen.frames, dim, reach, out);
}

}  // namespace kvts
