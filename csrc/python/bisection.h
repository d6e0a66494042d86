// The cut that splits a set of Gaussians in two. Collapsing a model takes a thousand, before any thread can start.
#pragma once

#include <pybind11/numpy.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

namespace kvts {

class Bisection {
 public:
  template <class T>
  using Input = pybind11::array_t<T, pybind11::array::c_style | pybind11::array::forcecast>;

  // The gain in likelihood, and which of the `members` are on one side.
  static pybind11::tuple cut(const Input<double>& weights, const Input<double>& means, const Input<double>& variances,
                             const Input<int64_t>& members, double floor) {
    const auto known = [&](int64_t id) { return 0 <= id && id < weights.size(); };
    if (means.ndim() != 2 || means.shape(0) != weights.size() || variances.size() != means.size() || members.size() < 2 ||
        !std::all_of(members.data(), members.data() + members.size(), known))
      throw pybind11::value_error("a cut needs two or more of the mixture's Gaussians");
    Bisection set;
    set.dim_ = means.shape(1), set.floor_ = floor;
    for (pybind11::ssize_t g = 0; g < members.size(); ++g) {
      const size_t id = members.data()[g], first = id * set.dim_;
      set.members_.push_back({std::max(weights.data()[id], 1e-30), means.data() + first, variances.data() + first});
    }
    pybind11::array_t<bool> side(members.size());
    const double gain = set.across_main_axis(side.mutable_data());
    return pybind11::make_tuple(gain, side);
  }

 private:
  static constexpr int kPowerSteps = 4;
  using Row = std::vector<double>;
  struct Member {
    double weight;
    const double *mean, *variance;
  };
  struct Merged {
    double weight;
    Row mean, variance;
  };

  // Of the members whose `side` is the `wanted` one.
  Merged merged(const bool* side, bool wanted) const {
    Merged all{0, Row(dim_), Row(dim_)};
    double *sums = all.mean.data(), *squares = all.variance.data();
    for (const auto [weight, mean, variance] : members_) {
      if (*side++ != wanted) continue;
      all.weight += weight;
      for (size_t d = 0; d < dim_; ++d) sums[d] += weight * mean[d], squares[d] += weight * (variance[d] + mean[d] * mean[d]);
    }
    for (size_t d = 0; d < dim_; ++d)
      sums[d] /= all.weight, squares[d] = std::max(squares[d] / all.weight - sums[d] * sums[d], floor_);
    return all;
  }

  // The power method finds the axis, in units of the set's deviations, from the member that stands out most.
  double across_main_axis(bool* side) const {
    const size_t count = members_.size(), dim = dim_;
    const auto dot = [dim](const double* a, const double* b) { return std::transform_reduce(a, a + dim, b, 0.0); };
    std::fill_n(side, count, true);
    const Merged whole = merged(side, true);
    Row centred(count * dim), scales(dim), axis(dim);
    for (size_t d = 0; d < dim; ++d) scales[d] = 1 / std::sqrt(whole.variance[d]);
    double farthest = -1;
    for (size_t g = 0; g < count; ++g) {
      double* row = centred.data() + g * dim;
      for (size_t d = 0; d < dim; ++d) row[d] = (members_[g].mean[d] - whole.mean[d]) * scales[d];
      if (const double reach = members_[g].weight * dot(row, row); reach > farthest)
        farthest = reach, axis.assign(row, row + dim);
    }
    for (int step = 0; step < kPowerSteps; ++step) {
      Row next(dim);
      for (size_t g = 0; g < count; ++g) {
        const double *row = centred.data() + g * dim, along = members_[g].weight * dot(row, axis.data());
        for (size_t d = 0; d < dim; ++d) next[d] += along * row[d];
      }
      const double length = std::sqrt(dot(next.data(), next.data())) + 1e-300;
      for (size_t d = 0; d < dim; ++d) axis[d] = next[d] / length;
    }
    for (size_t g = 0; g < count; ++g) side[g] = dot(centred.data() + g * dim, axis.data()) > 0;
    if (std::count(side, side + count, true) % count == 0)
      for (size_t g = 0; g < count; ++g) side[g] = g % 2 == 0;
    double gain = 0;
    for (const Merged& half : {merged(side, true), merged(side, false)})
      for (size_t d = 0; d < dim; ++d) gain += half.weight * std::log(whole.variance[d] / half.variance[d]);
    return gain;
  }

  std::vector<Member> members_;
  size_t dim_ = 0;
  double floor_ = 0;
};

}  // namespace kvts
