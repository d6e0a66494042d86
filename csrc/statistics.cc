#include "statistics.h"

#include <algorithm>

namespace kvts {
namespace {

// Adds the entries from `i` on that share its Gaussian, with their sums in registers. Returns the next entry.
template <int kWidth>
size_t add_run(const Posteriors& posteriors, size_t i, const Vec* powers, Vec* sum) {
  Vec run[kWidth];
#pragma GCC unroll 10
  for (int v = 0; v < kWidth; ++v) run[v] = sum[v];
  const int gaussian = posteriors.gaussian[i];
  do {
    const Vec* row = powers + static_cast<size_t>(posteriors.frame[i]) * kWidth;
#pragma GCC unroll 10
    for (int v = 0; v < kWidth; ++v) run[v] += posteriors.weight[i] * row[v];
  } while (++i < posteriors.gaussian.size() && posteriors.gaussian[i] == gaussian);
#pragma GCC unroll 10
  for (int v = 0; v < kWidth; ++v) sum[v] = run[v];
  return i;
}

}  // namespace

void Statistics::add(const Posteriors& posteriors, Frames frames) {
  if (origin_.empty()) origin_ = frames.centre();
  log_likelihood += posteriors.log_likelihood;
  const size_t width = width_;
  Scratch powers(frames.count * width);
  for (int t = 0; t < frames.count; ++t) {
    powers[(t + 1) * width - 1] = Vec{};
    frame_powers(frames.row(t), origin_.data(), dim, floats(powers) + t * width * kLanes);
  }
  constexpr int kUsualWidth = (2 * 39 + kLanes) / kLanes;
  for (size_t i = 0; i < posteriors.weight.size();) {
    int& slot = slots_[posteriors.gaussian[i]];
    if (slot < 0) slot = static_cast<int>(sums_.size() / width), sums_.resize(sums_.size() + width);
    Vec* __restrict sum = &sums_[slot * width];
    if (width == kUsualWidth) {
      i = add_run<kUsualWidth>(posteriors, i, powers.data(), sum);
      continue;
    }
    const Vec* row = &powers[posteriors.frame[i] * width];
    const float weight = posteriors.weight[i++];
    for (size_t v = 0; v < width; ++v) sum[v] += weight * row[v];
  }
}

Moments Statistics::moments(float min_occupancy) const {
  const auto sums_of = [&](int g) { return floats(sums_) + static_cast<size_t>(slots_[g]) * width_ * kLanes; };
  std::vector<int> ids;
  for (int g = 0; g < num_gaussians; ++g)
    if (slots_[g] >= 0 && sums_of(g)[2 * dim] > min_occupancy) ids.push_back(g);
  Moments result(std::move(ids), dim);
  for (int r = 0; r < result.count(); ++r) {
    const float* sums = sums_of(result.ids[r]);
    float *mean = result.means.row(r), *variance = result.variances.row(r);
    *result.occupancy.row(r) = sums[2 * dim];
    for (int d = 0; d < dim; ++d) mean[d * kLanes] = sums[d], variance[d * kLanes] = sums[dim + d];
  }
  result.normalise(origin_.data());
  return result;
}

void Moments::normalise(const float* origin) {
  for (int b = 0; b < blocks_for(count()); ++b) {
    const Vec scale = 1.f / vmax(*occupancy.block(b), splat(1e-30f));
    Vec *mean = means.block(b), *variance = variances.block(b);
    for (int d = 0; d < means.dim; ++d) {
      const Vec centred = mean[d] * scale;
      variance[d] = vmax(variance[d] * scale - centred * centred, Vec{});
      mean[d] = centred + origin[d];
    }
  }
}

}  // namespace kvts
