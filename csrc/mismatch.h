// How speech and noise combine in one log-spectral channel. This is all that differs between
// distortion models.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>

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
  Scratch snr, snr_variance;  // in: mean and variance of u = x + h - n
  Scratch offset, slope;      // out: the mean of y - x - h, and dy/dx
  Vecs residual;              // out: variance that the line leaves unexplained, for each stream; zero until set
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

constexpr float kSnrLimit = 30;  // beyond this, speech or noise alone decides

// Each file in distortions/ registers its model, which is made from the phase factor.
using MismatchMaker = std::function<std::shared_ptr<const Mismatch>(float)>;
std::map<std::string, MismatchMaker>& mismatches();
inline bool register_mismatch(const char* name, MismatchMaker make) { return mismatches().emplace(name, make).second; }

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
