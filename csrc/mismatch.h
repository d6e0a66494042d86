// How speech and noise combine in one log-spectral channel. This is all that differs between
// distortion models.
#pragma once

#include <memory>

#include "simd.h"

namespace kvts {

// One value per channel, for a block of Gaussians.
struct Channels {
  Channels(int count, int streams)
      : count(count),
        streams(streams),
        snr(count),
        snr_variance(count),
        offset(count),
        slope(count),
        residual(count * streams) {}

  int count, streams;
  Vecs snr, snr_variance;  // in: mean and variance of u = x + h - n
  Vecs offset, slope;      // out: the mean of y - x - h, and dy/dx
  Vecs residual;           // out: variance that the line leaves unexplained, for each stream
  Vecs scratch;
};

class Mismatch {
 public:
  virtual ~Mismatch() = default;
  // Whether `evaluate` reads snr_variance and writes residual.
  virtual bool stochastic() const { return false; }
  virtual bool serves(int /* streams */) const { return true; }
  virtual void evaluate(Channels& channels) const = 0;
};

// First-order VTS with a phase factor.
class PhaseSensitive : public Mismatch {
 public:
  explicit PhaseSensitive(float alpha) : alpha_(alpha) {}
  void evaluate(Channels& channels) const override;

 private:
  float alpha_;
};

// The unscented transform: three sigma points of u go through the phase-sensitive function.
class Unscented : public Mismatch {
 public:
  explicit Unscented(float alpha) : alpha_(alpha) {}
  bool stochastic() const override { return true; }
  void evaluate(Channels& channels) const override;

 private:
  float alpha_;
};

// A share of another model's distortion. With none of it, y = x + h.
class Faded : public Mismatch {
 public:
  Faded(std::shared_ptr<const Mismatch> whole, float share) : whole_(std::move(whole)), share_(share) {}
  bool stochastic() const override { return whole_->stochastic(); }
  bool serves(int streams) const override { return whole_->serves(streams); }
  void evaluate(Channels& channels) const override;

 private:
  std::shared_ptr<const Mismatch> whole_;
  float share_;
};

}  // namespace kvts
