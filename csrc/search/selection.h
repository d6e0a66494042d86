// Finds the cheap ones among many costs, four at a time and without a branch on any of them.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstring>

#include "array.h"

namespace kvts {

typedef float FourCosts __attribute__((vector_size(16), aligned(4), may_alias));
typedef uint32_t FourPlaces __attribute__((vector_size(16), aligned(4), may_alias));

// Infinite if there are none.
inline float least_of(const float* costs, size_t count) {
  constexpr size_t kWidth = 16;  // minima side by side, since one chain of comparisons would wait on itself
  FourCosts least[kWidth / 4];
  for (FourCosts& four : least) four = FourCosts{} + INFINITY;
  size_t i = 0;
  for (; i + kWidth <= count; i += kWidth)
    for (size_t k = 0; k < kWidth / 4; ++k) {
      const FourCosts next = reinterpret_cast<const FourCosts*>(costs + i)[k], before = least[k];
      least[k] = before < next ? before : next;
    }
  float lowest = INFINITY;
  for (size_t k = 0; k < kWidth; ++k) lowest = std::min(lowest, least[k / 4][k % 4]);
  for (; i < count; ++i) lowest = std::min(lowest, costs[i]);
  return lowest;
}

// In their order.
inline void find_below(const float* costs, size_t count, float limit, Array<uint32_t>& places) {
  struct Marked {
    constexpr Marked() {
      for (uint32_t mask = 0; mask < 16; ++mask)
        for (uint32_t lane = 0; lane < 4; ++lane)
          if (mask >> lane & 1) lanes[mask][counts[mask]++] = lane;
    }
    alignas(16) uint32_t lanes[16][4] = {};
    size_t counts[16] = {};
  };
  static constexpr Marked kMarked;
  places.resize(count);
  uint32_t *const start = places.data(), *end = start, i = 0;
#pragma GCC unroll 2
  for (FourPlaces base{}; i < count / 4 * 4; i += 4, base += 4) {
    const auto below = *reinterpret_cast<const FourCosts*>(costs + i) < limit;
#if defined(__SSE2__)
    const size_t mask = static_cast<unsigned>(__builtin_ia32_movmskps((FourCosts)below));
#else
    const size_t mask = (below[0] & 1) | (below[1] & 2) | (below[2] & 4) | (below[3] & 8);
#endif
    *reinterpret_cast<FourPlaces*>(end) = base + *reinterpret_cast<const FourPlaces*>(kMarked.lanes[mask]);
    end += kMarked.counts[mask];
  }
  for (; i < count; ++i) *end = i, end += costs[i] < limit;
  places.resize(end - start);
}

// A histogram finds the bin that holds a rank, and only that bin is sorted.
class Ranking {
 public:
  // The cost that has `rank` others below it. None is below `least`, and few that matter are `range` above that.
  float cost_at(const Array<float>& costs, size_t rank, float least, float range) {
    constexpr float kLast = 255;
    const size_t count = costs.size();
    const float scale = kLast / range, *__restrict values = costs.data();
    bins_.resize(count);
    uint8_t* __restrict bins = bins_.data();
    for (size_t i = 0; i < count; ++i) {
      const float place = (values[i] - least) * scale;
      bins[i] = static_cast<uint8_t>(static_cast<int>(place < kLast ? place : kLast));
    }
    uint32_t counts[256] = {};
#pragma GCC unroll 4
    for (size_t i = 0; i < count; ++i) ++counts[bins[i]];
    int bin = 0;
    while (rank >= counts[bin]) rank -= counts[bin++];
    members_.resize(counts[bin]);
    size_t next = 0;
    for (float& member : members_) {
      next = static_cast<const uint8_t*>(std::memchr(bins + next, bin, count - next)) - bins;
      member = values[next++];
    }
    std::nth_element(members_.begin(), members_.begin() + rank, members_.end());
    return members_[rank];
  }

 private:
  Array<uint8_t> bins_;
  Array<float> members_;
};

}  // namespace kvts
