#include "likelihoods.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace kvts {
namespace {

// A tile is kTileVecs vectors of frames. kGroup Gaussians against one tile fill the registers.
constexpr int kTileVecs = 3, kTile = kTileVecs * kLanes, kGroup = kLanes == 16 ? 8 : 4;
constexpr int kPanel = 1200;  // Gaussians that stay in the second-level cache while all the frames pass

// From `rows` that are `step` apart to `count` rows that are `stride` apart, in squares of four.
inline void transpose(const float* from, size_t step, int rows, int count, float* to, size_t stride) {
  typedef float Four __attribute__((vector_size(16)));
  const auto low = [](Four a, Four b) { return Four{a[0], b[0], a[1], b[1]}; };
  const auto high = [](Four a, Four b) { return Four{a[2], b[2], a[3], b[3]}; };
  const int whole_rows = rows / 4 * 4, whole_count = count / 4 * 4;
  for (int t = 0; t < whole_count; t += 4)
    for (int p = 0; p < whole_rows; p += 4) {
      Four x[4];
      for (int k = 0; k < 4; ++k) std::memcpy(&x[k], from + (p + k) * step + t, sizeof(Four));
      const Four a = low(x[0], x[2]), b = low(x[1], x[3]), c = high(x[0], x[2]), d = high(x[1], x[3]);
      const Four y[] = {low(a, b), high(a, b), low(c, d), high(c, d)};
      for (int k = 0; k < 4; ++k) std::memcpy(to + (t + k) * stride + p, &y[k], sizeof(Four));
    }
  for (int p = whole_rows; p < rows; ++p)
    for (int t = 0; t < whole_count; ++t) to[t * stride + p] = from[p * step + t];
  for (int t = whole_count; t < count; ++t)
    for (int p = 0; p < rows; ++p) to[t * stride + p] = from[p * step + t];
}

// Taking the frames' centre as the origin keeps single precision from cancelling.
class Scorer {
 public:
  Scorer(const Gaussians& gaussians, Frames frames) : Scorer(terms_of(gaussians), frames, 0, gaussians.count) {}
  // For Gaussians `first` to `last` alone.
  Scorer(const Terms& terms, Frames frames, int first, int last)
      : frames_(frames),
        dim_(frames.dim),
        skipped_(first / kLanes * kLanes),
        origin_(frames.centre()),
        terms_(Packed::unset(last - skipped_, 2 * dim_ + 1)),
        tile_(2 * dim_ * kTileVecs) {
    for (int b = 0; b < blocks_for(terms_.count); ++b) terms(skipped_ / kLanes + b, origin_.data(), terms_.block(b));
  }

  // Takes up the frames from `start`, one per lane; returns how many there are.
  int load_tile(int start) {
    const int count = std::min(kTile, frames_.count - start);
    vecs_ = blocks_for(count);
    Vec* tile = tile_.data();
    const int dim = dim_;
    for (int d = 0; count < kTile && d < dim; ++d) std::fill_n(tile + d * kTileVecs, kTileVecs, splat(origin_[d]));
    transpose(frames_.row(start), dim, count, dim, floats(tile_), kTile);
    for (int d = 0; d < dim; ++d, tile += kTileVecs)
      for (int v = 0; v < kTileVecs; ++v) {
        const Vec centred = tile[v] - origin_[d];
        tile[v] = centred, tile[dim * kTileVecs + v] = centred * centred;
      }
    return count;
  }

  // Scores Gaussians `first` (a multiple of kGroup) to `last`, kTileVecs vectors each, in whole groups.
  void score(int first, int last, Vec* out) const {
    for (int g = first; g < last; g += kGroup, out += kGroup * kTileVecs) {
      if (vecs_ == 3)
        score_group<3>(g, out);
      else if (vecs_ == 2)
        score_group<2>(g, out);
      else
        score_group<1>(g, out);
    }
  }

