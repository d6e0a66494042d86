// Bindings for Gaussians, likelihoods, posteriors, statistics and frames.
#include "../statistics.h"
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

}  // namespace

void bind_gaussians(py::module_& module) {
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
      .def("log_likelihoods",
           [](const Gaussians& self, const Ints& offsets, const Floats& features) {
             const Frames frames = to_frames(features, self.dim);
             const int num_pdfs = checked_num_pdfs(offsets, self);
             Floats result({frames.count, num_pdfs});
             float* out = result.mutable_data();
             {
               NoGil released;
               pdf_log_likelihoods(self, offsets.data(), num_pdfs, frames, out);
             }
             return result;
           })
      .def("posteriors",
           [](const Gaussians& self, const Floats& features, float beam) {
             const Frames frames = to_frames(features, self.dim);
             NoGil released;
             return mixture_posteriors(self, frames, beam);
           })
      .def("pdf_posteriors", [](const Gaussians& self, const Ints& offsets, const Floats& features, const Ints& frame,
                                const Ints& pdf, const Floats& weight, float beam) {
        const Frames frames = to_frames(features, self.dim);
        require(frame.size() == pdf.size() && pdf.size() == weight.size() && all_below(frame, frames.count) &&
                    all_below(pdf, checked_num_pdfs(offsets, self)),
                "each entry needs a frame of the features, a pdf of the model and a weight");
        const PdfWeights entries{frame.data(), pdf.data(), weight.data(), static_cast<int>(pdf.size())};
        NoGil released;
        return pdf_posteriors(self, offsets.data(), frames, entries, beam);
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

  module.def("smooth_corrections", [](const Floats& features, const Floats& estimates, int reach) {
    const Frames frames = to_frames(features), shape = to_frames(estimates);
    require(shape.count == frames.count && 0 < shape.dim && shape.dim <= frames.dim && 0 <= reach && reach < 1000,
            "the estimates are not of these frames, or the reach is out of range");
    Floats result({shape.count, shape.dim}, estimates.data());
    smooth_corrections(frames, shape.dim, reach, result.mutable_data());
    return result;
  });

  module.def("extreme_moments", [](const Floats& features, int column, int count, bool highest) {
    const Frames frames = to_frames(features);
    require(0 <= column && column < frames.dim && 0 < count && count <= frames.count, "no such column or so many frames");
    Floats mean(frames.dim), variance(frames.dim);
    extreme_moments(frames, column, count, highest, mean.mutable_data(), variance.mutable_data());
    return py::make_tuple(mean, variance);
  });

  module.def("add_deltas", [](const Floats& statics, int order, int window) {
    const Frames frames = to_frames(statics);
    require(0 <= order && order < 1000 && 0 < window && window < 1000, "delta order or window out of range");
    Floats result({frames.count, frames.dim * (order + 1)});
    add_deltas(frames, order, window, result.mutable_data());
    return result;
  });
}

}  // namespace kvts
