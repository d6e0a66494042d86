// Diagonal Gaussians, one per lane.
#pragma once

#include "frames.h"
#include "products.h"

namespace kvts {

constexpr float kLogZero = -1e30f;
constexpr float kLog2Pi = 1.83787707f;

// `count` rows of `dim` floats, stored so that block(b)[d] holds column d of kLanes rows.
class Packed {
 public:
  Packed(int count, int dim, float fill = 0)
      : count(count), dim(dim), data_(static_cast<size_t>(blocks_for(count)) * dim, splat(fill)) {}
  // For a caller who writes every block.
  static Packed unset(int count, int dim) {
    Packed result(0, dim);
    result.count = count;
    result.data_.resize(static_cast<size_t>(blocks_for(count)) * dim);
    return result;
  }
  Vec* block(int b) { return data_.data() + static_cast<size_t>(b) * dim; }
  const Vec* block(int b) const { return data_.data() + static_cast<size_t>(b) * dim; }
  // Column d of the row is at [d * kLanes].
  float* row(unsigned r) { return reinterpret_cast<float*>(block(r / kLanes)) + r % kLanes; }
  const float* row(unsigned r) const { return reinterpret_cast<const float*>(block(r / kLanes)) + r % kLanes; }
  void pack(const float* rows);
  void unpack(float* rows) const;

  int count, dim;

 private:
  Scratch data_;
};

// Lanes past `count` hold Gaussians of weight zero.
struct Gaussians {
  Gaussians(int count, int dim) : Gaussians({count, 1, kLogZero}, {count, dim}, {count, dim, 1}) {}
  Gaussians(Packed weights, Packed centres, Packed spreads)
      : count(centres.count),
        dim(centres.dim),
        log_weights(std::move(weights)),
        means(std::move(centres)),
        variances(std::move(spreads)) {}
  int blocks() const { return blocks_for(count); }
  Gaussians select(const std::vector<int>& ids) const;
  Gaussians with_means(const Table& affine) const;

  int count, dim;
  Packed log_weights, means, variances;
};

}  // namespace kvts
