// Lattices with a word on each arc, as Kaldi's CompactLattice, and what is found in them.
#pragma once

#include <cstddef>
#include <vector>

namespace kvts {

// A lattice with an arc for each step of the search. Arcs are in the order of their sources and lead to later states.
// Paths begin in the first state and end in the last.
struct StateLattice {
  static constexpr int kEnd = -1;  // the word of the arcs into the last state, which hold the final costs
  struct Arc {
    int from, to, input, word;
    float graph, acoustic;  // costs; the latter is unscaled
  };
  std::vector<Arc> arcs;
  std::vector<int> frames;  // that come before each state
  float beam = 0;           // all the paths within so much of the best are here
};

// Its states and arcs are in the same order. The arcs into the last state have word 0.
struct WordLattice {
  struct Arc {
    int from, to, word, length;  // the last is in frames
    float graph, acoustic;
  };
  std::vector<Arc> arcs;
  std::vector<int> inputs;  // the transition-ids of each arc in turn
  float beam = 0;
};

// Each sequence of words within the lattice's beam gets one path, with the costs and the alignment of its best.
// If those take more than `max_size` numbers, the beam is narrowed until they do not.
WordLattice determinise(const StateLattice& lattice, double acoustic_scale, size_t max_size);

// What the functions below read of a word lattice: its arcs, each with one cost.
struct CostedArc {
  int from, to, word, length;
  double cost;
};
using Path = std::vector<int>;  // the numbers of its arcs

// The cheapest first.
std::vector<Path> best_paths(const std::vector<CostedArc>& arcs, size_t count);

// Makes `words` the cheapest path by a small margin, if it is within that margin of being so. Returns what to add to
// the cost of each arc.
std::vector<float> break_ties(const std::vector<CostedArc>& arcs, const std::vector<int>& words);

// The posterior probability of each word of a path, with the costs as negative log-probabilities.
std::vector<double> word_posteriors(const std::vector<CostedArc>& arcs, const Path& path);

// The path with the fewest expected word errors, as far as a descent from the cheapest path finds it.
Path least_risk_path(const std::vector<CostedArc>& arcs);

}  // namespace kvts
