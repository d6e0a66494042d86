#include "mismatch.h"

namespace kvts {

std::map<std::string, MismatchMaker>& mismatches() {
  static std::map<std::string, MismatchMaker> makers;
  return makers;
}

void Faded::evaluate(Channels& channels) const {
  whole_->evaluate(channels);
  for (Vec& offset : channels.offset) offset *= share_;
  for (Vec& slope : channels.slope) slope = 1.f + share_ * (slope - 1.f);
  if (!stochastic()) return;
  for (Vec& residual : channels.residual) residual *= share_;
}

}  // namespace kvts
