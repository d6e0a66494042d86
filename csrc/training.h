// One utterance's part in training the clean Gaussians (NAT) or the splines (LSI).
#pragma once

#include "auxiliary.h"
#include "splines.h"

namespace kvts {

// Derivatives of Q by the clean Gaussians, with G held fixed. Row r is for Gaussian moments.ids[r].
struct ModelDerivatives {
  Packed by_mean;
  Packed curvature;  // for each stream, the lower triangle of G' P G
  Packed by_variance, variance_information;
};

ModelDerivatives differentiate_model(const Distortion& distortion, const Gaussians& clean,
                                     const Environment& environment, const Moments& moments);

// channels x segments x (dQ by slope, by intercept, by each stream's variance, then the occupancy).
// `distortion` must be made of `splines`.
std::vector<double> differentiate_splines(const Distortion& distortion, const Splines& splines, const Gaussians& clean,
                                          const Environment& environment, const Moments& moments);

}  // namespace kvts
