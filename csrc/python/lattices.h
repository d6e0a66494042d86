// Bindings for word lattices, which Python holds as arrays.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <cmath>

#include "../search/word_lattice.h"

namespace kvts {

template <class T>
using Given = pybind11::array_t<T, pybind11::array::c_style | pybind11::array::forcecast>;

// Rows of source, target, word and length; rows of graph and acoustic cost; the transition-ids; and the beam.
inline pybind11::tuple as_arrays(const WordLattice& lattice) {
  namespace py = pybind11;
  const size_t count = lattice.arcs.size();
  py::array_t<int> arcs({count, size_t{4}});
  py::array_t<float> costs({count, size_t{2}});
  int* numbers = arcs.mutable_data();
  float* values = costs.mutable_data();
  for (const WordLattice::Arc& arc : lattice.arcs) {
    for (const int number : {arc.from, arc.to, arc.word, arc.length}) *numbers++ = number;
    for (const float value : {arc.graph, arc.acoustic}) *values++ = value;
  }
  return py::make_tuple(arcs, costs, py::array_t<int>(lattice.inputs.size(), lattice.inputs.data()), lattice.beam);
}

// A lattice's arcs with one cost each, checked so that any walk from the first state ends in the last.
struct CostedLattice {
  CostedLattice(const Given<int>& rows, const Given<double>& costs) {
    const auto require = [](bool holds) {
      if (!holds)
        throw pybind11::value_error("these are not the arcs and costs of a lattice whose states are in order");
    };
    require(rows.ndim() == 2 && rows.shape(1) == 4 && rows.shape(0) > 0 && costs.size() == rows.shape(0));
    const int end = rows.at(rows.shape(0) - 1, 0) + 1;
    require(0 < end && end <= rows.shape(0));
    std::vector<int64_t> frames(end + 1, -1);
    frames[0] = 0;
    for (pybind11::ssize_t a = 0; a < rows.shape(0); ++a) {
      const int* row = rows.data(a);
      const CostedArc arc{row[0], row[1], row[2], row[3], costs.data()[a]};
      require(a ? arc.from == arcs.back().from || arc.from == arcs.back().from + 1 : arc.from == 0);
      require(arc.from < arc.to && arc.to <= end && arc.length >= 0 && std::isfinite(arc.cost) &&
              frames[arc.from] >= 0);
      const int64_t frame = frames[arc.from] + arc.length;
      require(frame <= INT32_MAX && (frames[arc.to] < 0 || frames[arc.to] == frame));
      frames[arc.to] = frame;
      arcs.push_back(arc);
    }
  }
  std::vector<CostedArc> arcs;
};

inline void bind_lattices(pybind11::module_& module) {
  namespace py = pybind11;
  using NoGil = py::call_guard<py::gil_scoped_release>;
  py::class_<CostedLattice>(module, "CostedLattice")
      .def(py::init<const Given<int>&, const Given<double>&>())
      .def(
          "best_paths", [](const CostedLattice& self, size_t count) { return best_paths(self.arcs, count); }, NoGil())
      .def(
          "least_risk_path", [](const CostedLattice& self) { return least_risk_path(self.arcs); }, NoGil())
      .def("break_ties",
           [](const CostedLattice& self, const std::vector<int>& words) {
             const std::vector<float> added = break_ties(self.arcs, words);
             return py::array_t<float>(added.size(), added.data());
           })
      .def("word_posteriors", [](const CostedLattice& self, const Path& path) {
        int state = 0;
        for (const int a : path) {
          if (self.arcs.at(a).from != state) throw py::value_error("these arcs do not make a path");
          state = self.arcs[a].to;
        }
        py::gil_scoped_release released;
        return word_posteriors(self.arcs, path);
      });
}

}  // namespace kvts
