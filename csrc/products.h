// Small matrix-vector products, one in each lane.
#pragma once

#include <utility>

#include "simd.h"

namespace kvts {
namespace detail {

constexpr int kMaxSums = 13;  // fits sixteen registers, and is the usual number of cepstra

template <int kSums, class Element>
void combine_fixed(const Element* a, int rows, int stride, const Vec* x, Vec* out) {
  Vec sums[kSums];
#pragma GCC unroll 16
  for (int k = 0; k < kSums; ++k) sums[k] = a[k] * x[0];
  for (int j = 1; j < rows; ++j) {
    a += stride;
    const Vec factor = x[j];
#pragma GCC unroll 16
    for (int k = 0; k < kSums; ++k) sums[k] += a[k] * factor;
  }
#pragma GCC unroll 16
  for (int k = 0; k < kSums; ++k) out[k] = sums[k];
}

template <class Element, size_t... kIndex>
inline auto combiner(int sums, std::index_sequence<kIndex...>) {
  static constexpr decltype(&combine_fixed<1, Element>) kTable[] = {&combine_fixed<kIndex + 1, Element>...};
  return kTable[sums - 1];
}

}  // namespace detail

// out[k] = sum over j < rows of x[j] a[j * stride + k], for k < columns. The elements of `a` are
// floats that the lanes share, or vectors.
template <class Element>
inline void combine_rows(const Element* a, int rows, int columns, int stride, const Vec* x, Vec* out) {
  using detail::kMaxSums;
  while (columns > 0) {
    const int part = columns <= kMaxSums ? columns : columns < 2 * kMaxSums ? columns / 2 : kMaxSums;
    detail::combiner<Element>(part, std::make_index_sequence<kMaxSums>())(a, rows, stride, x, out);
    a += part, out += part, columns -= part;
  }
}

inline void combine_rows(const Scratch& square, int dim, const Vec* x, Vec* out) {
  combine_rows(square.data(), dim, dim, dim, x, out);
}

// A matrix that all lanes share, kept both ways round.
class Table {
 public:
  Table(int rows, int columns, std::vector<float> values)
      : rows(rows), columns(columns), by_row_(std::move(values)), by_column_(by_row_.size()) {
    for (int i = 0; i < rows; ++i)
      for (int j = 0; j < columns; ++j) by_column_[j * rows + i] = at(i, j);
  }
  float at(int i, int j) const { return by_row_[i * columns + j]; }
  void times(const Vec* x, Vec* out) const { combine_rows(by_column_.data(), columns, rows, rows, x, out); }
  void transposed_times(const Vec* x, Vec* out) const { combine_rows(by_row_.data(), rows, columns, columns, x, out); }
  Table squared() const {
    std::vector<float> values = by_row_;
    for (float& value : values) value *= value;
    return {rows, columns, std::move(values)};
  }

  int rows, columns;

 private:
  std::vector<float> by_row_, by_column_;
};

}  // namespace kvts
