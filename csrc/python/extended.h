// Bindings for the compensation of spliced features.
#pragma once

#include "../extended.h"
#include "transforms.h"

namespace kvts {
namespace {

Extended make_extended(const Gaussians& clean, const Floats& spliced, const Floats& spread, const Floats& projection,
                       const Ints& classes) {
  const Frames rows = to_frames(spliced);
  const Table table = to_table(projection);
  require(rows.count == clean.count && classes.size() == clean.count && table.rows == clean.dim &&
              table.columns == rows.dim && spread.size() > 0 && rows.dim % spread.size() == 0,
          "each Gaussian needs a class, and a mean in whole frames that the projection takes");
  Extended model{clean, {rows.count, rows.dim}, to_vector(spread), table, to_vector(classes)};
  model.spliced.pack(rows.data);
  return model;
}

Gaussians noisy_gaussians(const Extended& self, const Distortion& distortion, const Floats& values,
                          const Floats& map_rows, const std::vector<bool>& needed) {
  const int dim = distortion.basis.dim;
  const Environment environment = to_environment(values, distortion, static_cast<int>(values.size()) - 2 * dim - 1);
  const Frames maps = to_frames(map_rows, self.clean.dim);
  const int count = maps.count / (maps.dim + 1);
  const auto has_map = [count](int one) { return 0 <= one && one < count; };
  require(
      self.spread.size() == static_cast<size_t>(dim) && std::all_of(self.classes.begin(), self.classes.end(), has_map),
      "the cepstra must be the distortion model's, and each class needs a map");
  NoGil released;
  return adapt_extended(distortion, self, environment, maps, needed);
}

// The noisy Gaussians of the labels' pdfs, and the posteriors under them.
std::pair<Gaussians, Posteriors> along(const Extended& self, const Distortion& distortion, const Floats& values,
                                       const Floats& maps, const Floats& features, const Labels& labels, float beam) {
  const Observations seen = to_observations(self.clean, features, labels, beam);
  require(seen.pdfs.has_value(), "the frames need labels");
  Gaussians noisy = noisy_gaussians(self, distortion, values, maps, blocks_of(self.clean, *seen.pdfs));
  Posteriors posteriors = without_gil([&] { return pdf_posteriors(noisy, seen.frames, *seen.pdfs, beam); });
  return {std::move(noisy), std::move(posteriors)};
}

py::tuple noisy_targets(const Extended& self, const Distortion& distortion, const Floats& values, const Floats& maps,
                        const Floats& features, const Labels& labels, float beam) {
  const auto [noisy, posteriors] = along(self, distortion, values, maps, features, labels, beam);
  return targets_of(noisy, posteriors);
}

py::tuple noisy_moments(const Extended& self, const Distortion& distortion, const Floats& values, const Floats& maps,
                        const Floats& features, const Labels& labels, float beam) {
  const auto found = along(self, distortion, values, maps, features, labels, beam);
  Statistics statistics(self.clean.count, self.clean.dim);
  const Frames frames = to_frames(features);
  const Moments moments = without_gil([&] { return statistics.add(found.second, frames), statistics.moments(0); });
  const Gaussians used = found.first.select(moments.ids);
  return py::make_tuple(to_array(used.means), to_array(used.variances), to_array(moments.occupancy),
                        to_array(moments.means));
}

}  // namespace

inline void bind_extended(py::module_& module) {
  py::class_<Extended>(module, "Extended", py::module_local())
      .def(py::init(&make_extended))
      .def("adapt", [](const Extended& self, const Distortion& distortion, const Floats& values,
                       const Floats& maps) { return noisy_gaussians(self, distortion, values, maps, {}); })
      .def("frame_targets", &noisy_targets)
      .def("moments", &noisy_moments);
}

}  // namespace kvts
