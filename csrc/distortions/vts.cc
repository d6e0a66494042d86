#include "../mismatch.h"

namespace kvts {
namespace {

// First-order VTS with a phase factor.
class PhaseSensitive : public Mismatch {
 public:
  explicit PhaseSensitive(float alpha) : alpha_(alpha) {}
  void evaluate(Channels& channels) const override;

 private:
  float alpha_;
};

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
    slope[m] = (1.f + alpha * slope[m]) * reciprocal(offset[m]);
  }
  for (int m = 0; m < count; ++m) offset[m] = vlog(offset[m]) + vmax(-kSnrLimit - snr[m], Vec{});
}

const bool registered = register_mismatch("vts", [](float alpha) { return std::make_shared<PhaseSensitive>(alpha); });

}  // namespace
}  // namespace kvts
