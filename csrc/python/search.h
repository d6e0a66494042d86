// Bindings for the graph and the search.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <memory>

#include "../search/beam_search.h"
#include "lattices.h"

namespace kvts {

inline void bind_search(pybind11::module_& module) {
  namespace py = pybind11;
  using NoGil = py::call_guard<py::gil_scoped_release>;
  py::register_exception<DamagedGraph>(module, "DamagedGraph");

  py::class_<Graph>(module, "Graph")
      .def(py::init([](const std::string& path, bool constant, int64_t start, int64_t num_states, int64_t num_arcs,
                       int64_t states_at, int64_t arcs_at, const std::vector<int>& pdf_of) {
        if (!pdf_of.empty() && std::any_of(pdf_of.begin() + 1, pdf_of.end(), [](int pdf) { return pdf < 0; }))
          throw py::value_error("every transition-id needs a pdf");
        py::gil_scoped_release released;
        const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(std::fopen(path.c_str(), "rb"), &std::fclose);
        if (!file) throw DamagedGraph("it cannot be opened");
        return Graph::read(file.get(), {constant, start, num_states, num_arcs, states_at, arcs_at}, pdf_of);
      }))
      .def_property_readonly("num_states", &Graph::num_states)
      .def_property_readonly("num_arcs", [](const Graph& self) { return self.arcs.size(); })
      .def_readonly("max_input", &Graph::max_input)
      .def_readonly("max_output", &Graph::max_output)
      .def("restricted", &Graph::restricted, NoGil());

  py::class_<Lattice>(module, "Lattice")
      .def_readonly("graph", &Lattice::graph)
      .def("pdfs", [](const Lattice& self, const py::slice& frames, int pdfs) {
        size_t first, end, step, count;
        if (!frames.compute(self.num_frames(), &first, &end, &step, &count)) throw py::error_already_set();
        if (pdfs <= self.graph.max_pdf) throw py::value_error("there must be a column for each pdf");
        py::array_t<bool> result({count, static_cast<size_t>(pdfs)});
        std::fill_n(result.mutable_data(), result.size(), false);
        for (size_t t = 0; t < count; ++t) self.mark_pdfs(first + t * step, result.mutable_data(t));
        return result;
      });

  py::class_<BeamSearch>(module, "BeamSearch")
      .def(py::init<const Graph&>(), py::keep_alive<1, 2>())
      .def("start",
           [](BeamSearch& self, float beam, int max_active, int min_active, float lattice_beam, float word_penalty,
              size_t max_steps) {
             if (!(beam > 1e-6f && beam < 1e30f && 0 <= min_active && min_active < max_active))
               throw py::value_error("the beam must be positive, and max-active above min-active");
             self.start({beam, max_active, min_active}, lattice_beam, word_penalty, max_steps);
           },
           py::arg(), py::arg(), py::arg(), py::arg("lattice_beam") = 0, py::arg("word_penalty") = 0,
           py::arg("max_steps") = 0)
      .def("advance",
           [](BeamSearch& self, const py::array_t<float, py::array::c_style | py::array::forcecast>& likelihoods,
              float scale) {
             if (likelihoods.ndim() != 2 || likelihoods.shape(1) <= self.graph().max_pdf)
               throw py::value_error("the likelihoods need a column for each pdf");
             py::gil_scoped_release released;
             return self.advance(likelihoods.data(), likelihoods.shape(0), likelihoods.shape(1), scale);
           })
      .def("best_path",
           [](const BeamSearch& self) -> py::object {
             const BestPath path = self.best_path();
             if (!path.found) return py::none();
             return py::make_tuple(path.words, py::array_t<int>(path.alignment.size(), path.alignment.data()),
                                   path.cost, path.final);
           })
      .def("lattice", &BeamSearch::lattice, NoGil())
      .def("word_lattice",
           [](BeamSearch& self, double scale, size_t max_size) -> py::object {
             std::optional<WordLattice> words;
             {
               py::gil_scoped_release released;
               if (const auto states = self.state_lattice()) words = determinise(*states, scale, max_size);
             }
             if (!words) return py::none();
             return as_arrays(*words);
           })
      .def_property_readonly("num_back_pointers", &BeamSearch::num_back_pointers);
}

}  // namespace kvts
