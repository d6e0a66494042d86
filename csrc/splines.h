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
  Splines(std::vector<float> knots, std::vector<float> values, int streams);
  bool stochastic() const override { return true; }
  bool serves(int count) const override { return count == streams; }
  void evaluate(Channels& channels) const override;
  // The probability that the SNR lies in each segment.
  void weigh(Vec snr, Vec variance, Vec* weights) const;

  const int segments, streams;

 private:
  // Channel m's slope, intercept and residuals, averaged over its segments.
  void average(int m, Vec snr, Vec variance, Vec* weights, Vec* sums) const;
  // Three vectors: the index of a node in the table, and how far across and down from it the point lies.
  void locate(Vec snr, Vec variance, Vec* place) const;
  void look_up(int m, const Vec* place, Vec* sums) const;
  // How far from the middle of the knots an SNR still feels them.
  Vec reach(Vec variance) const;

  // Those averages are tabulated by the SNR's mean and variance, since each takes a CDF for every knot.
  typedef float Node __attribute__((vector_size(32)));
  std::vector<float> knots_, values_;
  float middle_, half_span_;
  std::vector<Node> table_;  // channels x rows of variance x columns of mean; empty if these splines do not fit
};

}  // namespace kvts
