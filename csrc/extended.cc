#include "extended.h"

namespace kvts {

Gaussians adapt_extended(const Distortion& distortion, const Extended& model, const Environment& environment,
                         Frames maps, const std::vector<bool>& needed) {
  const Gaussians& clean = model.clean;
  const int dim = clean.dim, width = blocks_for(dim), cepstra = environment.dim;
  Vecs rows(static_cast<size_t>(maps.count) * width);
  for (int r = 0; r < maps.count; ++r)
    std::copy_n(maps.row(r), dim, floats(rows) + static_cast<size_t>(r) * width * kLanes);
  Gaussians noisy(clean.log_weights, Packed::unset(clean.count, dim), Packed::unset(clean.count, dim));
  Linearisation line(distortion, environment);
  for (int i = 0; i < cepstra; ++i) line.summed_variance[i] = splat(model.spread[i] + environment.noise_variance()[i]);
  Scratch frame(cepstra), offsets(model.spliced.dim), sums(width);
  Vecs factors(dim + 1, splat(1));
  for (int b = 0; b < clean.blocks(); ++b) {
    if (!needed.empty() && !needed[b]) continue;
    for (int at = 0; at < model.spliced.dim; at += cepstra) {
      for (int i = 0; i < cepstra; ++i) frame[i] = model.spliced.block(b)[at + i] + environment.channel_mean()[i];
      line.find_offset(frame.data(), &offsets[at]);
    }
    Vec* mean = noisy.means.block(b);
    model.projection.times(offsets.data(), mean);
    for (int d = 0; d < dim; ++d) mean[d] += clean.means.block(b)[d];
    // The classes differ from lane to lane, so here the lanes run over one Gaussian's features.
    for (int g = b * kLanes; g < (b + 1) * kLanes; ++g) {
      const Vec* map = &rows[static_cast<size_t>(g < clean.count ? model.classes[g] : 0) * (dim + 1) * width];
      const float* from = clean.variances.row(g);
      float* to = noisy.variances.row(g);
      for (int d = 0; d < dim; ++d) factors[d] = splat(from[d * kLanes]);
      combine_rows(map, dim + 1, width, width, factors.data(), sums.data());
      for (int d = 0; d < dim; ++d) to[d * kLanes] = std::max(floats(sums)[d], kMinVariance);
    }
  }
  return noisy;
}

}  // namespace kvts
