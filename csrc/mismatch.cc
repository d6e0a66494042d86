#include "mismatch.h"

namespace kvts {
namespace {

constexpr float kSnrLimit = 30;  // beyond this, speech or noise alone decides

}  // namespace

// Li, Seltzer and Gong, "Improvements to VTS feature enhancement", eq. 3 and 4, with the phase
// term. For r = exp(-u / 2): offset = log(1 + r^2 + 2 alpha r), slope = (1 + alpha r) / exp(offset).
void PhaseSensitive::evaluate(Channels& channels) const {
  const int count = channels.count;
  const float alpha = alpha_;
  const Vec* snr = channels.snr.data();
  Vec* __restrict offset = channels.offset.data(), * __restrict slope = channels.slope.data();
  // Short loops let the processor overlap the channels' long chains of dependent operations.
  for (int m = 0; m < count; ++m) slope[m] = vexp(-0.5f * vclamp(snr[m], -kSnrLimit, kSnrLimit));
  for (int m = 0; m < count; ++m) {
    offset[m] = 1.f + slope[m] * (slope[m] + 2 * alpha);
    slope[m] = (1.f + alpha * slope[m]) / offset[m];
  }
  for (int m = 0; m < count; ++m) offset[m] = vlog(offset[m]) + vmax(-kSnrLimit - snr[m], Vec{});
}

// The unscented transform, one channel at a time. Sigma points at 0 and
// +-sqrt(3) deviations weigh 2/3 and 1/6; the slope is their regression line's, and the residual what it leaves.
void Unscented::evaluate(Channels& channels) const {
  const auto offset_at = [this](Vec snr) {
    const Vec r = vexp(-0.5f * vclamp(snr, -kSnrLimit, kSnrLimit));
    return vlog(1.f + r * (r + 2 * alpha_)) + vmax(-kSnrLimit - snr, Vec{});
  };
  for (int m = 0; m < channels.count; ++m) {
    const Vec u = channels.snr[m], reach = vsqrt(3.f * channels.snr_variance[m] + 1e-3f);
    const Vec below = offset_at(u - reach), at = offset_at(u), above = offset_at(u + reach);
    const Vec bend = (below + above - 2.f * at) * (1.f / 6);
    channels.offset[m] = at + bend;
    channels.slope[m] = 1.f + (above - below) / (2.f * reach);
    channels.residual[m] = 2.f * bend * bend;
  }
}

void Faded::evaluate(Channels& channels) const {
  whole_->evaluate(channels);
  for (Vec& offset : channels.offset) offset *= share_;
  for (Vec& slope : channels.slope) slope = 1.f + share_ * (slope - 1.f);
  for (Vec& residual : channels.residual) residual *= share_;
}

}  // namespace kvts
