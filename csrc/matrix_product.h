// The product of two matrices, in tiles whose sums fill the registers.
#pragma once

#include "simd.h"

namespace kvts {

constexpr int kProductRows = kLanes == 16 ? 6 : 3, kProductVecs = 4;  // of a tile

inline int rounded_up(int count, int unit) { return (count + unit - 1) / unit * unit; }

// out[r][v] += sum over k < depth of a[r * by_row + k * by_depth] b[k][v], for whole tiles.
inline void add_product(const float* a, int by_row, int by_depth, const Vec* b, int rows, int depth, int width,
                        Vec* out) {
  for (int v0 = 0; v0 < width; v0 += kProductVecs)
    for (int r0 = 0; r0 < rows; r0 += kProductRows) {
      Vec sums[kProductRows][kProductVecs];
      Vec* place = out + r0 * width + v0;
#pragma GCC unroll 6
      for (int r = 0; r < kProductRows; ++r)
#pragma GCC unroll 4
        for (int v = 0; v < kProductVecs; ++v) sums[r][v] = place[r * width + v];
      const float* factors = a + r0 * by_row;
      for (const Vec *row = b + v0, *end = row + depth * width; row != end; row += width, factors += by_depth)
#pragma GCC unroll 6
        for (int r = 0; r < kProductRows; ++r)
#pragma GCC unroll 4
          for (int v = 0; v < kProductVecs; ++v) sums[r][v] += factors[r * by_row] * row[v];
#pragma GCC unroll 6
      for (int r = 0; r < kProductRows; ++r)
#pragma GCC unroll 4
        for (int v = 0; v < kProductVecs; ++v) place[r * width + v] = sums[r][v];
    }
}

}  // namespace kvts