 private:
  template <int kVecs>
  void score_group(int first, Vec* out) const {
    const float* terms = terms_.row(first - skipped_);
    const Vec* tile = tile_.data();
    Vec sum[kGroup][kVecs];
    for (int g = 0; g < kGroup; ++g)
      for (int v = 0; v < kVecs; ++v) sum[g][v] = splat(terms[2 * dim_ * kLanes + g]);
    for (int d = 0; d < 2 * dim_; ++d, terms += kLanes, tile += kTileVecs)
#pragma GCC unroll 8
      for (int g = 0; g < kGroup; ++g)
#pragma GCC unroll 3
        for (int v = 0; v < kVecs; ++v) sum[g][v] += terms[g] * tile[v];
#pragma GCC unroll 8
    for (int g = 0; g < kGroup; ++g)
#pragma GCC unroll 3
      for (int v = 0; v < kTileVecs; ++v) out[g * kTileVecs + v] = sum[g][std::min(v, kVecs - 1)];
  }

  Frames frames_;
  int dim_, skipped_, vecs_ = 0;
  std::vector<float> origin_;
  Packed terms_;
  Scratch tile_;
};

inline void best_scores(const Vec* scores, int count, Vec* best) {
  for (int v = 0; v < kTileVecs; ++v) best[v] = scores[v];
  for (int g = 1; g < count; ++g)
    for (int v = 0; v < kTileVecs; ++v) best[v] = vmax(best[v], scores[g * kTileVecs + v]);
}

inline void log_sum_exp(const Vec* scores, int count, Vec* out) {
  Vec best[kTileVecs], sum[kTileVecs] = {};
  best_scores(scores, count, best);
  for (int g = 0; g < count; ++g)
    for (int v = 0; v < kTileVecs; ++v) sum[v] += vexp(scores[g * kTileVecs + v] - best[v]);
  for (int v = 0; v < kTileVecs; ++v) out[v] = best[v] + vlog(sum[v]);
}

constexpr int kBurst = 8;

// Lists the places in a tile's `scores` that `bits` marks from each of `bases` on, and how far each score is below its
// frame's best. Returns how many there are, and may write a little past them.
inline int keep_scores(const Vec* scores, const Vec* best, const int* bases, const uint64_t* bits, int count,
                       int* places, float* lags) {
  int size = 0;
#if defined(__AVX512F__) && !defined(KVTS_LANES)
  const IntVec lanes{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  for (int a = 0; a < count; ++a)
#pragma GCC unroll 3
    for (int v = 0; v < kTileVecs; ++v) {
      const auto mask = static_cast<__mmask16>(bits[a] >> (v * kLanes));
      const int base = bases[a] + v * kLanes;
      _mm512_storeu_si512(places + size, _mm512_maskz_compress_epi32(mask, (__m512i)(lanes + base)));
      _mm512_storeu_ps(lags + size, _mm512_maskz_compress_ps(mask, scores[base / kLanes] - best[v]));
      size += __builtin_popcount(mask);
    }
#else
  for (int a = 0; a < count; ++a) {
    uint64_t left = bits[a];
    int* place = places + size;
    size += __builtin_popcountll(left);
    do {
      for (int k = 0; k < kBurst; ++k, left &= left - 1) *place++ = bases[a] + __builtin_ctzll(left | uint64_t{1} << 63);
    } while (left);
  }
  const float *all = reinterpret_cast<const float*>(scores), *top = reinterpret_cast<const float*>(best);
  for (int i = 0; i < size; ++i) lags[i] = all[places[i]] - top[static_cast<unsigned>(places[i]) % kTile];
#endif
  return size;
}

constexpr int kUsualColumns = 13;

// Weighs rows of a Packed, from column `first` on.
template <int kColumns>
void add_rows(const float* const* rows, const Vec* weights, int count, int first, Vec* out) {
  Vec sums[kColumns] = {};
  for (int a = 0; a < count; ++a) {
    const float* row = rows[a] + first * kLanes;
#pragma GCC unroll 16
    for (int k = 0; k < kColumns; ++k) sums[k] += row[k * kLanes] * weights[a];
  }
#pragma GCC unroll 16
  for (int k = 0; k < kColumns; ++k) out[first + k] = sums[k];
}

}  // namespace

void score_terms(Vec log_weight, const Vec* mean, const Vec* variance, int dim, const float* origin, Vec* terms,
                 int stride) {
  Vec constant = sum_of_logs(variance, dim) + dim * kLog2Pi;
  for (int d = 0; d < dim; ++d) {
    const Vec precision = reciprocal(variance[d]), centred = mean[d] - origin[d], linear = centred * precision;
    terms[d * stride] = linear, terms[(dim + d) * stride] = -0.5f * precision;
    constant += centred * linear;
  }
  terms[2 * dim * stride] = log_weight - 0.5f * constant;
}

Terms terms_of(const Gaussians& own) {
  return [&own](int b, const float* origin, Vec* terms) {
    score_terms(*own.log_weights.block(b), own.means.block(b), own.variances.block(b), own.dim, origin, terms, 1);
  };
}

void pdf_log_likelihoods(const Terms& terms, const int* offsets, int num_pdfs, Frames frames, float* out) {
  constexpr int kBatch = 16;  // pdfs whose scores stay in the first-level cache together
  int widest = 0;
  for (int first = 0; first < num_pdfs; first += kBatch)
    widest = std::max(widest, offsets[std::min(first + kBatch, num_pdfs)] - offsets[first]);
  Scratch scores(static_cast<size_t>(widest + 2 * kGroup) * kTileVecs), batch(kBatch * kTileVecs);
  for (int panel = 0, end = 0; panel < num_pdfs; panel = end) {
    while (end < num_pdfs && offsets[end] - offsets[panel] < kPanel) end = std::min(end + kBatch, num_pdfs);
    Scorer scorer(terms, frames, offsets[panel], offsets[end]);
    for (int start = 0; start < frames.count; start += kTile) {
      const int count = scorer.load_tile(start);
      for (int first = panel, base = 0; first < end; first += kBatch) {
        // The batch before this one has scored the group that they share.
        const int size = std::min(kBatch, end - first), shared = first > panel && offsets[first] % kGroup ? kGroup : 0;
        const int earlier = std::exchange(base, offsets[first] / kGroup * kGroup);
        if (shared)
          std::memmove(scores.data(), &scores[(base - earlier) * kTileVecs], kGroup * kTileVecs * sizeof(Vec));
        scorer.score(base + shared, offsets[first + size], &scores[shared * kTileVecs]);
        for (int p = 0; p < size; ++p) {
          const int* range = offsets + first + p;
          log_sum_exp(&scores[(range[0] - base) * kTileVecs], range[1] - range[0], &batch[p * kTileVecs]);
        }
        transpose(floats(batch), kTile, size, count, out + static_cast<size_t>(start) * num_pdfs + first, num_pdfs);
      }
    }
  }
}

void wanted_log_likelihoods(const Terms& terms, const int* offsets, int num_pdfs, Frames frames, const bool* wanted,
                            float* out) {
  const size_t width = num_pdfs, tiles = (frames.count + kTile - 1) / kTile;
  std::vector<uint8_t> in_tiles(tiles * width);
  for (int t = 0; t < frames.count; ++t) {
    uint8_t* __restrict any = &in_tiles[t / kTile * width];
    for (size_t p = 0; p < width; ++p) any[p] |= reinterpret_cast<const uint8_t*>(wanted)[t * width + p];
  }
  std::fill_n(out, frames.count * width, kLogZero);
  Scratch scores;
  for (int panel = 0, end = 0; panel < num_pdfs; panel = end) {
    while (end < num_pdfs && offsets[end] - offsets[panel] < kPanel) ++end;
    Scorer scorer(terms, frames, offsets[panel], offsets[end]);
    for (size_t tile = 0; tile < tiles; ++tile) {
      const int count = scorer.load_tile(static_cast<int>(tile) * kTile);
      for (int p = panel; p < end; ++p) {
        if (!in_tiles[tile * width + p]) continue;
        const int base = offsets[p] / kGroup * kGroup;
        scores.resize(static_cast<size_t>(offsets[p + 1] - base + kGroup) * kTileVecs);
        scorer.score(base, offsets[p + 1], scores.data());
        Vec sums[kTileVecs];
        log_sum_exp(&scores[(offsets[p] - base) * kTileVecs], offsets[p + 1] - offsets[p], sums);
        for (int t = 0; t < count; ++t) out[(tile * kTile + t) * width + p] = sums[t / kLanes][t % kLanes];
      }
    }
  }
}

Posteriors mixture_posteriors(const Gaussians& gaussians, Frames frames, float beam) {
  Posteriors result;
  result.num_frames = frames.count;
  result.num_gaussians = gaussians.count;
  Scorer scorer(gaussians, frames);
  const size_t capacity = static_cast<size_t>(gaussians.blocks()) * kTile;
  Scratch scores(capacity), kept(capacity + 1);
  Buffer<int> places((capacity + 1) * kLanes + kBurst);  // of the kept scores, in `scores`
  Buffer<int> active(gaussians.count);
  Buffer<uint64_t> active_bits(gaussians.count);
  for (int start = 0; start < frames.count; start += kTile) {
    const int count = scorer.load_tile(start);
    scorer.score(0, gaussians.count, scores.data());
    Vec best[kTileVecs], threshold[kTileVecs];
    best_scores(scores.data(), gaussians.count, best);
    for (int v = 0; v < kTileVecs; ++v) threshold[v] = best[v] - beam;

    const uint64_t present = (uint64_t{1} << count) - 1;
    int num_active = 0;
    // A branch here would be unpredictable, so the loop writes first and counts afterwards.
    for (int g = 0; g < gaussians.count; ++g) {
      uint64_t bits = 0;
      for (int v = 0; v < kTileVecs; ++v) bits |= at_least(scores[g * kTileVecs + v], threshold[v]) << (v * kLanes);
      active[num_active] = g * kTile, active_bits[num_active] = bits & present;
      num_active += (bits & present) != 0;
    }
    float* weight = floats(kept);
    const int size = keep_scores(scores.data(), best, active.data(), active_bits.data(), num_active, places.data(), weight);

    const size_t filled = result.frame.size();
    if (start == kTile) {
      const size_t expected = filled * (frames.count / kTile + 1);
      result.frame.reserve(expected), result.gaussian.reserve(expected), result.weight.reserve(expected);
    }
    result.frame.resize(filled + size), result.gaussian.resize(filled + size), result.weight.resize(filled + size);
    int *frame = result.frame.data() + filled, *gaussian = result.gaussian.data() + filled;
    for (int i = 0; i < size; ++i) {
      const unsigned place = places[i];
      gaussian[i] = place / kTile, frame[i] = place % kTile;
    }
    Vec totals[kTileVecs] = {};
    float* total = reinterpret_cast<float*>(totals);
    std::fill_n(weight + size, kLanes, 0.f);
    for (int b = 0; b < blocks_for(size); ++b) kept[b] = vexp(vmin(kept[b], Vec{}));
    for (int i = 0; i < size; ++i) total[frame[i]] += weight[i];
    std::fill(total + count, total + kTile, 1.f);
    for (int v = 0; v < kTileVecs; ++v) best[v] += vlog(totals[v]), totals[v] = 1.f / totals[v];
    for (int t = 0; t < count; ++t) result.log_likelihood += best[t / kLanes][t % kLanes];
    float* __restrict share = result.weight.data() + filled;
    for (int i = 0; i < size; ++i) share[i] = weight[i] * total[frame[i]];
    for (int i = 0; i < size; ++i) frame[i] += start;
  }
  return result;
}

void mixture_averages(const Gaussians& gaussians, Frames frames, float beam, const Packed& values, float* out) {
  Scorer scorer(gaussians, frames);
  Scratch scores(static_cast<size_t>(gaussians.blocks()) * kTile), sums(values.dim);
  Scratch weights(gaussians.count);
  Buffer<int> active(gaussians.count + 1);
  Buffer<const float*> rows(gaussians.count);
  for (int start = 0; start < frames.count; start += kTile) {
    const int count = scorer.load_tile(start);
    scorer.score(0, gaussians.count, scores.data());
    Vec best[kTileVecs];
    best_scores(scores.data(), gaussians.count, best);
    for (int v = 0; v < blocks_for(count); ++v) {
      const Vec *own = scores.data() + v, top = best[v], threshold = top - beam;
      int size = 0, *ids = active.data();
#pragma GCC unroll 4
      for (int g = 0, end = gaussians.count; g < end; ++g) ids[size] = g, size += at_least(own[g * kTileVecs], threshold) != 0;
      Vec total{};
      for (int a = 0; a < size; ++a) {
        const Vec score = own[ids[a] * kTileVecs];
        total += weights[a] = score >= threshold ? vexp(score - top) : Vec{};
        rows[a] = values.row(ids[a]);
      }
      int column = 0;
      for (; column + kUsualColumns <= values.dim; column += kUsualColumns)
        add_rows<kUsualColumns>(rows.data(), weights.data(), size, column, sums.data());
      for (; column < values.dim; ++column) add_rows<1>(rows.data(), weights.data(), size, column, sums.data());
      for (Vec& sum : sums) sum /= total;
      const int filled = std::min(kLanes, count - v * kLanes);
      transpose(floats(sums), kLanes, values.dim, filled, out, values.dim);
      out += filled * values.dim;
    }
  }
}

Posteriors pdf_posteriors(const Gaussians& gaussians, Frames frames, PdfWeights pdfs, float beam) {
  Posteriors result;
  result.num_frames = frames.count;
  result.num_gaussians = gaussians.count;
  const int dim = gaussians.dim;
  Vecs precisions, constants, scores;
  for (int i = 0; i < pdfs.count; ++i) {
    const int first = pdfs.offsets[pdfs.pdf[i]], last = pdfs.offsets[pdfs.pdf[i] + 1];
    const int first_block = first / kLanes, blocks = blocks_for(last) - first_block;
    if (i == 0 || pdfs.pdf[i] != pdfs.pdf[i - 1]) {
      precisions.resize(blocks * dim), constants.resize(blocks), scores.resize(blocks);
      for (int b = 0; b < blocks; ++b) {
        const Vec* variance = gaussians.variances.block(first_block + b);
        for (int d = 0; d < dim; ++d) precisions[b * dim + d] = 1.f / variance[d];
        constants[b] =
            *gaussians.log_weights.block(first_block + b) - 0.5f * (sum_of_logs(variance, dim) + dim * kLog2Pi);
      }
    }
    const float* y = frames.row(pdfs.frame[i]);
    for (int b = 0; b < blocks; ++b) {
      const Vec* mean = gaussians.means.block(first_block + b);
      Vec distance{};
      for (int d = 0; d < dim; ++d) distance += (y[d] - mean[d]) * (y[d] - mean[d]) * precisions[b * dim + d];
      scores[b] = constants[b] - 0.5f * distance;
    }
    const float* score = floats(scores) + first % kLanes;
    const float best = *std::max_element(score, score + last - first);
    const size_t filled = result.weight.size();
    float total = 0;
    for (int g = 0; g < last - first; ++g) {
      if (!(score[g] >= best - beam)) continue;
      result.frame.push_back(pdfs.frame[i]);
      result.gaussian.push_back(first + g);
      result.weight.push_back(std::exp(score[g] - best));
      total += result.weight.back();
    }
    for (size_t e = filled; e < result.weight.size(); ++e) result.weight[e] *= pdfs.weight[i] / total;
    result.log_likelihood += pdfs.weight[i] * (static_cast<double>(best) + std::log(total));
  }
  return result;
}

}  // namespace kvts
