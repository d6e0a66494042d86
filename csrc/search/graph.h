// A decoding graph as flat arrays, which any number of searches may read at once.
#pragma once

#include <cstdint>
#include <cstdio>
#include <stdexcept>

#include "array.h"

namespace kvts {

struct DamagedGraph : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// As OpenFst stores it.
struct FstArc {
  int32_t input, output;
  float weight;
  int32_t target;
};

struct SourcedArc {
  int32_t source;
  FstArc arc;
};

// Where the states and arcs of an OpenFst file lie. In a "vector" file each state is followed by its arcs.
struct FstLayout {
  bool constant;
  int64_t start, num_states, num_arcs, states_at, arcs_at;
};

class Graph {
 public:
  // What the search reads of an arc. The labels wait apart until the best path is known.
  struct Arc {
    float weight;
    uint32_t emission, target;
    static constexpr uint32_t kSaysWord = 1u << 31;      // set in `emission`, beside the pdf, if it has an output label
    static constexpr uint32_t kIntoEpsilons = 1u << 31;  // set in `target` if arcs without input leave that state
    uint32_t pdf() const { return emission & ~kSaysWord; }
    bool says_word() const { return emission & kSaysWord; }
    uint32_t state() const { return target & ~kIntoEpsilons; }
  };
  struct Labels {
    int32_t input, output;
  };
  // The state's arcs end where those of the next begin. Emitting ones come last, the cheapest first.
  struct State {
    uint32_t epsilons, emitting;
  };

  // One of the arcs, between the states of another graph.
  struct Step {
    int from, to;
    uint32_t arc;
  };

  // `pdf_of` is indexed by transition-id. Inputs beyond it get pdf 0, and show in `max_input`.
  static Graph read(std::FILE* file, const FstLayout& layout, const std::vector<int>& pdf_of);
  // It has a state for each of the `final_costs`. The arcs may come in any order.
  static Graph of_arcs(int start, const std::vector<float>& final_costs, const std::vector<SourcedArc>& arcs,
                       const std::vector<int>& pdf_of);
  // The paths that say `words`. Without any, the result has no states.
  Graph restricted(const std::vector<int>& words) const;
  // It has a state for each of the `endings`, and starts in the first. Steps from or to state -1 are left out.
  // Each state's steps must come in the order of their arcs.
  Graph made_of(const std::vector<Step>& steps, std::vector<float> endings) const;
  bool has_epsilons(int state) const { return states[state].epsilons != states[state].emitting; }
  int num_states() const { return static_cast<int>(final_costs.size()); }

  int start = 0, max_input = 0, max_output = 0, max_pdf = 0;
  Array<State> states;  // one more than there are
  std::vector<float> final_costs;
  Array<Arc> arcs;
  std::vector<Labels> labels;

 private:
  void add_state(float final_cost, std::vector<FstArc>& leaving, int64_t num_states, const std::vector<int>& pdf_of);
  void close();
};

}  // namespace kvts
