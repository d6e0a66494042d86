#include "splines.h"

#include "products.h"

namespace kvts {

// The Gaussian CDF is a minimax polynomial within 3.8 deviations, good to 8e-5, and 0 or 1 beyond.
void Splines::weigh(const Channels& channels, int m, Vec* __restrict weights) const {
  const Vec scale = (1 / 3.8f) / vsqrt(channels.snr_variance[m]), centre = channels.snr[m] * scale;
  const float* knots = knots_.data();
  const int last = segments - 1;
  for (int k = 0; k < last; ++k) weights[k] = vclamp(knots[k] * scale - centre, -1, 1);
  Vec below = splat(-0.5f);
#pragma GCC unroll 2
  for (int k = 0; k < last; ++k) {
    const Vec z = weights[k], z2 = z * z, z4 = z2 * z2;
    const Vec low = (7.34402269f - 10.5126764f * z2) * z4 + (1.51484564f - 3.60201859f * z2);
    const Vec high = 1.18731316f * z4 + (9.75976039f - 5.19124684f * z2);
    const Vec cdf = z * (high * z4 * z4 + low);
    weights[k] = cdf - below;
    below = cdf;
  }
  weights[last] = 0.5f - below;
}

// Eq. 8 to 10: slope = sum w a, offset = (slope - 1) u + sum w b, residual = sum w^2 variance.
void Splines::evaluate(Channels& channels) const {
  const int stride = 2 + streams;
  Vecs& weights = channels.scratch;
  weights.resize(segments + stride);
  Vec* sums = &weights[segments];
  for (int m = 0; m < channels.count; ++m) {
    const float* values = &values_[m * segments * stride];
    weigh(channels, m, weights.data());
    if (streams == 3) {
      Vec slope{}, intercept{}, residual[3] = {};
      for (int k = 0; k < segments; ++k, values += 5) {
        const Vec weight = weights[k], square = weight * weight;
        slope += values[0] * weight, intercept += values[1] * weight;
        residual[0] += values[2] * square, residual[1] += values[3] * square, residual[2] += values[4] * square;
      }
      sums[0] = slope, sums[1] = intercept, sums[2] = residual[0], sums[3] = residual[1], sums[4] = residual[2];
    } else {
      combine_rows(values, segments, 2, stride, weights.data(), sums);
      for (int k = 0; k < segments; ++k) weights[k] *= weights[k];
      combine_rows(values + 2, segments, streams, stride, weights.data(), sums + 2);
    }
    channels.slope[m] = sums[0];
    channels.offset[m] = (sums[0] - 1.f) * channels.snr[m] + sums[1];
    for (int s = 0; s < streams; ++s) channels.residual[s * channels.count + m] = sums[2 + s];
  }
}

}  // namespace kvts
