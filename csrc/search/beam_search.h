// Viterbi beam search, with the pruning of Kaldi's FasterDecoder.
#pragma once

#include "graph.h"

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
  explicit BeamSearch(const Graph& graph) : graph_(graph), slots_(graph.num_states(), -1) {}
  void start(Pruning pruning);
  // `likelihoods` is frames x pdfs, and a frame costs -scale times its value. False if one is not finite.
  bool advance(const float* likelihoods, size_t frames, size_t pdfs, float scale);
  BestPath best_path() const;
  const Graph& graph() const { return graph_; }
  size_t num_back_pointers() const { return trail_.size(); }

 private:
  // The last arc of a path, and the place in `trail_` of the one before.
  struct Link {
    int previous, arc;
  };
  struct Token {
    double cost;
    int state;
    Link link;
    int place;  // of `link` in `trail_`, or -1 until a path has gone on from here
  };

  bool relax(int state, double cost, Link link, bool has_epsilons);
  int place_of(Token& token);
  double cutoff(double best, float& beam);
  double follow_emitting(float least_cost);
  void follow_epsilons(double cutoff);
  void drop_dead_links();

  const Graph& graph_;
  Pruning pruning_{};
  std::vector<int> slots_;  // each state's token in `tokens_`; believed only if that token has the state
  std::vector<Token> tokens_, earlier_;
  std::vector<Link> trail_;
  size_t trail_limit_ = 0;
  std::vector<float> frame_costs_, ranked_;
  std::vector<int> waiting_;  // tokens whose arcs without input are still to be followed
};

}  // namespace kvts
