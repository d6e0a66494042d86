// EM for noise and channel.
#pragma once

#include <array>

#include "auxiliary.h"
#include "expectation.h"

namespace kvts {

// An independent Gaussian prior on each value of an Environment, on the logarithm for a variance.
struct EnvironmentPrior {
  std::vector<float> centre, precision;
};

struct UpdateOptions {
  bool variances;
  float min_occupancy;
  std::vector<float> variance_floor;  // for each feature, streams included
};

// Changes `environment` by one step, halved until Q plus the log prior does not fall. Returns that
// sum before and after. If `moments` has every Gaussian, `noisy` may follow the environment.
std::pair<double, double> update_environment(const Distortion& distortion, const Gaussians& clean,
                                             const Moments& moments, const EnvironmentPrior& prior,
                                             const UpdateOptions& options, Environment& environment,
                                             Gaussians* noisy = nullptr);

// Returns, for each iteration, the log-likelihood at its start and the pair from its M-step.
std::vector<std::array<double, 3>> refine_environment(const Distortion& distortion, const Gaussians& clean,
                                                      const Observations& seen, const EnvironmentPrior& prior,
                                                      const UpdateOptions& options, int iterations,
                                                      Environment& environment);

// The mean log-likelihood of a frame under the adapted mixture, and then under the clean one behind each of `channels`.
std::vector<double> compare_fits(const Distortion& distortion, const Gaussians& clean, const Environment& environment,
                                 Frames frames, Frames channels);

}  // namespace kvts
