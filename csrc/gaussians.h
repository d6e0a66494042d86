// Diagonal Gaussians, one per lane.
#pragma once

#include "frames.h"
#include "simd.h"

namespace kvts {

constexpr float kLogZero = -1e30f;
constexpr float kLog2Pi = 1.83787707f;

// `count` rows of `dim` floats, stored so that block(b)[d] holds column d of kLanes rows.
class Packed {
 public:
  Packed(int count, int dim, float fill = 0)
      : count(count), dim(dim), data_(static_cast<size_t>(blocks_for(count)) * dim, splat(fill)) {}
  Vec* block(int b) { return data_.data() + static_cast<size_t>(b) * dim; }
  const Vec* block(int b) const { return data_.data() + static_cast<size_t>(b) * dim; }
  // Column d of the row is at [d * kLanes].
  float* row(int r) { return reinterpret_cast<float*>(block(r / kLanes)) + r % kLanes; }
  const float* row(int r) const { return reinterpret_cast<const float*>(block(r / kLanes)) + r % kLanes; }
  void pack(const float* rows);
  void unpack(float* rows) const;

  int count, dim;

 private:
  Vecs data_;
};

// Lanes past `count` hold a standard normal of weight zero.
struct Gaussians {
  Gaussians(int count, int dim)
      : count(count), dim(dim), log_weights(count, 1, kLogZero), means(count, dim), variances(count, dim, 1) {}
  int blocks() const { return blocks_for(count); }
  Gaussians select(const std::vector<int>& ids) const;

  int count, dim;
  Packed log_weights, means, variances;
};

}  // namespace kvts
