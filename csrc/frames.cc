#include "frames.h"

#include <algorithm>
#include <cstdint>

#include "simd.h"

namespace kvts {
namespace {

// In fours, of which the last overlaps. A row is too short for a call to memcpy to pay.
inline void copy_row(const float* from, size_t count, float* to) {
  for (size_t i = 0; count < 4 && i < count; ++i) to[i] = from[i];
  for (size_t next = 0; count >= 4 && next < count; next += 4) {
    const size_t i = std::min(next, count - 4);
    std::memcpy(to + i, from + i, 4 * sizeof(float));
  }
}

}  // namespace

std::vector<float> Frames::centre() const {
  const int step = count / 16 + 1;
  std::vector<double> sum(dim);
  int taken = 0;
  for (int t = 0; t < count; t += step, ++taken)
    for (int d = 0; d < dim; ++d) sum[d] += row(t)[d];
  std::vector<float> result(dim);
  for (int d = 0; d < dim; ++d) result[d] = static_cast<float>(sum[d] / std::max(taken, 1));
  return result;
}

std::vector<float> Frames::every(int step) const {
  std::vector<float> result;
  result.reserve((count / step + size_t{1}) * dim);
  for (int64_t t = 0; t < count; t += step) result.insert(result.end(), row(t), row(t) + dim);
  return result;
}

std::vector<std::vector<float>> delta_filters(int order, int window) {
  const float norm = window * (window + 1.f) * (2 * window + 1) / 3;
  std::vector<std::vector<float>> filters{{1.f}};
  for (int stream = 0; stream < order; ++stream) {
    const std::vector<float>& filter = filters.back();
    std::vector<float> next(filter.size() + 2 * window);
    for (size_t tap = 0; tap < filter.size(); ++tap)
      for (int j = -window; j <= window; ++j) next[tap + window + j] += j * filter[tap] / norm;
    filters.push_back(std::move(next));
  }
  return filters;
}

void add_deltas(Frames statics, int order, int window, float* out) {
  const size_t dim = statics.dim, width = dim * (order + 1), size = statics.count * dim;
  if (size == 0) return;
  // With the edges repeated, each tap is one pass over a flat array.
  const int margin = order * window;
  Buffer<float> padded(size + 2 * margin * dim + kLanes), sum(size + kLanes);
  std::copy_n(statics.data, size, &padded[margin * dim]);
  for (int t = 0; t < margin; ++t) {
    copy_row(statics.row(0), dim, &padded[t * dim]);
    copy_row(statics.row(statics.count - 1), dim, &padded[size + (margin + t) * dim]);
  }
  std::fill_n(padded.end() - kLanes, kLanes, 0.f);
  const auto filters = delta_filters(order, window);
  for (int stream = 0; stream <= order; ++stream) {
    const std::vector<float>& filter = filters[stream];
    const float* first = &padded[(margin - stream * window) * dim];
    for (size_t i = 0; i < size; i += kLanes) {
      Vec total{};
      for (size_t tap = 0; tap < filter.size(); ++tap) total += filter[tap] * load(first + i + tap * dim);
      store(&sum[i], total);
    }
    for (int t = 0; t < statics.count; ++t) copy_row(&sum[t * dim], dim, out + t * width + stream * dim);
  }
}

void smooth_corrections(Frames frames, int dim, int reach, float* estimates) {
  if (frames.count == 0) return;
  const size_t width = dim;
  std::vector<float> corrections((frames.count + 2 * reach) * width), next(corrections.size());
  for (int t = -reach; t < frames.count + reach; ++t) {
    const int from = std::clamp(t, 0, frames.count - 1);
    for (int d = 0; d < dim; ++d)
      corrections[(t + reach) * width + d] = frames.row(from)[d] - estimates[from * width + d];
  }
  for (size_t size = corrections.size() - width; size >= frames.count * width; size -= width) {
    for (size_t i = 0; i < size; ++i) next[i] = 0.5f * (corrections[i] + corrections[i + width]);
    corrections.swap(next);
  }
  for (int t = 0; t < frames.count; ++t)
    for (int d = 0; d < dim; ++d) estimates[t * width + d] = frames.row(t)[d] - corrections[t * width + d];
}

void stretch_means(Frames frames, const std::vector<int>& starts, float* __restrict out) {
  for (size_t i = 0; i < starts.size(); ++i, out += frames.dim) {
    const int end = i + 1 < starts.size() ? starts[i + 1] : frames.count;
    const float share = 1.f / (end - starts[i]);
    std::fill_n(out, frames.dim, 0.f);
    for (int t = starts[i]; t < end; ++t)
      for (int d = 0; d < frames.dim; ++d) out[d] += share * frames.row(t)[d];
  }
}

void extreme_moments(Frames frames, int column, int count, bool highest, float* mean, float* variance) {
  std::vector<std::pair<float, int>> ranked(frames.count);
  for (int t = 0; t < frames.count; ++t) {
    const float value = frames.row(t)[column];
    ranked[t] = {value == value ? value : 0, t};  // a NaN would break the ordering
  }
  const auto first = highest ? ranked.end() - count : ranked.begin();
  std::nth_element(ranked.begin(), highest ? first : first + count - 1, ranked.end());
  std::vector<double> sums(frames.dim), squares(frames.dim);
  for (auto entry = first; entry != first + count; ++entry) {
    const float* row = frames.row(entry->second);
    for (int d = 0; d < frames.dim; ++d) sums[d] += row[d], squares[d] += static_cast<double>(row[d]) * row[d];
  }
  for (int d = 0; d < frames.dim; ++d) {
    mean[d] = static_cast<float>(sums[d] / count);
    variance[d] = static_cast<float>((squares[d] - sums[d] * sums[d] / count) / count);
  }
}

}  // namespace kvts
