// From a graph of words to a graph of phones: composition with a lexicon such as Kaldi's L.fst.
#pragma once

#include "graph.h"

namespace kvts {

// An arc says a `word`, or with word 0 it is a detour from the lexicon, which is open wherever a word may begin.
// A detour says one `phone` or none. The phones on both sides of it have silence for their context.
struct WordArc {
  int32_t source, target, word, phone;
  int32_t filler;  // whether the phone is scored as any speech, and not by its own pdfs
  int32_t label;   // for the first phone
  float cost;
};

struct PhoneGraph {
  struct Arc {
    int target, phone, label;
    float cost;
    bool detour, filler;
  };
  struct State {
    int word_state;  // in the graph of words
    float final_cost;
    std::vector<Arc> arcs;
  };
  std::vector<State> states;  // the first is the start

  // Each label becomes itself times `stride`, plus the arc's phone. A lattice then keeps different phones apart.
  void add_phones_to_labels(int stride) {
    for (State& state : states)
      for (Arc& arc : state.arcs) arc.label = arc.label * stride + arc.phone;
  }
};

// The lexicon has phones for inputs and words for outputs, and must outlive this.
class Speller {
 public:
  explicit Speller(const Graph& lexicon);
  std::vector<int> words() const;
  // Of one of the word's pronunciations, or 0.
  int first_phone(int word) const;
  // The graph of words starts in state 0. Phones that begin no word get `inner_label`. Where the lexicon puts a word on
  // an arc without a phone, that is added to the word's label.
  PhoneGraph spell(const std::vector<WordArc>& arcs, const std::vector<float>& final_costs, int inner_label) const;

 private:
  struct Range {
    const uint32_t *first, *last;
    const uint32_t* begin() const { return first; }
    const uint32_t* end() const { return last; }
  };
  Range arcs_saying(int state, int word) const;
  bool begins_words(int state) const;

  const Graph& lexicon_;
  std::vector<uint32_t> by_word_;  // the lexicon's arcs, with those of each state in the order of their outputs
};

}  // namespace kvts
