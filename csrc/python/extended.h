// Bindings for the compensation of spliced features.
#pragma once

#include "../extended.h"
#include "arrays.h"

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

// With `pdfs`, only their Gaussians are set.
Gaussians noisy_gaussians(const Extended& self, const Distortion& distortion, const Floats& values,
                          const Floats& map_rows, const Ints& offsets, const std::optional<Ints>& pdfs) {
  const int dim = distortion.basis.dim;
  const Environment environment = to_environment(values, distortion, static_cast<int>(values.size()) - 2 * dim - 1);
  const Frames maps = to_frames(map_rows, self.clean.dim);
  const int count = maps.count / (maps.dim + 1);
  const auto has_map = [count](int one) { return 0 <= one && one < count; };
  require(
      self.spread.size() == static_cast<size_t>(dim) && std::all_of(self.classes.begin(), self.classes.end(), has_map),
      "the cepstra must be the distortion model's, and each class needs a map");
  std::vector<bool> needed;
  if (pdfs) {
    require(all_below(*pdfs, checked_num_pdfs(offsets, self.clean)), "the pdfs must be the model's");
    needed = blocks_of(self.clean, {offsets.data(), nullptr, pdfs->data(), nullptr, static_cast<int>(pdfs->size())});
  }
  NoGil released;
  return adapt_extended(distortion, self, environment, maps, needed);
}

}  // namespace

inline void bind_extended(py::module_& module) {
  py::class_<Extended>(module, "Extended", py::module_local())
      .def(py::init(&make_extended))
      .def("adapt", &noisy_gaussians);
}

}  // namespace kvts
