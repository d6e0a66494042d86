// Bindings for the statistics and the solver of linear transforms.
#pragma once

#include "../transforms.h"
#include "arrays.h"

namespace kvts {
namespace {

using Doubles = Array<double>;

template <class T>
Array<T> zeros(std::vector<py::ssize_t> shape) {
  Array<T> result(shape);
  std::fill_n(result.mutable_data(), result.size(), T{});
  return result;
}

py::tuple targets_of(const Gaussians& gaussians, const Posteriors& posteriors) {
  require(posteriors.num_gaussians == gaussians.count, "the posteriors are for other Gaussians");
  Floats precisions = zeros<float>({posteriors.num_frames, gaussians.dim});
  Floats targets = zeros<float>({posteriors.num_frames, gaussians.dim});
  float *first = precisions.mutable_data(), *second = targets.mutable_data();
  without_gil([&] { frame_targets(gaussians, posteriors, first, second); });
  return py::make_tuple(precisions, targets);
}

py::tuple regression_sums(const Floats& point_rows, const Floats& weight_rows, const Floats& target_rows) {
  const Frames points = to_frames(point_rows), weights = to_frames(weight_rows);
  const Frames targets = to_frames(target_rows, weights.dim);
  require(weights.count == points.count && targets.count == points.count && points.dim < 1000,
          "each point needs weights and targets");
  Doubles quadratic = zeros<double>({weights.dim, points.dim + 1, points.dim + 1});
  Doubles linear = zeros<double>({weights.dim, points.dim + 1});
  double *first = quadratic.mutable_data(), *second = linear.mutable_data();
  without_gil([&] { add_regression_sums(points, weights, targets, first, second); });
  return py::make_tuple(quadratic, linear);
}

Doubles cmllr_rows(const Doubles& start, const Doubles& start_inverse, double count, const Doubles& linear,
                   const Doubles& inverse_quadratic, const Doubles& coupling, int sweeps) {
  require(start.ndim() == 2 && start.shape(1) == start.shape(0) + 1, "a transform is dim by dim + 1");
  const py::ssize_t dim = start.shape(0), n = dim + 1;
  require(start_inverse.size() == dim * dim && linear.size() == dim * n && inverse_quadratic.size() == dim * n * n &&
              (coupling.size() == 0 || coupling.size() == dim * (dim - 1) / 2 * (n * (n + 1) / 2)),
          "the statistics do not fit the transform");
  const CmllrProblem problem{static_cast<int>(dim), count, linear.data(), inverse_quadratic.data(),
                             coupling.size() ? coupling.data() : nullptr};
  Doubles result({dim, n}, start.data());
  double* transform = result.mutable_data();
  std::vector<double> inverse = to_vector(start_inverse);
  without_gil([&] { update_cmllr_rows(problem, sweeps, transform, inverse.data()); });
  return result;
}

}  // namespace

inline void bind_transforms(py::module_& module) {
  module.def("frame_targets", &targets_of);
  module.def("regression_sums", &regression_sums);
  module.def("cmllr_rows", &cmllr_rows);
}

}  // namespace kvts
