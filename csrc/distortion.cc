#include "distortion.h"

namespace kvts {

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
      summed_variance(dim * streams),
      noise_spectrum_(channels.count),
      cosine_sums_(distortion.basis.cosines.rows),
      scratch_(dim) {
  for (int i = 0; i < dim; ++i) scratch_[i] = splat(environment.noise_mean()[i]);
  distortion.basis.expand(scratch_.data(), noise_spectrum_.data());
  if (distortion.basis.has_energy())
    for (int m = 0; m + 1 < channels.count; ++m) noise_spectrum_[m] += environment.noise_level();
}

void Linearisation::find_offset(const Vec* mean, Vec* offset) {
  const Basis& basis = distortion.basis;
  basis.expand(mean, channels.snr.data());
  for (int m = 0; m < channels.count; ++m) channels.snr[m] -= noise_spectrum_[m];
  if (distortion.mismatch->stochastic())
    basis.to_channels_squared.times(summed_variance.data(), channels.snr_variance.data());
  distortion.mismatch->evaluate(channels);
  basis.to_features.times(channels.offset.data(), offset);
}

// G is never stored: writing its elements and their squares would take longer than using them.
template <int kStreams>
void Linearisation::through_jacobian(int first_stream, const Vec* clean_mean, Vec* mean, Vec* variance) const {
  const int n = dim, at = first_stream * n;
  const Vec *means = clean_mean + at, *variances = &summed_variance[at];
  const float* noise_variance = environment.noise_variance() + at;
  const Vec* sums = cosine_sums_.data();
  const Basis::Element* row = distortion.basis.elements.data();
  for (int i = 0; i < n; ++i, row += n) {
    Vec moved[kStreams] = {}, spread[kStreams] = {};
    const auto add = [&](int j, Vec element) {
      const Vec square = element * element;
#pragma GCC unroll 3
      for (int s = 0; s < kStreams; ++s) {
        if (s > 0 || kStreams == 1) moved[s] += element * means[s * n + j];
        spread[s] += square * variances[s * n + j];
      }
    };
    const bool extra = i >= n - distortion.basis.extra_dims;
    if (extra) add(i, splat(1));
#pragma GCC unroll 4
    for (int j = 0; j < n; ++j) add(j, row[j].of(sums));
    // Off the diagonal, G and I - G have the same squares.
    const Vec noise_share = 1.f - 2.f * (extra ? splat(1) : row[i].of(sums));
#pragma GCC unroll 3
    for (int s = 0; s < kStreams; ++s) {
      if (first_stream + s > 0) mean[at + s * n + i] = moved[s];
      variance[at + s * n + i] = spread[s] + noise_share * noise_variance[s * n + i];
    }
  }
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
  if (block + 1 < clean.blocks())
    for (int i = 0; i < clean.dim; ++i)
      __builtin_prefetch(clean_mean + clean.dim + i, 0, 2), __builtin_prefetch(clean_variance + clean.dim + i, 0, 2);
  find_offset(mean, scratch_.data());
  for (int i = 0; i < dim; ++i) mean[i] += scratch_[i];

  basis.cosines.times(channels.slope.data(), cosine_sums_.data());
  if (streams == 3) through_jacobian<3>(0, clean_mean, mean, variance);
  for (int s = 0; s < streams; ++s, variance += dim) {
    if (streams != 3) through_jacobian<1>(s, clean_mean, mean, variance - s * dim);
    if (stochastic) {
      basis.to_features_squared.times(&channels.residual[s * channels.count], scratch_.data());
      for (int i = 0; i < dim; ++i) variance[i] += scratch_[i];
    }
    for (int i = 0; i < dim; ++i) variance[i] = vmax(variance[i], splat(kMinVariance));
  }
}

void Linearisation::rows(Vec* out) const {
  const int n = dim;
  const Vec* sums = cosine_sums_.data();
  const Basis::Element* elements = distortion.basis.elements.data();
  for (int e = 0; e < n * n; ++e) out[e] = elements[e].of(sums);
  for (int i = n - distortion.basis.extra_dims; i < n; ++i) out[i * n + i] = splat(1);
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
