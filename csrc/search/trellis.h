// The arcs that a search took in each frame, from which a lattice is made.
#pragma once

#include <optional>

#include "graph.h"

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
    float slack;
  };

  // It keeps the paths within `beam` of the best. With a beam of 0, or once they take too much memory, it is closed.
  void start(float beam);
  bool open() const { return beam_ > 0; }
  float beam() const { return beam_; }
  // A frame has its steps from the frame before, and then those that take no input.
  Array<Step> steps;
  void end_frame(size_t first_epsilon, size_t tokens);
  // `final_costs` and `slacks` are of ending in each token of the last frame. The start is the first token.
  std::optional<Lattice> finish(const Graph& graph, const std::vector<float>& final_costs, std::vector<float> slacks);

 private:
  struct Frame {
    size_t epsilons, end, tokens;
  };
  void prune(std::vector<float> slacks);

  float beam_ = 0;
  size_t limit_ = 0;
  std::vector<Frame> frames_;
};

}  // namespace kvts
