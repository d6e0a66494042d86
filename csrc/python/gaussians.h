// Bindings for Gaussians, likelihoods, posteriors, statistics and frames.
#pragma once

#include "../trajectory.h"
#include "arrays.h"

namespace kvts {
namespace {

Gaussians make_gaussians(const Floats& log_weights, const Floats& means, const Floats& variances) {
  const Frames rows = to_frames(means);
  require(rows.count > 0 && rows.dim > 0 && log_weights.size() == rows.count &&
              to_frames(variances, rows.dim).count == rows.count,
          "weights, means and variances must describe the same Gaussians, at least one");
  Gaussians gaussians(rows.count, rows.dim);
  gaussians.log_weights.pack(log_weights.data());
  gaussians.means.pack(means.data());
  gaussians.variances.pack(variances.data());
  return gaussians;
}

Gaussians selected(const Gaussians& self, const Ints& ids) {
  require(all_below(ids, self.count), "there is no such Gaussian");
  return self.select(to_vector(ids));
}

Gaussians with_means(const Gaussians& self, const Floats& transform) {
  const Table table = to_table(transform);
  require(table.rows == self.dim && table.columns == self.dim + 1, "a transform is dim by dim + 1");
  NoGil released;
  return self.with_means(table);
}

}  // namespace

inline void bind_gaussians(py::module_& module) {
  py::class_<Posteriors>(module, "Posteriors", py::module_local())
      .def_readonly("log_likelihood", &Posteriors::log_likelihood)
      .def("entries", [](const Posteriors& self) {
        return py::make_tuple(to_array(self.frame), to_array(self.gaussian), to_array(self.weight));
      });

  py::class_<Gaussians>(module, "Gaussians", py::module_local())
      .def(py::init(&make_gaussians))
      .def_readonly("count", &Gaussians::count)
      .def_readonly("dim", &Gaussians::dim)
      .def("means", [](const Gaussians& self) { return to_array(self.means); })
      .def("variances", [](const Gaussians& self) { return to_array(self.variances); })
      .def("select", &selected)
      .def("with_means", &with_means)
      .def("log_likelihoods",
           [](const Gaussians& self, const Ints& offsets, const Floats& features, const Wanted& wanted) {
             return log_likelihoods(terms_of(self), self, offsets, features, wanted);
           },
           py::arg(), py::arg(), py::arg("wanted") = py::none())
      .def("posteriors",
           [](const Gaussians& self, const Floats& features, const Labels& labels, float beam) {
             const Observations seen = to_observations(self, features, labels, beam);
             NoGil released;
             return seen.pdfs ? pdf_posteriors(self, seen.frames, *seen.pdfs, beam)
                              : mixture_posteriors(self, seen.frames, beam);
           })
      .def("gather", [](const Gaussians& self, const Floats& features, const Labels& labels, float beam) {
        const Observations seen = to_observations(self, features, labels, beam);
        NoGil released;
        return gather(self, seen);
      });

  py::class_<Statistics>(module, "Statistics", py::module_local())
      .def(py::init([](const Gaussians& gaussians) { return Statistics(gaussians.count, gaussians.dim); }))
      .def_readonly("log_likelihood", &Statistics::log_likelihood)
      .def("add",
           [](Statistics& self, const Posteriors& posteriors, const Floats& features) {
             const Frames frames = to_frames(features, self.dim);
             require(posteriors.num_frames == frames.count && posteriors.num_gaussians == self.num_gaussians,
                     "the posteriors are for other frames or other Gaussians");
             NoGil released;
             self.add(posteriors, frames);
           })
      .def("moments", [](const Statistics& self) {
        const Moments moments = self.moments(0);
        return py::make_tuple(to_array(moments.ids), to_array(moments.occupancy).reshape({moments.count()}),
                              to_array(moments.means), to_array(moments.variances));
      });

  module.def("add_deltas", [](const Floats& statics, int order, int window) {
    const Frames frames = to_frames(statics);
    require(0 <= order && order < 1000 && 0 < window && window < 1000, "delta order or window out of range");
    Floats result({frames.count, frames.dim * (order + 1)});
    add_deltas(frames, order, window, result.mutable_data());
    return result;
  });
  module.def("fit_statics", [](const Floats& features, const Floats& corrected, const Floats& weights, int window,
                               int reach) {
    const Frames frames = to_frames(features), estimates = to_frames(corrected), streams = to_frames(weights);
    require(estimates.count == frames.count && estimates.dim == frames.dim && weights.size() == frames.dim &&
                frames.dim > 0,
            "the corrected frames and the weights must have the features' columns");
    require(std::all_of(streams.data, streams.data + frames.dim, [](float w) { return w > 0; }),
            "the weights must be positive");
    require(0 < window && window < 1000 && streams.count < 1000 && 0 <= reach && reach < 1000,
            "delta order, window or smoothing out of range");
    Floats result({frames.count, streams.dim});
    float* out = result.mutable_data();
    without_gil([&] {
      fit_statics(frames, estimates, streams.data, streams.dim, window, out);
      if (reach) smooth_corrections(frames, streams.dim, reach, out);
    });
    return result;
  });
}

}  // namespace kvts
