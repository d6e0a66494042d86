#include "trajectory.h"

#include <algorithm>

#include "simd.h"

namespace kvts {
namespace {

constexpr int kSolvedAtOnce = 2048;                    // frames, besides the overlap
constexpr int kOverlapReaches = 48, kMaxOverlap = 768;  // what lies further off moves a frame less than rounding does
constexpr float kMaxWeight = 1e5f;                     // of a stream against the statics, for single precision's sake

// The normal equations of up to kLanes columns, one in each lane. They are banded, since a delta reads few frames.
class NormalEquations {
 public:
  NormalEquations(int order, int window) : filters_(delta_filters(order, window)), band_(2 * order * window) {}

  // Makes the matrix for `count` frames, and factors it as L D L'.
  void factor(int count, const Vec* weights) {
    count_ = count;
    rows_.resize(static_cast<size_t>(count) * (band_ + 1));
    // Rows that no edge reaches are all alike, so one of them is copied.
    const int inner = std::min(band_, count), last_inner = std::max(count - band_ - 1, inner);
    for (int t = 0; t < count; ++t)
      if (inner < t && t <= last_inner)
        std::copy_n(row(inner), band_ + 1, row(t));
      else
        make_row(t, weights);
    Scratch scaled(band_ + 1);
    for (int t = 0; t < count; ++t) {
      Vec* own = row(t);
      const int width = std::min(t, band_);
      for (int lag = width; lag > 0; --lag) {
        const Vec* earlier = row(t - lag);
        Vec sum = own[lag];
        for (int far = width; far > lag; --far) sum -= scaled[far] * earlier[far - lag];
        scaled[lag] = sum;
        own[lag] = sum * earlier[0];
        own[0] -= sum * own[lag];
      }
      own[0] = reciprocal(own[0]);
    }
  }

  // Adds D_k' values to `sums`.
  void add_transposed(int stream, const Vec* values, Vec* sums) const {
    const std::vector<float>& filter = filters_[stream];
    const int taps = static_cast<int>(filter.size()), reach = taps / 2;
    for (int t = 0; t < count_; ++t) {
      const Vec value = values[t];
      for (int tap = 0; tap < taps; ++tap) sums[clamped(t - reach + tap)] += filter[tap] * value;
    }
  }

  void solve(Vec* x) {
    for (int t = 0; t < count_; ++t) {
      const Vec* own = row(t);
      Vec sum = x[t];
      for (int lag = std::min(t, band_); lag > 0; --lag) sum -= own[lag] * x[t - lag];
      x[t] = sum;
    }
    for (int t = count_ - 1; t >= 0; --t) {
      Vec sum = x[t] * row(t)[0];
      for (int lag = std::min(count_ - 1 - t, band_); lag > 0; --lag) sum -= row(t + lag)[lag] * x[t + lag];
      x[t] = sum;
    }
  }

 private:
  // Element `lag` is in column t - lag. After factoring, element 0 is 1 / D.
  Vec* row(int t) { return &rows_[static_cast<size_t>(t) * (band_ + 1)]; }
  int clamped(int t) const { return std::clamp(t, 0, count_ - 1); }

  void make_row(int t, const Vec* weights) {
    Vec* own = row(t);
    std::fill_n(own, band_ + 1, Vec{});
    std::vector<float> products(band_ + 1);
    for (size_t stream = 0; stream < filters_.size(); ++stream) {
      const std::vector<float>& filter = filters_[stream];
      const int taps = static_cast<int>(filter.size()), reach = taps / 2;
      std::fill(products.begin(), products.end(), 0.f);
      for (int at = clamped(t - reach); at <= clamped(t + reach); ++at) {
        float share = 0;  // of frame t in the delta at `at`
        for (int tap = 0; tap < taps; ++tap) share += clamped(at - reach + tap) == t ? filter[tap] : 0;
        for (int tap = 0; tap < taps; ++tap)
          if (const int lag = t - clamped(at - reach + tap); lag >= 0) products[lag] += share * filter[tap];
      }
      for (int lag = 0; lag <= band_; ++lag) own[lag] += products[lag] * weights[stream];
    }
  }

  const std::vector<std::vector<float>> filters_;
  const int band_;
  int count_ = 0;
  Scratch rows_;
};

// Columns from `column` on. Lanes that would lie past the end of the matrix are zero.
Vec columns_of(Frames frames, int t, int column) {
  const float *first = frames.row(t) + column, *end = frames.row(frames.count);
  if (end - first >= kLanes) return load(first);
  Vec rest{};
  std::memcpy(&rest, first, (end - first) * sizeof(float));
  return rest;
}

}  // namespace

void fit_statics(Frames frames, Frames estimates, const float* weights, int dim, int window, float* out) {
  const int streams = frames.dim / dim, overlap = std::min(kOverlapReaches * (streams - 1) * window, kMaxOverlap);
  NormalEquations equations(streams - 1, window);
  Scratch weighted, corrections;
  for (int column = 0; column < dim; column += kLanes) {
    const int lanes = std::min(kLanes, dim - column);
    Vecs relative(streams);
    for (int s = 0; s < streams; ++s)
      for (int lane = 0; lane < lanes; ++lane)
        relative[s][lane] = std::min(weights[s * dim + column + lane] / weights[column + lane], kMaxWeight);
    relative[0] = splat(1);
    for (int first = 0; first < frames.count; first += kSolvedAtOnce) {
      const int last = std::min(first + kSolvedAtOnce, frames.count), start = std::max(first - overlap, 0);
      const int count = std::min(last + overlap, frames.count) - start;
      equations.factor(count, relative.data());
      weighted.resize(count);
      corrections.assign(count, Vec{});
      for (int s = 0; s < streams; ++s) {
        const int at = s * dim + column;
        for (int t = 0; t < count; ++t)
          weighted[t] = relative[s] * (columns_of(frames, start + t, at) - columns_of(estimates, start + t, at));
        equations.add_transposed(s, weighted.data(), corrections.data());
      }
      equations.solve(corrections.data());
      for (int t = first; t < last; ++t) {
        const Vec statics = columns_of(frames, t, column) - corrections[t - start];
        float* to = out + static_cast<size_t>(t) * dim + column;
        for (int lane = 0; lane < lanes; ++lane) to[lane] = statics[lane];
      }
    }
  }
}

}  // namespace kvts
