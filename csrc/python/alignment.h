// Bindings for making the graph of a transcript, and the model of any speech that such a graph falls back on.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <cmath>
#include <cstring>
#include <numeric>

#include "../search/expansion.h"

namespace kvts::alignment {

namespace py = pybind11;
template <class T>
using Input = py::array_t<T, py::array::c_style | py::array::forcecast>;

inline void require(bool holds, const char* message) {
  if (!holds) throw py::value_error(message);
}

template <class T>
std::vector<T> to_vector(const Input<T>& array) {
  return {array.data(), array.data() + array.size()};
}

// From a structured array that has the layout of T.
template <class T>
std::vector<T> to_records(const py::array& array) {
  require(array.ndim() == 1 && array.itemsize() == sizeof(T) && array.flags() & py::array::c_style,
          "the arcs must be a plain array of records");
  std::vector<T> records(array.size());
  if (array.size()) std::memcpy(records.data(), array.data(), array.nbytes());
  return records;
}

inline Graph graph_of_arcs(int start, const Input<float>& final_costs, const py::array& arcs, const Input<int>& pdf_of) {
  const std::vector<int> pdfs = to_vector(pdf_of);
  require(pdfs.empty() || std::all_of(pdfs.begin() + 1, pdfs.end(), [](int pdf) { return pdf >= 0; }),
          "every transition-id needs a pdf");
  return Graph::of_arcs(start, to_vector(final_costs), to_records<SourcedArc>(arcs), pdfs);
}

inline py::tuple arcs_of_graph(const Graph& graph) {
  std::vector<SourcedArc> arcs;
  for (int s = 0; s < graph.num_states(); ++s)
    for (uint32_t a = graph.states[s].epsilons; a < graph.states[s + 1].epsilons; ++a) {
      const auto target = static_cast<int>(graph.arcs[a].state());
      arcs.push_back({s, {graph.labels[a].input, graph.labels[a].output, graph.arcs[a].weight, target}});
    }
  return py::make_tuple(graph.start, py::array_t<float>(graph.final_costs.size(), graph.final_costs.data()),
                        py::bytes(reinterpret_cast<const char*>(arcs.data()), arcs.size() * sizeof(SourcedArc)));
}

inline Tree make_tree(int width, int centre, int root, const Input<int>& keys, const Input<int>& otherwise,
                      const Input<int>& offsets, const Input<int>& values, const Input<int>& children) {
  Tree tree{width, centre, root, to_vector(keys), to_vector(otherwise), to_vector(offsets), to_vector(values),
            to_vector(children)};
  const int size = static_cast<int>(tree.keys.size());
  require(0 <= centre && centre < width && root < size && otherwise.size() == size && offsets.size() == size + 1 &&
              values.size() == children.size() && tree.offsets[0] == 0 && tree.offsets[size] == values.size() &&
              std::is_sorted(tree.offsets.begin(), tree.offsets.end()),
          "the tree's arrays do not fit each other");
  for (int node = 0; node < size; ++node) {
    const auto later = [&](int child) { return child < 0 || (node < child && child < size); };
    const auto first = tree.children.begin();
    require(tree.keys[node] < width && later(tree.otherwise[node]) &&
                std::all_of(first + tree.offsets[node], first + tree.offsets[node + 1], later),
            "a node of the tree has an impossible key or child");
  }
  return tree;
}

using Topologies = std::map<int, std::vector<std::tuple<int, int, std::vector<int>>>>;

inline Hmms make_hmms(const Tree& tree, int num_pdfs, const Topologies& topologies, const Input<int>& tuples,
                      const Input<float>& costs) {
  require(tuples.ndim() == 2 && tuples.shape(1) == 4, "the tuples need four columns");
  require(!topologies.empty() && topologies.begin()->first > 0, "phones count from 1");
  if (!can_expand(tree, topologies.rbegin()->first)) throw UnknownContext("the tree's context is too wide");
  Hmms hmms{tree, num_pdfs, {}, {}, {-1}, to_vector(costs)};
  for (const auto& [phone, states] : topologies)
    for (const auto& [forward, self_loop, targets] : states) hmms.topologies[phone].push_back({forward, self_loop, targets});
  for (py::ssize_t row = 0; row < tuples.shape(0); ++row) {
    const int phone = tuples.at(row, 0), state = tuples.at(row, 1);
    const int forward = tuples.at(row, 2), self_loop = tuples.at(row, 3);
    require(std::min(forward, self_loop) >= 0 && std::max(forward, self_loop) < num_pdfs, "every state needs a pdf");
    hmms.first_ids[{phone, state, forward, self_loop}] = static_cast<int>(hmms.pdf_of.size());
    for (const int to : hmms.topologies.at(phone).at(state).targets) hmms.pdf_of.push_back(to == state ? self_loop : forward);
  }
  require(hmms.pdf_of.size() == hmms.costs.size() && hmms.costs.size() > 1, "every transition-id needs a cost");
  return hmms;
}

inline py::tuple compile(const Hmms& hmms, const Speller& speller, const py::array& word_arcs,
                         const Input<float>& final_costs, int inner_label, int silence, int label_stride) {
  const std::vector<WordArc> arcs = to_records<WordArc>(word_arcs);
  const std::vector<float> endings = to_vector(final_costs);
  const auto inside = [&](int state) { return 0 <= state && state < final_costs.size(); };
  require(inside(0) && (!silence || hmms.topologies.count(silence)), "it needs a start, and a silence of the model's");
  for (const WordArc& arc : arcs) {
    require(inside(arc.source) && inside(arc.target), "an arc leaves the graph");
    require((arc.label + int64_t{2}) * label_stride < INT32_MAX, "a label is too large");
  }
  Expansion found;
  {
    py::gil_scoped_release released;
    PhoneGraph phones = speller.spell(arcs, endings, inner_label);
    if (label_stride) phones.add_phones_to_labels(label_stride);
    found = expand(phones, hmms, silence);
  }
  py::array_t<int> uses({found.uses.size(), size_t{2}});
  if (uses.size()) std::memcpy(uses.mutable_data(), found.uses.data(), uses.nbytes());
  return py::make_tuple(std::move(found.graph), uses);
}

// Viterbi's recursion through a loop of phones, each a chain of states, over frames x pdfs of log-likelihoods.
// Each state has one of `pdfs`. Only a phone's first state has a finite cost in `entries`.
// `scores` are those of the states before these frames, less the best, and are brought up to date.
// It returns what each frame adds to the best score, and the state that then has it.
inline py::tuple advance_loop(const Input<float>& likelihoods, const Input<int>& pdfs, const Input<float>& entries,
                              py::array_t<float, py::array::c_style> scores) {
  require(likelihoods.ndim() == 2 && pdfs.size() && pdfs.size() == entries.size() &&
              scores.size() == entries.size() && entries.data()[0] < INFINITY,
          "each state needs a pdf, an entry and a score, and the first must begin a phone");
  const py::ssize_t frames = likelihoods.shape(0), width = likelihoods.shape(1), states = pdfs.size();
  const int* pdf = pdfs.data();
  require(std::all_of(pdf, pdf + pdfs.size(), [&](int p) { return 0 <= p && p < width; }), "a pdf has no column");
  py::array_t<float> gains(frames);
  py::array_t<int> leaders(frames);
  float *gain = gains.mutable_data(), *score = scores.mutable_data();
  int* leader = leaders.mutable_data();
  const float *row = likelihoods.data(), *entry = entries.data();
  {
    py::gil_scoped_release released;
    std::vector<py::ssize_t> ends;
    for (py::ssize_t s = 0; s < states; ++s)
      if (s + 1 == states || entry[s + 1] < INFINITY) ends.push_back(s);
    for (py::ssize_t t = 0; t < frames; ++t, row += width) {
      float ended = -INFINITY, best = -INFINITY;
      for (const py::ssize_t s : ends) ended = std::max(ended, score[s]);
      for (py::ssize_t s = states; s-- > 0;) {
        score[s] = row[pdf[s]] + std::max(score[s], entry[s] < INFINITY ? ended - entry[s] : score[s - 1]);
        best = std::max(best, score[s]);
      }
      leader[t] = static_cast<int>(std::find(score, score + states - 1, best) - score);
      gain[t] = best;
      for (py::ssize_t s = 0; s < states; ++s) score[s] -= best;
    }
  }
  return py::make_tuple(gains, leaders);
}

inline void bind(py::module_& module) {
  py::register_exception<UnknownContext>(module, "UnknownContext");
  module.def("graph_of_arcs", &graph_of_arcs);
  module.def("arcs_of_graph", &arcs_of_graph);
  module.def("advance_loop", &advance_loop, py::arg(), py::arg(), py::arg(), py::arg().noconvert());
  py::class_<Speller>(module, "Speller")
      .def(py::init<const Graph&>(), py::keep_alive<1, 2>())
      .def("words", &Speller::words)
      .def("first_phone", &Speller::first_phone);
  py::class_<Tree>(module, "TreeWalker").def(py::init(&make_tree));
  py::class_<Hmms>(module, "Hmms").def(py::init(&make_hmms)).def("compile", &compile);
}

}  // namespace kvts::alignment
