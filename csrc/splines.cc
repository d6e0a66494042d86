#include "splines.h"

#include "products.h"

namespace kvts {
namespace {

constexpr float kDeviations = 3.8f;
// The table has four rows for each doubling of the variance, so a float's leading bits number its row.
constexpr float kLowVariance = 1.f / 8, kHighVariance = 32;
constexpr int kRowShift = 21, kRows = 8 * 4 + 1, kColumns = 128, kNodeSize = 8;
constexpr float kMaxHalfSpan = 12;  // nats; knots that spread further would need more columns

// out[i][lane] = nodes[lane][i].
template <class Node>
inline void transpose(const Node* nodes, Vec* out) {
#if defined(__AVX2__) && !defined(__AVX512F__) && !defined(KVTS_LANES)
  Vec pairs[8], fours[8];
  for (int i = 0; i < 8; i += 2) {
    pairs[i] = _mm256_unpacklo_ps(nodes[i], nodes[i + 1]);
    pairs[i + 1] = _mm256_unpackhi_ps(nodes[i], nodes[i + 1]);
  }
  for (int i = 0; i < 8; i += 2) {
    const int from = i / 4 * 4 + i / 2 % 2;
    fours[i] = _mm256_shuffle_ps(pairs[from], pairs[from + 2], 0x44);
    fours[i + 1] = _mm256_shuffle_ps(pairs[from], pairs[from + 2], 0xee);
  }
  for (int i = 0; i < 4; ++i) {
    out[i] = _mm256_permute2f128_ps(fours[i], fours[i + 4], 0x20);
    out[i + 4] = _mm256_permute2f128_ps(fours[i], fours[i + 4], 0x31);
  }
#else
  for (int i = 0; i < kNodeSize; ++i)
    for (int lane = 0; lane < kLanes; ++lane) out[i][lane] = nodes[lane][i];
#endif
}

}  // namespace

Splines::Splines(std::vector<float> knots, std::vector<float> values, int streams)
    : segments(static_cast<int>(knots.size()) + 1),
      streams(streams),
      knots_(std::move(knots)),
      values_(std::move(values)),
      middle_(knots_.empty() ? 0 : (knots_.front() + knots_.back()) / 2),
      half_span_(knots_.empty() ? 0 : knots_.back() - middle_) {
  const int stride = 2 + streams, count = static_cast<int>(values_.size()) / (segments * stride);
  if (stride > kNodeSize || knots_.empty() || !(half_span_ <= kMaxHalfSpan)) return;
  table_.resize(static_cast<size_t>(count) * kRows * kColumns);
  Vecs weights(segments), sums(stride);
  Node* node = table_.data();
  for (int m = 0; m < count; ++m)
    for (int row = 0; row < kRows; ++row)
      for (int first = 0; first < kColumns; first += kLanes) {
        const Vec variance = (Vec)((IntVec)splat(kLowVariance) + (row << kRowShift));
        Vec place{};
        for (int lane = 0; lane < kLanes; ++lane) place[lane] = (first + lane) * 2.f / (kColumns - 1) - 1;
        average(m, middle_ + place * reach(variance), variance, weights.data(), sums.data());
        for (int lane = 0; lane < kLanes; ++lane, ++node)
          for (int i = 0; i < stride; ++i) (*node)[i] = sums[i][lane];
      }
}

Vec Splines::reach(Vec variance) const { return half_span_ + kDeviations * vsqrt(variance); }

// The Gaussian CDF is a minimax polynomial within 3.8 deviations, good to 8e-5, and 0 or 1 beyond.
void Splines::weigh(Vec snr, Vec variance, Vec* __restrict weights) const {
  const Vec scale = (1 / kDeviations) / vsqrt(variance), centre = snr * scale;
  const float* knots = knots_.data();
  const int last = segments - 1;
  for (int k = 0; k < last; ++k) weights[k] = vclamp(knots[k] * scale - centre, -1, 1);
  Vec below = splat(-0.5f);
#pragma GCC unroll 2
  for (int k = 0; k < last; ++k) {
    const Vec z = weights[k], z2 = z * z, z4 = z2 * z2;
    const Vec low = (7.34402269f - 10.5126764f * z2) * z4 + (1.51484564f - 3.60201859f * z2);
    const Vec high = 1.18731316f * z4 + (9.75976039f - 5.19124684f * z2);
    const Vec cdf = z * (high * z4 * z4 + low);
    weights[k] = cdf - below;
    below = cdf;
  }
  weights[last] = 0.5f - below;
}

void Splines::average(int m, Vec snr, Vec variance, Vec* weights, Vec* sums) const {
  const int stride = 2 + streams;
  const float* values = &values_[m * segments * stride];
  weigh(snr, variance, weights);
  combine_rows(values, segments, 2, stride, weights, sums);
  for (int k = 0; k < segments; ++k) weights[k] *= weights[k];
  combine_rows(values + 2, segments, streams, stride, weights, sums + 2);
}

void Splines::locate(Vec snr, Vec variance, Vec* out) const {
  constexpr float kHalf = (kColumns - 1) / 2.f;
  variance = vclamp(variance, kLowVariance, kHighVariance * 0.99999f);
  const Vec place = vclamp((snr - middle_) / reach(variance) * kHalf + kHalf, 0, kColumns - 1.0001f);
  const IntVec bits = (IntVec)variance - (IntVec)splat(kLowVariance), column = __builtin_convertvector(place, IntVec);
  out[0] = (Vec)((bits >> kRowShift) * kColumns + column);
  out[1] = place - __builtin_convertvector(column, Vec);
  out[2] = __builtin_convertvector(bits & ((1 << kRowShift) - 1), Vec) * (1.f / (1 << kRowShift));
}

// Bilinear interpolation. Whole nodes are fetched lane by lane, which beats gathering their elements.
void Splines::look_up(int m, const Vec* place, Vec* sums) const {
  const Node* nodes = &table_[static_cast<size_t>(m) * kRows * kColumns];
  Node found[kLanes];
#pragma GCC unroll 16
  for (int lane = 0; lane < kLanes; ++lane) {
    const Node *top = nodes + ((IntVec)place[0])[lane], *bottom = top + kColumns;
    const float down = place[2][lane];
    const Node left = top[0] + down * (bottom[0] - top[0]), right = top[1] + down * (bottom[1] - top[1]);
    found[lane] = left + place[1][lane] * (right - left);
  }
  transpose(found, sums);
}

// Eq. 8 to 10: slope = sum w a, offset = (slope - 1) u + sum w b, residual = sum w^2 variance.
void Splines::evaluate(Channels& channels) const {
  const int count = channels.count, stride = 2 + streams;
  channels.scratch.resize(3 * count + kNodeSize + 2 * stride + segments);
  Vec *places = channels.scratch.data(), *sums = places + 3 * count, *exact = sums + kNodeSize + stride,
      *weights = exact + stride;
  for (int m = 0; m < count; ++m) locate(channels.snr[m], channels.snr_variance[m], places + 3 * m);
  for (int m = 0; m < count; ++m) {
    const Vec snr = channels.snr[m], variance = channels.snr_variance[m];
    const Vec listed = table_.empty() ? splat(-1) : vclamp(variance, kLowVariance, kHighVariance);
    if (!table_.empty()) look_up(m, places + 3 * m, sums);
    if (at_least(Vec{}, (listed - variance) * (listed - variance)) != (uint64_t{1} << kLanes) - 1) {
      average(m, snr, variance, weights, exact);
      for (int i = 0; i < stride; ++i) sums[i] = listed == variance ? sums[i] : exact[i];
    }
    channels.slope[m] = sums[0];
    channels.offset[m] = (sums[0] - 1.f) * snr + sums[1];
    for (int s = 0; s < streams; ++s) channels.residual[s * count + m] = sums[2 + s];
  }
}

}  // namespace kvts
