// Bindings for distortion models, and the estimation and enhancement built on them.
#include "../enhancement.h"
#include "../estimation.h"
#include "../training.h"
#include "arrays.h"

namespace kvts {
namespace {

Table to_table(const Floats& array) {
  const Frames shape = to_frames(array);
  require(array.size() > 0, "a table cannot be empty");
  return {shape.count, shape.dim, to_vector(array)};
}

Basis make_basis(const Floats& to_features, const Floats& to_channels, const Floats& cosines, const Floats& scales,
                 const Ints& first, const Ints& second, const Floats& energy_log_weights, int level_index) {
  const Table forward = to_table(to_features), back = to_table(to_channels), sums = to_table(cosines);
  const int dim = forward.rows, channels = forward.columns;
  require(back.rows == channels && back.columns == dim && sums.columns == channels && scales.size() == dim * dim &&
              first.size() == dim * dim && second.size() == dim * dim && all_below(first, sums.rows) &&
              all_below(second, sums.rows) && 0 <= level_index && level_index < dim &&
              (energy_log_weights.size() == 0 || energy_log_weights.size() == channels - 1),
          "the tables of the basis do not fit each other");
  return {dim, channels, forward, back, sums, to_vector(scales), to_vector(first), to_vector(second),
          to_vector(energy_log_weights), level_index};
}

Distortion make_splines(const Basis& basis, const Floats& knots, const Floats& values) {
  require(values.ndim() == 3 && values.shape(0) == basis.channels && values.shape(1) == knots.size() + 1 &&
              values.shape(2) > 2,
          "splines need a slope, an intercept and variances for each channel and segment");
  return {basis, std::make_shared<Splines>(to_vector(knots), to_vector(values), static_cast<int>(values.shape(2)) - 2)};
}

Gaussians adapt_pdfs(const Distortion& self, const Gaussians& clean, const Floats& values, const Ints& offsets,
                     const Ints& pdfs) {
  const Environment environment = to_environment(values, self, clean);
  require(all_below(pdfs, checked_num_pdfs(offsets, clean)), "each pdf must be one of the model's");
  NoGil released;
  std::vector<bool> needed(clean.blocks());
  for (py::ssize_t i = 0; i < pdfs.size(); ++i) {
    const int* range = offsets.data() + pdfs.data()[i];
    std::fill(needed.begin() + range[0] / kLanes, needed.begin() + blocks_for(range[1]), true);
  }
  return adapt(self, clean, environment, needed);
}

void check_statistics(const Statistics& statistics, const Gaussians& clean) {
  require(statistics.num_gaussians == clean.count && statistics.dim == clean.dim,
          "the statistics are for other Gaussians");
}

py::tuple model_derivatives(const Distortion& self, const Gaussians& clean, const Floats& values,
                            const Statistics& statistics) {
  const Environment environment = to_environment(values, self, clean);
  check_statistics(statistics, clean);
  const Moments moments = without_gil([&] { return statistics.moments(0); });
  const ModelDerivatives sums = without_gil([&] { return differentiate_model(self, clean, environment, moments); });
  return py::make_tuple(to_array(moments.ids), to_array(moments.occupancy), to_array(sums.by_mean),
                        to_array(sums.curvature), to_array(sums.by_variance), to_array(sums.variance_information));
}

py::array spline_derivatives(const Distortion& self, const Gaussians& clean, const Floats& values,
                             const Statistics& statistics) {
  const Environment environment = to_environment(values, self, clean);
  check_statistics(statistics, clean);
  const auto* splines = dynamic_cast<const Splines*>(self.mismatch.get());
  require(splines != nullptr, "this distortion model has no splines");
  const auto sums =
      without_gil([&] { return differentiate_splines(self, *splines, clean, environment, statistics.moments(0)); });
  return to_array(sums).reshape({self.basis.channels, splines->segments, 3 + splines->streams});
}

py::tuple update(const Distortion& self, const Gaussians& clean, const Floats& start, const Statistics& statistics,
                 const Floats& centre, const Floats& precision, const Floats& variance_floor, bool variances,
                 float min_occupancy) {
  Environment environment = to_environment(start, self, clean);
  const EnvironmentPrior prior{to_environment(centre, self, clean).values,
                               to_environment(precision, self, clean).values};
  check_statistics(statistics, clean);
  require(variance_floor.size() == clean.dim, "the variance floor is for other Gaussians");
  const UpdateOptions options{variances, to_vector(variance_floor)};
  const auto auxiliaries = without_gil(
      [&] { return update_environment(self, clean, statistics.moments(min_occupancy), prior, options, environment); });
  return py::make_tuple(to_array(environment.values), auxiliaries);
}

Floats enhance(const Distortion& self, const Gaussians& clean, const Gaussians& noisy, const Floats& values,
               const Posteriors& posteriors, const Floats& features, int order) {
  const Environment environment = to_environment(values, self, clean);
  const Frames frames = to_frames(features, clean.dim);
  require(noisy.count == clean.count && noisy.dim == clean.dim && posteriors.num_gaussians == clean.count &&
              posteriors.num_frames == frames.count,
          "the Gaussians, posteriors and frames do not belong together");
  Floats result({frames.count, environment.dim});
  float* out = result.mutable_data();
  {
    NoGil released;
    if (order == 0) enhance_order0(clean, noisy, posteriors, frames, environment.dim, out);
    else enhance_order1(clean, noisy, jacobians(self, clean, environment), posteriors, frames, environment.dim, out);
  }
  return result;
}

}  // namespace

void bind_distortion(py::module_& module) {
  py::class_<Basis>(module, "Basis", py::module_local()).def(py::init(&make_basis));

  py::class_<Distortion>(module, "Distortion", py::module_local())
      .def_static("vts",
                  [](const Basis& basis, float alpha) {
                    return Distortion{basis, std::make_shared<PhaseSensitive>(alpha)};
                  })
      .def_static("unscented",
                  [](const Basis& basis, float alpha) { return Distortion{basis, std::make_shared<Unscented>(alpha)}; })
      .def_static("lsi", &make_splines)
      .def("model_derivatives", &model_derivatives)
      .def("spline_derivatives", &spline_derivatives)
      .def("adapt",
           [](const Distortion& self, const Gaussians& clean, const Floats& values) {
             const Environment environment = to_environment(values, self, clean);
             NoGil released;
             return adapt(self, clean, environment);
           })
      .def("adapt_pdfs", &adapt_pdfs)
      .def("jacobians",
           [](const Distortion& self, const Gaussians& clean, const Floats& values) {
             const Environment environment = to_environment(values, self, clean);
             return to_array(jacobians(self, clean, environment)).reshape({clean.count, environment.dim, environment.dim});
           })
      .def("update_environment", &update)
      .def("enhance", &enhance);
}

}  // namespace kvts
