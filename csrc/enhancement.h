// Minimum mean square error estimates of the clean static features.
// Li, Seltzer and Gong, "Improvements to VTS feature enhancement". `out` is frames x static features.
#pragma once

#include "likelihoods.h"

namespace kvts {

// FVTS-0, eq. 11: x = y - sum_k gamma_k (noisy mean_k - clean mean_k).
void enhance_order0(const Gaussians& clean, const Gaussians& noisy, const Posteriors& posteriors, Frames frames,
                    int dim, float* out);

// FVTS-1, eq. 14: x = sum_k gamma_k (clean mean_k + clean variance_k G_k' (y - noisy mean_k) / noisy variance_k).
void enhance_order1(const Gaussians& clean, const Gaussians& noisy, const Packed& jacobians,
                    const Posteriors& posteriors, Frames frames, int dim, float* out);

}  // namespace kvts
