// Cuts a set of Gaussians in two, again and again. Collapsing a model and making its phone loop take thousands of cuts.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/stl.h>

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
    Bisection set(weights, means, variances, floor);
    const auto known = [&](int64_t id) { return 0 <= id && id < weights.size(); };
    const Ids ids(members.data(), members.data() + members.size());
    if (ids.size() < 2 || !std::all_of(ids.begin(), ids.end(), known))
      throw pybind11::value_error("a cut needs two or more of the mixture's Gaussians");
    const double gain = set.across_main_axis(ids, set.merged(ids)).gain;
    pybind11::array_t<bool> side(ids.size());
    std::copy(set.side_.begin(), set.side_.end(), side.mutable_data());
    return pybind11::make_tuple(gain, side);
  }

  // Up to `count` leaves by the most gainful cuts: each Gaussian's leaf, and each node's parent.
  static pybind11::tuple tree(const Input<double>& weights, const Input<double>& means, const Input<double>& variances,
                              int64_t count, double floor) {
    Bisection set(weights, means, variances, floor);
    pybind11::array_t<int64_t> result(weights.size());
    int64_t* const leaves = result.mutable_data();
    Ids all(weights.size());
    std::vector<int> parents;
    {
      pybind11::gil_scoped_release released;
      std::vector<Cut> cuts;  // by node
      std::vector<int> heap;  // of the leaves that can be cut; of equal ones, the oldest comes first
      const auto worse = [&](int a, int b) { return cuts[a].gain < cuts[b].gain || (cuts[a].gain == cuts[b].gain && a > b); };
      const auto add = [&](int parent, const Ids& ids, const Merged& whole) {
        const int node = static_cast<int>(parents.size());
        for (const int64_t id : ids) leaves[id] = node;
        parents.push_back(parent), cuts.push_back(ids.size() > 1 ? set.across_main_axis(ids, whole) : Cut{});
        if (ids.size() > 1) heap.push_back(node), std::push_heap(heap.begin(), heap.end(), worse);
      };
      std::iota(all.begin(), all.end(), 0);
      add(-1, all, set.merged(all));
      for (int64_t made = 1; made < count && !heap.empty(); ++made) {
        std::pop_heap(heap.begin(), heap.end(), worse);
        const int parent = heap.back();
        heap.pop_back();
        const Cut best = std::move(cuts[parent]);
        for (int half = 0; half < 2; ++half) add(parent, best.ids[half], best.merged[half]);
      }
    }
    return pybind11::make_tuple(result, parents);
  }

 private:
  static constexpr int kPowerSteps = 4;
  using Row = std::vector<double>;
  using Ids = std::vector<int64_t>;
  struct Merged {
    double weight;
    Row mean, variance;
  };
  struct Cut {
    double gain;
    Ids ids[2];
    Merged merged[2];
  };

  Bisection(const Input<double>& weights, const Input<double>& means, const Input<double>& variances, double floor)
      : weights_(weights.data()), means_(means.data()), variances_(variances.data()), floor_(floor) {
    if (means.ndim() != 2 || means.shape(0) != weights.size() || variances.size() != means.size())
      throw pybind11::value_error("each Gaussian needs a weight, a mean and a variance");
    dim_ = means.shape(1);
  }

  double weight_of(int64_t id) const { return std::max(weights_[id], 1e-30); }

  Merged merged(const Ids& ids) const {
    const size_t dim = dim_;
    Merged all{0, Row(dim), Row(dim)};
    double *__restrict sums = all.mean.data(), *__restrict squares = all.variance.data();
    for (const int64_t id : ids) {
      const double weight = weight_of(id), *mean = means_ + id * dim, *variance = variances_ + id * dim;
      all.weight += weight;
      for (size_t d = 0; d < dim; ++d) sums[d] += weight * mean[d], squares[d] += weight * (variance[d] + mean[d] * mean[d]);
    }
    for (size_t d = 0; d < dim; ++d)
      sums[d] /= all.weight, squares[d] = std::max(squares[d] / all.weight - sums[d] * sums[d], floor_);
    return all;
  }

  // The power method finds the axis, in units of the set's deviations, from the member that stands out most.
  Cut across_main_axis(const Ids& ids, const Merged& whole) {
    const size_t count = ids.size(), dim = dim_;
    const auto dot = [dim](const double* a, const double* b) { return std::transform_reduce(a, a + dim, b, 0.0); };
    Row scales(dim), axis(dim), next(dim);
    centred_.resize(std::max(centred_.size(), count * dim)), side_.resize(count);
    for (size_t d = 0; d < dim; ++d) scales[d] = 1 / std::sqrt(whole.variance[d]);
    double farthest = -1;
    for (size_t g = 0; g < count; ++g) {
      double* row = centred_.data() + g * dim;
      for (size_t d = 0; d < dim; ++d) row[d] = (means_[ids[g] * dim + d] - whole.mean[d]) * scales[d];
      if (const double reach = weight_of(ids[g]) * dot(row, row); reach > farthest)
        farthest = reach, axis.assign(row, row + dim);
    }
    for (int step = 0; step < kPowerSteps; ++step) {
      std::fill(next.begin(), next.end(), 0);
      for (size_t g = 0; g < count; ++g) {
        const double *row = centred_.data() + g * dim, along = weight_of(ids[g]) * dot(row, axis.data());
        for (size_t d = 0; d < dim; ++d) next[d] += along * row[d];
      }
      const double length = std::sqrt(dot(next.data(), next.data())) + 1e-300;
      for (size_t d = 0; d < dim; ++d) axis[d] = next[d] / length;
    }
    for (size_t g = 0; g < count; ++g) side_[g] = dot(centred_.data() + g * dim, axis.data()) > 0;
    if (std::count(side_.begin(), side_.end(), 1) % count == 0)
      for (size_t g = 0; g < count; ++g) side_[g] = g % 2 == 0;
    Cut cut{};
    for (size_t g = 0; g < count; ++g) cut.ids[!side_[g]].push_back(ids[g]);
    for (int half = 0; half < 2; ++half) {
      const Merged& own = cut.merged[half] = merged(cut.ids[half]);
      for (size_t d = 0; d < dim; ++d) cut.gain += own.weight * std::log(whole.variance[d] / own.variance[d]);
    }
    return cut;
  }

  const double *weights_, *means_, *variances_;
  double floor_;
  size_t dim_ = 0;
  Row centred_;
  std::vector<uint8_t> side_;  // of each member, in the last cut
};

}  // namespace kvts
