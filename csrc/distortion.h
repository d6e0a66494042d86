// Maps clean Gaussians, noise and channel to noisy Gaussians and their Jacobians.
#pragma once

#include <memory>

#include "gaussians.h"
#include "mismatch.h"
#include "products.h"

namespace kvts {

constexpr float kMinVariance = 1e-8f;

// The maps between `dim` static features and `channels` log-spectral channels.
struct Basis {
  int dim, channels;
  Table to_features, to_channels;  // C, and its right inverse
  // A product of two cosines is a sum of two, so with F = cosines . slope the Jacobian
  // G = C diag(slope) C^-1 has G_ij = scale (F[first] + F[second]).
  Table cosines;
  struct Element {
    uint32_t first, second;  // in floats, which saves the hot loop a shift
    float scale;
    Vec of(const Vec* sums) const {
      const float* lanes = reinterpret_cast<const float*>(sums);
      return scale * (load(lanes + first) + load(lanes + second));
    }
  };
  std::vector<Element> elements;  // row by row
  // Empty, unless the last channel is the frame's log energy, which stands in the place of C0. The
  // level of the other channels is then such that log sum exp(channel + weight) is that energy.
  std::vector<float> energy_log_weights;
  int level_index;  // the feature that is C0 or the energy
  int extra_dims;   // the last features, such as pitch, which noise does not reach
  Table to_features_squared = to_features.squared(), to_channels_squared = to_channels.squared();

  bool has_energy() const { return !energy_log_weights.empty(); }
  void expand(const Vec* features, Vec* spectrum) const;
};

struct Distortion {
  Basis basis;
  std::shared_ptr<const Mismatch> mismatch;
};

// The noise mean, the channel mean, the noise level, then the noise variance of each stream. The
// level matters only with an energy channel: it is how far the noise in the other channels stands
// above what its energy suggests, since the energy also counts rumble that they do not hear.
struct Environment {
  int dim, streams;
  std::vector<float> values;
  int num_means() const { return 2 * dim + 1; }
  const float* noise_mean() const { return values.data(); }
  const float* channel_mean() const { return values.data() + dim; }
  float noise_level() const { return values[2 * dim]; }
  const float* noise_variance() const { return values.data() + num_means(); }
};

// Distorts one block of Gaussians at a time, and keeps the intermediate results for derivatives.
class Linearisation {
 public:
  Linearisation(const Distortion& distortion, const Environment& environment);
  // What the noise adds to static means that have the channel in them. It reads the statics of `summed_variance`.
  void find_offset(const Vec* mean, Vec* offset);
  void distort(const Gaussians& clean, int block, Vec* mean, Vec* variance);
  // After `distort`: G = dy/dx, row by row.
  void rows(Vec* out) const;

  const Distortion& distortion;
  const Environment& environment;
  const int dim, streams;
  Channels channels;
  Scratch summed_variance;  // of speech and noise, for every stream

 private:
  template <int kStreams>
  void through_jacobian(int first_stream, const Vec* clean_mean, Vec* mean, Vec* variance) const;

  Scratch noise_spectrum_, cosine_sums_, scratch_;
};

// With `needed`, which has a flag for each block, the other blocks are left unset.
Gaussians adapt(const Distortion& distortion, const Gaussians& clean, const Environment& environment,
                const std::vector<bool>& needed = {});

// G of every Gaussian, as rows of dim x dim.
Packed jacobians(const Distortion& distortion, const Gaussians& clean, const Environment& environment);

}  // namespace kvts
