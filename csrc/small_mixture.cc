#include "small_mixture.h"

#include <algorithm>
#include <numeric>

#include "matrix_product.h"

namespace kvts {
namespace {

constexpr int kFrames = 48;  // at a time; a multiple of kProductRows and of kLanes

// Turns each row of scores into posteriors. Returns the sum of their log-likelihoods.
double normalise(Vec* scores, int count, int width, float beam) {
  Vec bests[kFrames / kLanes] = {}, totals[kFrames / kLanes];
  float *best = reinterpret_cast<float*>(bests), *total = reinterpret_cast<float*>(totals);
  std::fill_n(total, kFrames, 1.f);
  for (int t = 0; t < count; ++t) {
    Vec top = scores[t * width];
    for (int v = 1; v < width; ++v) top = vmax(top, scores[t * width + v]);
    best[t] = largest_lane(top);
  }
  for (int t = 0; t < count; ++t) {
    Vec sum{};
    for (Vec *score = scores + t * width, *end = score + width; score != end; ++score) {
      const Vec lag = *score - best[t];
      sum += *score = lag >= -beam ? vexp(lag) : Vec{};
    }
    total[t] = static_cast<float>(lane_sum(sum));
  }
  double log_likelihood = 0;
  for (int v = 0; v < kFrames / kLanes; ++v)
    log_likelihood += lane_sum(bests[v] + vlog(totals[v])), totals[v] = 1.f / totals[v];
  for (int t = 0; t < count; ++t)
    for (int v = 0; v < width; ++v) scores[t * width + v] *= total[t];
  return log_likelihood;
}

}  // namespace

std::pair<Moments, double> small_mixture_moments(const Gaussians& gaussians, Frames frames, float beam,
                                                 float min_occupancy) {
  const int dim = gaussians.dim, depth = 2 * dim + 1, stride = rounded_up(depth, kProductRows);
  const int width = rounded_up(gaussians.blocks(), kProductVecs);
  const std::vector<float> origin = frames.centre();
  Vecs terms(depth * width), sums(stride * width);
  std::fill_n(&terms[2 * dim * width], width, splat(kLogZero));
  for (int b = 0; b < gaussians.blocks(); ++b)
    score_terms(*gaussians.log_weights.block(b), gaussians.means.block(b), gaussians.variances.block(b), dim,
                origin.data(), &terms[b], width);

  double log_likelihood = 0;
  Buffer<float> powers(kFrames * stride, 0.f);
  Scratch scores(kFrames * width);
  for (int first = 0; first < frames.count; first += kFrames) {
    const int count = std::min(kFrames, frames.count - first);
    for (int t = 0; t < count; ++t) frame_powers(frames.row(first + t), origin.data(), dim, &powers[t * stride]);
    std::fill(scores.begin(), scores.end(), Vec{});
    add_product(powers.data(), stride, 1, terms.data(), count, depth, width, scores.data());
    log_likelihood += normalise(scores.data(), count, width, beam);
    add_product(powers.data(), 1, stride, scores.data(), depth, count, width, sums.data());
  }

  std::vector<int> ids(gaussians.count);
  std::iota(ids.begin(), ids.end(), 0);
  Moments moments(std::move(ids), dim);
  for (int b = 0; b < gaussians.blocks(); ++b) {
    const Vec occupancy = sums[2 * dim * width + b], counts = occupancy > min_occupancy ? splat(1) : Vec{};
    *moments.occupancy.block(b) = counts * occupancy;
    for (int d = 0; d < dim; ++d) {
      moments.means.block(b)[d] = counts * sums[d * width + b];
      moments.variances.block(b)[d] = counts * sums[(dim + d) * width + b];
    }
  }
  moments.normalise(origin.data());
  return {std::move(moments), log_likelihood};
}

}  // namespace kvts
