// The hidden Markov model of a phone in its context, from Kaldi's tree and transition model.
#pragma once

#include <algorithm>
#include <array>
#include <map>
#include <stdexcept>
#include <string>
#include <vector>

namespace kvts {

struct UnknownContext : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// As models/_tree.py describes it. A child comes after its parent, so every walk ends.
struct Tree {
  int width, centre, root;
  std::vector<int> keys, otherwise, offsets, values, children;

  // -1 if the tree has no answer.
  int pdf(const std::vector<int>& window, int pdf_class) const {
    int node = root;
    while (node >= 0) {
      const int value = keys[node] < 0 ? pdf_class : window[keys[node]];
      const auto first = values.begin() + offsets[node], end = values.begin() + offsets[node + 1];
      const auto found = std::lower_bound(first, end, value);
      node = found != end && *found == value ? children[found - values.begin()] : otherwise[node];
    }
    return -2 - node;
  }
};

struct HmmState {
  int forward_class, self_loop_class;
  std::vector<int> targets;  // of its transitions. The state after the last one ends the phone
};

struct Hmms {
  Tree tree;
  int num_pdfs;
  std::map<int, std::vector<HmmState>> topologies;  // by phone
  std::map<std::array<int, 4>, int> first_ids;      // by phone, state, forward pdf and self-loop pdf
  std::vector<int> pdf_of;                          // by transition-id
  std::vector<float> costs;                         // by transition-id

  // For each state of the window's central phone, the transition-id of its first transition.
  std::vector<int> in_context(const std::vector<int>& window) const {
    const int phone = window[tree.centre];
    const auto topology = topologies.find(phone);
    if (topology == topologies.end()) throw UnknownContext("the model has no phone " + std::to_string(phone));
    std::vector<int> ids;
    for (const HmmState& state : topology->second) {
      const int forward = tree.pdf(window, state.forward_class);
      const int self_loop =
          state.self_loop_class == state.forward_class ? forward : tree.pdf(window, state.self_loop_class);
      const auto found = first_ids.find({phone, static_cast<int>(ids.size()), forward, self_loop});
      if (found == first_ids.end())
        throw UnknownContext("the tree gives phone " + std::to_string(phone) + " a pdf that the model does not");
      ids.push_back(found->second);
    }
    return ids;
  }
};

}  // namespace kvts
