// Feature frames, and the filters that run down them.
#pragma once

#include <cstddef>
#include <vector>

namespace kvts {

// A row-major matrix that someone else owns.
struct Frames {
  const float* data;
  int count, dim;
  const float* row(int t) const { return data + static_cast<size_t>(t) * dim; }
  // Up to `most` rows, from `first` on.
  Frames part(int first, int most) const { return {row(first), most < count - first ? most : count - first, dim}; }
  // A point among the frames: the mean of a few, evenly spaced.
  std::vector<float> centre() const;
  // Rows 0, step, 2 step and so on.
  std::vector<float> every(int step) const;
};

// For each order from 0, the taps that give Kaldi's deltas from the statics.
std::vector<std::vector<float>> delta_filters(int order, int window);

// Kaldi's deltas. `out` is frames x (order + 1) dim. Each order filters the statics; the edge frames repeat.
void add_deltas(Frames statics, int order, int window, float* out);

// Replaces `estimates` (frames x dim) by the frames' first columns, less a binomial average over `reach`
// frames each side of what the estimates took off them.
void smooth_corrections(Frames frames, int dim, int reach, float* estimates);

// The mean frame of each stretch from starts[i] to the next start, or to the end.
void stretch_means(Frames frames, const std::vector<int>& starts, float* out);

// The mean and variance of the `count` frames that are lowest, or highest, in one column. Earlier
// frames count as lower among equals.
void extreme_moments(Frames frames, int column, int count, bool highest, float* mean, float* variance);

}  // namespace kvts
