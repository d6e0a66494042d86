#include "deltas.h"

#include <algorithm>

namespace kvts {

void add_deltas(Frames statics, int order, int window, float* out) {
  const size_t dim = statics.dim, width = dim * (order + 1), size = statics.count * dim;
  if (size == 0) return;
  // With the edges repeated, each tap is one pass over a flat array.
  const int margin = order * window;
  std::vector<float> padded(size + 2 * margin * dim), sum(size), filter{1.f};
  for (int t = -margin; t < statics.count + margin; ++t)
    std::copy_n(statics.row(std::clamp(t, 0, statics.count - 1)), dim, &padded[(t + margin) * dim]);
  const float norm = window * (window + 1.f) * (2 * window + 1) / 3;
  for (int stream = 0; stream <= order; ++stream) {
    std::fill(sum.begin(), sum.end(), 0.f);
    std::vector<float> next(filter.size() + 2 * window);
    for (size_t tap = 0; tap < filter.size(); ++tap) {
      const float *from = &padded[(margin - stream * window + tap) * dim], scale = filter[tap];
      for (size_t i = 0; i < size; ++i) sum[i] += scale * from[i];
      for (int j = -window; j <= window; ++j) next[tap + window + j] += j * scale / norm;
    }
    for (int t = 0; t < statics.count; ++t) std::copy_n(&sum[t * dim], dim, out + t * width + stream * dim);
    filter = std::move(next);
  }
}

}  // namespace kvts
