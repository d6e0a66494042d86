// Bindings for the statistics and the solver of linear transforms.
#pragma once

#include "../classification_loss.h"
#include "../symmetric.h"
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

py::tuple solved_sums(const Doubles& first, const Doubles& second, double weight, const Doubles& rows) {
  require(rows.ndim() == 2 && rows.shape(1) < 1000 && first.size() == rows.size() * rows.shape(1) &&
              second.size() == first.size(),
          "each row needs two square matrices");
  Doubles result({rows.shape(0), rows.shape(1)}, rows.data());
  double* out = result.mutable_data();
  const int count = static_cast<int>(rows.shape(0)), n = static_cast<int>(rows.shape(1));
  const double log_determinant =
      without_gil([&] { return solve_sums(first.data(), second.data(), weight, count, n, out); });
  return py::make_tuple(result, log_determinant);
}

// Where each run of one label starts, each frame's run, and each run's mean frame.
py::tuple runs_of(const Ints& labels, const Floats& features) {
  const Frames frames = to_frames(features);
  require(labels.size() == frames.count, "each frame needs a label");
  std::vector<int> starts, run(frames.count);
  for (int t = 0; t < frames.count; ++t) {
    if (t == 0 || labels.data()[t] != labels.data()[t - 1]) starts.push_back(t);
    run[t] = static_cast<int>(starts.size()) - 1;
  }
  Floats means({static_cast<int>(starts.size()), frames.dim});
  stretch_means(frames, starts, means.mutable_data());
  return py::make_tuple(to_array(starts), to_array(run), means);
}

py::tuple loss_of(const Gaussians& gaussians, const Ints& offsets, const Floats& features, const Ints& pdfs,
                 const Floats& weights, const Ints& lists, const Ints& starts, const Ints& competitors,
                 const Floats& chances, float slope, float min_share, float beam) {
  const Frames frames = to_frames(features, gaussians.dim);
  const int num_pdfs = checked_num_pdfs(offsets, gaussians);
  require(pdfs.size() == frames.count && weights.size() == frames.count && lists.size() == frames.count &&
              all_below(pdfs, num_pdfs) && all_below(lists, starts.size() - 1),
          "each token needs a pdf of the model, a weight and a list of competitors");
  require(all_below(starts, competitors.size() + 1) && all_below(competitors, num_pdfs) && chances.size() == competitors.size(),
          "each competitor needs a pdf of the model and a chance");
  const Tokens tokens{frames,         pdfs.data(),    lists.data(), starts.data(), competitors.data(),
                        weights.data(), chances.data(), slope,        min_share,     beam};
  Doubles statistics = zeros<double>({gaussians.count, 2 * gaussians.dim + 1});
  double* out = statistics.mutable_data();
  return py::make_tuple(without_gil([&] { return classification_loss(gaussians, offsets.data(), tokens, out); }), statistics);
}

}  // namespace

inline void bind_transforms(py::module_& module) {
  module.def("frame_targets", &targets_of);
  module.def("regression_sums", &regression_sums);
  module.def("cmllr_rows", &cmllr_rows);
  module.def("solve_sums", &solved_sums);
  module.def("runs", &runs_of);
  module.def("classification_loss", &loss_of);
}

}  // namespace kvts
