#include "training.h"

#include <algorithm>

namespace kvts {
namespace {

// dQ/dG_ij = the sum over streams of by_mean_i mean_j (dynamic streams only)
//            + 2 by_variance_i (G_ij (variance_j + noise_variance_j) - [i = j] noise_variance_i),
// gathered into the cosine sums that G is made of.
void differentiate_cosines(const Auxiliary& auxiliary, const Vec* clean_mean, Vecs& by_cosine) {
  const Linearisation& line = auxiliary.line;
  const Basis& basis = line.distortion.basis;
  const int dim = line.dim, width = dim * line.streams;
  std::fill(by_cosine.begin(), by_cosine.end(), Vec{});
  for (int i = 0, e = 0; i < dim; ++i)
    for (int j = 0; j < dim; ++j, ++e) {
      Vec spread{}, shift{};
      for (int at = 0; at < width; at += dim) {
        spread += auxiliary.by_variance[at + i] * line.summed_variance[at + j];
        if (at > 0) shift += auxiliary.by_mean[at + i] * clean_mean[at + j];
        if (i == j) shift -= 2.f * auxiliary.by_variance[at + i] * line.environment.noise_variance()[at + i];
      }
      const auto [first, second, scale] = basis.elements[e];
      const Vec by_element = scale * (shift + 2.f * spread * auxiliary.rows[e]);
      by_cosine[first / kLanes] += by_element;
      by_cosine[second / kLanes] += by_element;
    }
}

}  // namespace

// Li, Seltzer and Gong, "Improvements to VTS feature enhancement", section 4.2.
ModelDerivatives differentiate_model(const Distortion& distortion, const Gaussians& clean,
                                     const Environment& environment, const Moments& moments) {
  const Gaussians seen = clean.select(moments.ids);
  const int dim = environment.dim, triangle = dim * (dim + 1) / 2;
  ModelDerivatives result{{seen.count, seen.dim},
                          {seen.count, environment.streams * triangle},
                          {seen.count, seen.dim},
                          {seen.count, seen.dim}};
  Auxiliary auxiliary(distortion, environment, seen, moments);
  for (int b = 0; b < seen.blocks(); ++b) {
    auxiliary.evaluate(b);
    auxiliary.linearise();
    for (int s = 0; s < environment.streams; ++s) {
      combine_rows(auxiliary.rows, dim, &auxiliary.by_mean[s * dim], result.by_mean.block(b) + s * dim);
      auxiliary.curvature(s, result.curvature.block(b) + s * triangle);
    }
    auxiliary.differentiate_variances(0, result.by_variance.block(b), result.variance_information.block(b));
  }
  return result;
}

// Seltzer and Acero, eq. 19 to 26, by the chain rule through each channel's slope, offset and residual.
std::vector<double> differentiate_splines(const Distortion& distortion, const Splines& splines, const Gaussians& clean,
                                          const Environment& environment, const Moments& moments) {
  const Gaussians seen = clean.select(moments.ids);
  const Basis& basis = distortion.basis;
  const int count = basis.channels, streams = environment.streams, stride = 3 + streams;
  Auxiliary auxiliary(distortion, environment, seen, moments);
  const Channels& channels = auxiliary.line.channels;
  Vecs sums(count * splines.segments * stride), weights(splines.segments);
  Vecs by_cosine(basis.cosines.rows), by_slope(count), by_offset(count), by_residual(streams * count);
  for (int b = 0; b < seen.blocks(); ++b) {
    auxiliary.evaluate(b);
    auxiliary.linearise();
    differentiate_cosines(auxiliary, seen.means.block(b), by_cosine);
    basis.cosines.transposed_times(by_cosine.data(), by_slope.data());
    basis.to_features.transposed_times(auxiliary.by_mean.data(), by_offset.data());
    for (int s = 0; s < streams; ++s)
      basis.to_features_squared.transposed_times(&auxiliary.by_variance[s * basis.dim], &by_residual[s * count]);
    Vec* sum = sums.data();
    for (int m = 0; m < count; ++m) {
      splines.weigh(channels.snr[m], channels.snr_variance[m], weights.data());
      const Vec by_a = by_slope[m] + by_offset[m] * channels.snr[m], by_b = by_offset[m];
      for (const Vec weight : weights) {
        *sum++ += weight * by_a;
        *sum++ += weight * by_b;
        for (int s = 0; s < streams; ++s) *sum++ += weight * weight * by_residual[s * count + m];
        *sum++ += weight * *moments.occupancy.block(b);
      }
    }
  }
  std::vector<double> result(sums.size());
  std::transform(sums.begin(), sums.end(), result.begin(), lane_sum);
  return result;
}

}  // namespace kvts
