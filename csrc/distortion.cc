#include "distortion.h"

namespace kvts {
namespace {

constexpr float kMinVariance = 1e-8f;

}  // namespace

void Basis::expand(const Vec* features, Vec* spectrum) const {
  to_channels.times(features, spectrum);
  if (!has_energy()) return;
  const int bins = channels - 1;
  Vec top = splat(kLogZero), sum{};
  for (int m = 0; m < bins; ++m) top = vmax(top, spectrum[m] + energy_log_weights[m]);
  for (int m = 0; m < bins; ++m) sum += vexp(spectrum[m] + energy_log_weights[m] - top);
  const Vec excess = top + vlog(sum) - spectrum[bins];
  for (int m = 0; m < bins; ++m) spectrum[m] -= excess;
}

Linearisation::Linearisation(const Distortion& distortion, const Environment& environment)
    : distortion(distortion),
      environment(environment),
      dim(environment.dim),
      streams(environment.streams),
      channels(distortion.basis.channels, streams),
      columns(dim * dim),
      summed_variance(dim * streams),
      squares_(dim * dim),
      noise_spectrum_(channels.count),
      cosine_sums_(distortion.basis.cosines.rows),
      scratch_(dim) {
  for (int i = 0; i < dim; ++i) scratch_[i] = splat(environment.noise_mean()[i]);
  distortion.basis.expand(scratch_.data(), noise_spectrum_.data());
  if (distortion.basis.has_energy())
    for (int m = 0; m + 1 < channels.count; ++m) noise_spectrum_[m] += environment.noise_level();
}

// Li, Deng, Yu and Gong, "Towards high-accuracy low-cost noisy robust speech recognition", eq. 8 to 13:
//   static mean = mean + channel + C offset,  dynamic mean = G mean,
//   variance = diag(G variance G' + (I - G) noise_variance (I - G)' + C residual C').
void Linearisation::distort(const Gaussians& clean, int block, Vec* mean, Vec* variance) {
  const Basis& basis = distortion.basis;
  const int dim = this->dim;  // a local, since vector stores may alias a member
  const Vec *clean_mean = clean.means.block(block), *clean_variance = clean.variances.block(block);
  const float* noise_variance = environment.noise_variance();
  const bool stochastic = distortion.mismatch->stochastic();

  for (int i = 0; i < dim; ++i) mean[i] = clean_mean[i] + environment.channel_mean()[i];
  for (int i = 0; i < dim * streams; ++i) summed_variance[i] = clean_variance[i] + noise_variance[i];
  basis.expand(mean, channels.snr.data());
  for (int m = 0; m < channels.count; ++m) channels.snr[m] -= noise_spectrum_[m];
  if (stochastic) basis.to_channels_squared.times(summed_variance.data(), channels.snr_variance.data());
  distortion.mismatch->evaluate(channels);

  basis.to_features.times(channels.offset.data(), scratch_.data());
  for (int i = 0; i < dim; ++i) mean[i] += scratch_[i];

  const Vec* sums = cosine_sums_.data();
  basis.cosines.times(channels.slope.data(), cosine_sums_.data());
  const int *first = basis.first.data(), *second = basis.second.data();
  const float* scales = basis.scales.data();
  Vec* __restrict g = columns.data(), * __restrict g2 = squares_.data();
#pragma GCC unroll 4
  for (int e = 0, size = dim * dim; e < size; ++e) {
    const Vec element = scales[e] * (sums[first[e]] + sums[second[e]]);
    g[e] = element, g2[e] = element * element;
  }
  for (int i = dim - basis.extra_dims; i < dim; ++i) g[i * dim + i] = g2[i * dim + i] = splat(1);

  for (int s = 0; s < streams; ++s) {
    const int at = s * dim;
    if (s > 0) combine_rows(columns, dim, clean_mean + at, mean + at);
    // Off the diagonal, G and I - G have the same squares.
    combine_rows(squares_, dim, &summed_variance[at], variance + at);
    if (stochastic) {
      basis.to_features_squared.times(&channels.residual[s * channels.count], scratch_.data());
      for (int i = 0; i < dim; ++i) variance[at + i] += scratch_[i];
    }
    for (int i = 0; i < dim; ++i)
      variance[at + i] =
          vmax(variance[at + i] + (1.f - 2.f * g[i * dim + i]) * noise_variance[at + i], splat(kMinVariance));
  }
}

void Linearisation::rows(Vec* out) const {
  const int n = dim;
  const Vec* from = columns.data();
  for (int i = 0; i < n; ++i)
    for (int j = 0; j < n; ++j) *out++ = from[j * n + i];
}

Gaussians adapt(const Distortion& distortion, const Gaussians& clean, const Environment& environment,
                const std::vector<bool>& needed) {
  Gaussians noisy(clean.log_weights, Packed::unset(clean.count, clean.dim), Packed::unset(clean.count, clean.dim));
  Linearisation line(distortion, environment);
  for (int b = 0; b < clean.blocks(); ++b)
    if (needed.empty() || needed[b]) line.distort(clean, b, noisy.means.block(b), noisy.variances.block(b));
  return noisy;
}

Packed jacobians(const Distortion& distortion, const Gaussians& clean, const Environment& environment) {
  Linearisation line(distortion, environment);
  Packed result(clean.count, line.dim * line.dim);
  Vecs mean(clean.dim), variance(clean.dim);
  for (int b = 0; b < clean.blocks(); ++b) {
    line.distort(clean, b, mean.data(), variance.data());
    line.rows(result.block(b));
  }
  return result;
}

}  // namespace kvts
