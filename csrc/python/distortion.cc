// Bindings for distortion models, and the estimation and enhancement built on them.
#include "../enhancement.h"
#include "../estimation.h"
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

py::tuple update(const Distortion& self, const Gaussians& clean, const Floats& start, const Statistics& statistics,
                 const Floats& centre, const Floats& precision, const Floats& variance_floor, bool variances,
                 float min_occupancy) {
  Environment environment = to_environment(start, self, clean);
  const EnvironmentPrior prior{to_environment(centre, self, clean).values,
                               to_environment(precision, self, clean).values};
  require(statistics.num_gaussians == clean.count && statistics.dim == clean.dim && variance_floor.size() == clean.dim,
          "the statistics or the variance floor are for other Gaussians");
  const UpdateOptions options{variances, to_vector(variance_floor)};
  std::pair<double, double> auxiliaries;
  {
    NoGil released;
    auxiliaries = update_environment(self, clean, statistics.moments(min_occupancy), prior, options, environment);
  }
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
      .def("adapt",
           [](const Distortion& self, const Gaussians& clean, const Floats& values) {
             const Environment environment = to_environment(values, self, clean);
             NoGil released;
             return adapt(self, clean, environment);
           })
      .def("jacobians",
           [](const Distortion& self, const Gaussians& clean, const Floats& values) {
             const Environment environment = to_environment(values, self, clean);
             return to_array(jacobians(self, clean, environment)).reshape({clean.count, environment.dim, environment.dim});
           })
      .def("update_environment", &update)
      .def("enhance", &enhance);
}

}  // namespace kvts
