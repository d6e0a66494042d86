// The arcs that a search took in each frame, from which a lattice is made.
#pragma once

#include <optional>

#include "graph.h"
#include "word_lattice.h"

namespace kvts {

// A graph whose states each belong to one frame. Searching it again is quick, and needs few of the pdfs.
struct Lattice {
  Graph graph;
  std::vector<uint32_t> first_states;  // of those reached after 0, 1, ... frames, and then the end

  size_t num_frames() const { return first_states.size() - 2; }
  // Sets the pdfs that its arcs have in a frame.
  void mark_pdfs(size_t frame, bool* out) const;
};

class Trellis {
 public:
  // Between the places of two tokens in their frames. `slack` is what it costs beyond the best way into `to`.
  struct Step {
    uint32_t from, to, arc;
    float slack, acoustic;  // the latter is unscaled, and only a lasting trellis has it
  };

  // It keeps the paths within `beam` of the best. With a beam of 0 it is closed. Once they take too much memory it
  // closes too, unless it has a `max_steps`: then it lasts, and narrows its beam to keep about so many.
  void start(float beam, size_t max_steps = 0);
  bool lasting() const { return open() && max_steps_ > 0; }
  bool open() const { return beam_ > 0; }
  float beam() const { return beam_; }
  // A frame has its steps from the frame before, and then those that take no input.
  Array<Step> steps;
  void end_frame(size_t first_epsilon, size_t tokens);
  // `slacks` are of ending in each token of the last frame.
  void prune(std::vector<float> slacks);
  // Either closes it. `final_costs` are those of the last frame's tokens. The start is the first token.
  Lattice as_graph(const Graph& graph, const std::vector<float>& final_costs);
  StateLattice as_state_lattice(const Graph& graph, const std::vector<float>& final_costs, float word_penalty);

 private:
  struct Frame {
    size_t epsilons, end, tokens;
  };
  std::vector<uint32_t> tokens_in_order(size_t frame, std::vector<int>& unmet) const;

  float beam_ = 0;
  size_t limit_ = 0, max_steps_ = 0;
  std::vector<Frame> frames_;
};

}  // namespace kvts
