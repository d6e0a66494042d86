#include "../mismatch.h"

namespace kvts {
namespace {

// The unscented transform: three sigma points of u go through the phase-sensitive function.
class Unscented : public Mismatch {
 public:
  explicit Unscented(float alpha) : alpha_(alpha) {}
  bool stochastic() const override { return true; }
  void evaluate(Channels& channels) const override;

 private:
  float alpha_;
};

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

const bool registered = register_mismatch("unscented", [](float alpha) { return std::make_shared<Unscented>(alpha); });

}  // namespace
}  // namespace kvts
