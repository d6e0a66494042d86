// The E-step for a mixture of a few vectors of Gaussians, where dense products are quicker than sparse posteriors.
#pragma once

#include <utility>

#include "statistics.h"

namespace kvts {

inline bool is_small(const Gaussians& gaussians) { return gaussians.blocks() <= 8; }

// The moments of every Gaussian, and the log-likelihood. An occupancy that is not above `min_occupancy` becomes zero.
std::pair<Moments, double> small_mixture_moments(const Gaussians& gaussians, Frames frames, float beam,
                                                 float min_occupancy);

}  // namespace kvts
