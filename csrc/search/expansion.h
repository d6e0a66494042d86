// From a graph of phones to a graph of transition-ids, with the paths and costs that compile-train-graphs gives.
#pragma once

#include "hmms.h"
#include "spelling.h"

namespace kvts {

struct Expansion {
  // A filler's inputs are its transition-ids plus the model's number of those, and its pdf is the one after the last.
  Graph graph;
  std::vector<std::array<int, 2>> uses;  // a state of the graph of words, and a pdf on the way into it; sorted
};

// Self-loops follow the arc that leaves their state, as with Kaldi's --reorder=true. `silence` is the context that a
// detour gives, or 0 for that of an utterance's edge.
Expansion expand(const PhoneGraph& phones, const Hmms& hmms, int silence);

// Whether the phones on each side of a context window fit in 64 bits, as `expand` needs.
bool can_expand(const Tree& tree, int max_phone);

}  // namespace kvts
