#include "start.h"

#include <algorithm>

namespace kvts {
namespace {

constexpr float kMinSpeechShare = 0.3f;  // of a loud frame's magnitude, however loud the noise

Vecs spectrum_of(const Basis& basis, const std::vector<float>& features) {
  Vecs wide(basis.dim), spectrum(basis.channels);
  for (int i = 0; i < basis.dim; ++i) wide[i] = splat(features[i]);
  basis.expand(wide.data(), spectrum.data());
  return spectrum;
}

}  // namespace

Environment Starter::start(const Basis& basis, Frames silence, int quiet, Frames frames, int loud) const {
  const int dim = basis.dim;
  std::vector<float> noise(frames.dim), variance(frames.dim), speech(frames.dim), unused(frames.dim);
  extreme_moments(silence, basis.level_index, quiet, false, noise.data(), variance.data());
  extreme_moments(frames, basis.level_index, loud, true, speech.data(), unused.data());

  Vecs removed = spectrum_of(basis, speech), change(dim);
  const Vecs floor = spectrum_of(basis, noise);
  for (int m = 0; m < basis.channels; ++m)
    removed[m] = 2.f * vlog(vmax(1.f - vexp(0.5f * vmin(floor[m] - removed[m], Vec{})), splat(kMinSpeechShare)));
  basis.to_features.times(removed.data(), change.data());

  Environment result{dim, frames.dim / dim, std::vector<float>(2 * dim + 1 + frames.dim)};
  float *channel = &result.values[dim], distance = 0;
  for (int i = 0; i < dim; ++i) {
    result.values[i] = noise[i];
    channel[i] = speech[i] + change[i][0] - loud_mean[i];
    distance += channel[i] * channel[i] * shape_precision[i];
  }
  for (int i = 0; i < dim; ++i)
    if (i != basis.level_index) channel[i] *= distance > ordinary_shape ? 1 - ordinary_shape / distance : 0;
  for (int d = 0; d < frames.dim; ++d) result.values[result.num_means() + d] = std::max(variance[d], variance_floor[d]);
  return result;
}

}  // namespace kvts
