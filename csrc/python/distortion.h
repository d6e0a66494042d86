// Bindings for distortion models, and the estimation and enhancement built on them.
#pragma once

#include "../enhancement.h"
#include "../estimation.h"
#include "../start.h"
#include "../training.h"
#include "arrays.h"

namespace kvts {
namespace {

Basis make_basis(const Floats& to_features, const Floats& to_channels, const Floats& cosines, const Floats& scales,
                 const Ints& first, const Ints& second, const Floats& energy_log_weights, int level_index,
                 int extra_dims) {
  const Table forward = to_table(to_features), back = to_table(to_channels), sums = to_table(cosines);
  const int dim = forward.rows, channels = forward.columns;
  require(back.rows == channels && back.columns == dim && sums.columns == channels && scales.size() == dim * dim &&
              first.size() == dim * dim && second.size() == dim * dim && all_below(first, sums.rows) &&
              all_below(second, sums.rows) && 0 <= level_index && level_index < dim - extra_dims &&
              0 <= extra_dims &&
              (energy_log_weights.size() == 0 || energy_log_weights.size() == channels - 1),
          "the tables of the basis do not fit each other");
  std::vector<Basis::Element> elements;
  for (int i = 0; i < dim; ++i)
    for (int e = i; e < dim * dim; e += dim)  // the tables are column by column
      elements.push_back({uint32_t(first.data()[e] * kLanes), uint32_t(second.data()[e] * kLanes), scales.data()[e]});
  return {dim,
          channels,
          forward,
          back,
          sums,
          elements,
          to_vector(energy_log_weights),
          level_index,
          extra_dims};
}

Distortion make_named(const std::string& name, const Basis& basis, float alpha) {
  require(mismatches().count(name), "no distortion model has that name");
  return {basis, mismatches().at(name)(alpha)};
}

Distortion make_splines(const Basis& basis, const Floats& knots, const Floats& values) {
  require(values.ndim() == 3 && values.shape(0) == basis.channels && values.shape(1) == knots.size() + 1 &&
              values.shape(2) > 2,
          "splines need a slope, an intercept and variances for each channel and segment");
  return {basis, std::make_shared<Splines>(to_vector(knots), to_vector(values), static_cast<int>(values.shape(2)) - 2)};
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

// Each block is adapted as the scoring comes to it, so the noisy model never leaves the cache.
Floats noisy_log_likelihoods(const Distortion& self, const Gaussians& clean, const Floats& values, const Ints& offsets,
                             const Floats& features, const Wanted& wanted) {
  const Environment environment = to_environment(values, self, clean);
  Linearisation line(self, environment);
  Scratch mean(clean.dim), variance(clean.dim);
  const auto terms = [&](int block, const float* origin, Vec* out) {
    line.distort(clean, block, mean.data(), variance.data());
    score_terms(*clean.log_weights.block(block), mean.data(), variance.data(), clean.dim, origin, out, 1);
  };
  return log_likelihoods(terms, clean, offsets, features, wanted);
}

Statistics expect(const Distortion& self, const Gaussians& clean, const Floats& values, const Floats& features,
                  const Labels& labels, float beam) {
  const Environment environment = to_environment(values, self, clean);
  const Observations seen = to_observations(clean, features, labels, beam);
  NoGil released;
  return gather(adapt_for(self, clean, environment, seen), seen);
}

// A distortion model with all that stays the same from one utterance's estimation to the next.
struct Estimator {
  Distortion distortion;
  Starter starter;
  UpdateOptions options;

  EnvironmentPrior prior(const Gaussians& clean, const Floats& centre, const Floats& precision) const {
    require(static_cast<size_t>(clean.dim) == options.variance_floor.size(), "the Gaussians are of other features");
    return {to_environment(centre, distortion, clean).values, to_environment(precision, distortion, clean).values};
  }
};

Estimator make_estimator(const Distortion& distortion, const Floats& loud_mean, const Floats& shape_precision,
                         const Floats& variance_floor, float ordinary_shape, bool variances, float min_occupancy) {
  const int dim = distortion.basis.dim;
  require(loud_mean.size() == dim && shape_precision.size() == dim && variance_floor.size() > 0 &&
              variance_floor.size() % dim == 0,
          "the Gaussians' dimension must be a multiple of the number of cepstra");
  return {distortion,
          {to_vector(loud_mean), to_vector(shape_precision), to_vector(variance_floor), ordinary_shape},
          {variances, min_occupancy, to_vector(variance_floor)}};
}

Floats start(const Estimator& self, const Floats& silence, int quiet, const Floats& features, int loud) {
  const int width = static_cast<int>(self.options.variance_floor.size());
  const Frames noise = to_frames(silence, width), frames = to_frames(features, width);
  require(0 < quiet && quiet <= noise.count && 0 < loud && loud <= frames.count, "there are not so many frames");
  return to_array(self.starter.start(self.distortion.basis, noise, quiet, frames, loud).values);
}

Floats maximise(const Estimator& self, const Gaussians& clean, const Floats& values, const Floats& centre,
                const Floats& precision, const Statistics& statistics) {
  Environment environment = to_environment(values, self.distortion, clean);
  const EnvironmentPrior prior = self.prior(clean, centre, precision);
  check_statistics(statistics, clean);
  without_gil([&] {
    const Moments moments = statistics.moments(self.options.min_occupancy);
    update_environment(self.distortion, clean, moments, prior, self.options, environment);
  });
  return to_array(environment.values);
}

py::tuple refine(const Estimator& self, const Gaussians& clean, const Floats& values, const Floats& centre,
                 const Floats& precision, const Floats& features, const Labels& labels, float beam, int iterations,
                 int step) {
  Environment environment = to_environment(values, self.distortion, clean);
  EnvironmentPrior prior = self.prior(clean, centre, precision);
  Observations seen = to_observations(clean, features, labels, beam);
  require(step == 1 || (step > 1 && !labels), "only frames without labels can be skipped");
  for (float& value : prior.precision) value /= static_cast<float>(step);  // as the frames' own weight is
  const auto history = without_gil([&] {
    const std::vector<float> taken = step > 1 ? seen.frames.every(step) : std::vector<float>();
    if (step > 1) seen.frames = {taken.data(), static_cast<int>(taken.size() / clean.dim), clean.dim};
    return refine_environment(self.distortion, clean, seen, prior, self.options, iterations, environment);
  });
  return py::make_tuple(to_array(environment.values), history);
}

std::vector<double> fits(const Distortion& self, const Gaussians& clean, const Floats& values, const Floats& features,
                         int step, const Floats& channels) {
  const Environment environment = to_environment(values, self, clean);
  const Frames frames = to_frames(features, clean.dim), others = to_frames(channels, environment.dim);
  require(step > 0 && frames.count > 0, "there must be frames to compare on");
  NoGil released;
  const std::vector<float> taken = frames.every(step);
  return compare_fits(self, clean, environment, {taken.data(), static_cast<int>(taken.size() / clean.dim), clean.dim}, others);
}

Floats enhanced(const Distortion& self, const Gaussians& clean, const Floats& values, const Floats& features,
                const Labels& labels, float beam, int order, int reach, const Gaussians* adapted,
                bool deltas) {
  const Environment environment = to_environment(values, self, clean);
  const Observations seen = to_observations(clean, features, labels, beam);
  require(0 <= reach && reach < 1000, "the reach of the smoothing is out of range");
  require(!adapted || (adapted->count == clean.count && adapted->dim == clean.dim), "those are other Gaussians");
  const int width = deltas ? clean.dim : environment.dim;
  Floats result({seen.frames.count, width});
  float* out = result.mutable_data();
  without_gil([&] { enhance(self, clean, environment, seen, order, reach, width, out, adapted); });
  return result;
}

}  // namespace

inline void bind_distortion(py::module_& module) {
  py::class_<Basis>(module, "Basis", py::module_local())
      .def(py::init(&make_basis), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(),
           py::arg("extra_dims") = 0);

  py::class_<Distortion>(module, "Distortion", py::module_local())
      .def_static("named", &make_named)
      .def_static("vts", [](const Basis& basis, float alpha) { return make_named("vts", basis, alpha); })
      .def_static("unscented", [](const Basis& basis, float alpha) { return make_named("unscented", basis, alpha); })
      .def_static("lsi", &make_splines)
      .def("faded",
           [](const Distortion& self, float share) {
             return Distortion{self.basis, std::make_shared<Faded>(self.mismatch, share)};
           })
      .def("compare_fits", &fits)
      .def("model_derivatives", &model_derivatives)
      .def("spline_derivatives", &spline_derivatives)
      .def("adapt",
           [](const Distortion& self, const Gaussians& clean, const Floats& values) {
             const Environment environment = to_environment(values, self, clean);
             NoGil released;
             return adapt(self, clean, environment);
           })
      .def("jacobians",
           [](const Distortion& self, const Gaussians& clean, const Floats& values) {
             const Environment environment = to_environment(values, self, clean);
             return to_array(jacobians(self, clean, environment))
                 .reshape({clean.count, environment.dim, environment.dim});
           })
      .def("log_likelihoods", &noisy_log_likelihoods)
      .def("expect", &expect)
      .def("enhance", &enhanced, py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(),
           py::arg("adapted") = nullptr, py::arg("deltas") = false);

  py::class_<Estimator>(module, "Estimator", py::module_local())
      .def(py::init(&make_estimator))
      .def("start", &start)
      .def("maximise", &maximise)
      .def("refine", &refine, py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(),
           py::arg("step") = 1);
}

}  // namespace kvts
