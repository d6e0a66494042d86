// The search of Kaldi's pitch tracker: Ghahremani et al., "A pitch extraction algorithm tuned for automatic speech
// recognition", ICASSP 2014.
#pragma once

#include <pybind11/numpy.h>

#include <algorithm>
#include <cstdint>
#include <limits>
#include <vector>

namespace kvts {

// For each state i, the state j with the least costs[j] + penalty (i - j)^2. Each j is a parabola in i, and their
// lower envelope is built in one pass, so the time is linear in the number of states.
class CheapestPredecessors {
 public:
  CheapestPredecessors(int states, double penalty)
      : states_(states), penalty_(penalty), heights_(states), owners_(states), starts_(states + 1) {}

  void find(const double* costs, uint16_t* predecessors) {
    constexpr double kInfinity = std::numeric_limits<double>::infinity();
    for (int j = 0; j < states_; ++j) heights_[j] = costs[j] / penalty_ + static_cast<double>(j) * j;
    const auto crossing = [this](int left, int right) { return (heights_[right] - heights_[left]) / (2 * (right - left)); };
    int last = 0;
    owners_[0] = 0;
    starts_[0] = -kInfinity;
    for (int j = 1; j < states_; ++j) {
      double start = crossing(owners_[last], j);
      while (last > 0 && start <= starts_[last]) start = crossing(owners_[--last], j);
      owners_[++last] = j;
      starts_[last] = start;
    }
    starts_[last + 1] = kInfinity;
    for (int i = 0, piece = 0; i < states_; ++i) {
      while (starts_[piece + 1] < i) ++piece;
      predecessors[i] = static_cast<uint16_t>(owners_[piece]);
    }
  }

 private:
  int states_;
  double penalty_;
  std::vector<double> heights_;
  std::vector<int> owners_;     // the state whose parabola is each piece of the envelope
  std::vector<double> starts_;  // where each piece begins
};

// Viterbi's path through frames x states of `costs`, where a jump of d states costs `penalty` d^2.
inline pybind11::array_t<int> smoothest_path(
    const pybind11::array_t<float, pybind11::array::c_style | pybind11::array::forcecast>& costs, double penalty) {
  if (costs.ndim() != 2 || !costs.size() || costs.shape(1) > UINT16_MAX || !(penalty > 0))
    throw pybind11::value_error("there must be frames, at most 65535 states, and a penalty above zero");
  const size_t frames = costs.shape(0);
  const int states = static_cast<int>(costs.shape(1));
  pybind11::array_t<int> result(frames);
  int* const path = result.mutable_data();
  const float* const local = costs.data();
  {
    pybind11::gil_scoped_release released;
    CheapestPredecessors envelope(states, penalty);
    std::vector<uint16_t> predecessors(frames * states);
    std::vector<double> totals(states), next(states);
    for (size_t t = 0; t < frames; ++t) {
      uint16_t* const from = &predecessors[t * states];
      envelope.find(totals.data(), from);
      for (int i = 0; i < states; ++i) {
        const double jump = i - from[i];
        next[i] = totals[from[i]] + penalty * jump * jump + local[t * states + i];
      }
      totals.swap(next);
    }
    path[frames - 1] = static_cast<int>(std::min_element(totals.begin(), totals.end()) - totals.begin());
    for (size_t t = frames - 1; t > 0; --t) path[t - 1] = predecessors[t * states + path[t]];
  }
  return result;
}

}  // namespace kvts
