// Linear spline interpolation (LSI): Seltzer and Acero, "HMM adaptation using linear spline
// interpolation with integrated spline parameter training for robust speech recognition".
#pragma once

#include "mismatch.h"

namespace kvts {

// In each channel, segment k of the spline says y - n = slope_k (x + h - n) + intercept_k.
class Splines : public Mismatch {
 public:
  // `values` is channels x segments x (slope, intercept, the residual variance of each stream).
  // The knots lie between the segments, and the outer two segments have no end.
  Splines(std::vector<float> knots, std::vector<float> values, int streams)
      : segments(static_cast<int>(knots.size()) + 1),
        streams(streams),
        knots_(std::move(knots)),
        values_(std::move(values)) {}
  bool stochastic() const override { return true; }
  bool serves(int count) const override { return count == streams; }
  void evaluate(Channels& channels) const override;
  // The probability that channel m's SNR lies in each segment.
  void weigh(const Channels& channels, int m, Vec* weights) const;

  const int segments, streams;

 private:
  std::vector<float> knots_, values_;
};

}  // namespace kvts
