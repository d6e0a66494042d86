// Viterbi beam search, with the pruning of Kaldi's FasterDecoder.
#pragma once

#include "selection.h"
#include "trellis.h"

namespace kvts {

struct Pruning {
  float beam;
  int max_active, min_active;
};

struct BestPath {
  bool found = false, final = false;  // a path that is not final is the best partial one
  double cost = 0;
  std::vector<int> words, alignment;
};

// For one thread, and one utterance at a time.
class BeamSearch {
 public:
  explicit BeamSearch(const Graph& graph) : graph_(graph), slots_(graph.num_states(), 0) {}
  // With a `lattice_beam`, it keeps the paths that come within so much of the best: for `state_lattice` if there is
  // a `max_steps`, and otherwise for `lattice`. Each word costs `word_penalty` more than the graph says.
  void start(Pruning pruning, float lattice_beam = 0, float word_penalty = 0, size_t max_steps = 0);
  // `likelihoods` is frames x pdfs, and a frame costs -scale times its value. False if one is not finite.
  bool advance(const float* likelihoods, size_t frames, size_t pdfs, float scale);
  BestPath best_path() const;
  // Once, at the end. There is none without a path to a final state, or where it would be too large.
  std::optional<Lattice> lattice();
  // Once, at the end. Its graph costs include the penalty. If no path reaches a final state, it has the partial ones.
  std::optional<StateLattice> state_lattice();
  const Graph& graph() const { return graph_; }
  size_t num_back_pointers() const { return trail_.size(); }

 private:
  // The last arc of a path, and the place in `trail_` of the one before.
  struct Link {
    int previous, arc;
  };
  struct Token {
    uint32_t target;  // as an arc has it
    Link link;
    uint32_t state() const { return target & ~Graph::Arc::kIntoEpsilons; }
  };
  struct Survivor {
    uint32_t first_arc, end_arc;
    float cost;
  };

  float cutoff(float best, float& beam);
  void keep_survivors(float limit);
  void list_steps(float most_reached);
  float follow_emitting(float least_cost);
  void merge();
  void follow_epsilons(float cutoff);
  void drop_dead_links();
  void record_frame(float limit);
  bool record_last_frame(std::vector<float>& final_costs, bool partial);
  float weight(const Graph::Arc& arc) const { return arc.weight + penalties_[arc.says_word()]; }
  float total_cost(size_t place) const { return costs_[place] + graph_.final_costs[tokens_[place].state()]; }

  const Graph& graph_;
  Pruning pruning_{};
  float penalties_[2] = {};  // of an arc without a word, and with one
  // Less `first_slot_`, each state's place in `tokens_`. What earlier frames left falls outside it.
  Array<uint32_t> slots_;
  uint32_t first_slot_ = 1;
  Array<Token> tokens_;
  Array<float> costs_;  // of the tokens, beyond `spent_`; so single precision serves however long the utterance is
  double spent_ = 0;
  Array<Link> trail_;
  size_t trail_limit_ = 0;

  // One frame's work. The steps are the arcs to try, and there may be room after the last.
  Array<float> frame_costs_, step_costs_;
  Ranking ranking_;
  Array<Survivor> survivors_;
  int first_survivor_ = 0;           // its place in the trail
  Array<uint32_t> survivor_places_;  // where they were in `tokens_`
  Array<Link> steps_;
  size_t num_steps_ = 0;
  Array<uint32_t> step_targets_, arrivals_;  // the latter are the steps that stay within the beam
  Array<uint64_t> winners_;
  Array<uint32_t> waiting_;  // tokens whose arcs without input are still to be followed

  Trellis trellis_;
  Array<float> last_likelihoods_;       // of the frame that is still to be recorded
  Array<Trellis::Step> epsilon_steps_;  // with their whole costs for slacks, until the frame is recorded
};

}  // namespace kvts
