#include "spelling.h"

#include <algorithm>
#include <numeric>
#include <unordered_map>

namespace kvts {

Speller::Speller(const Graph& lexicon) : lexicon_(lexicon), by_word_(lexicon.arcs.size()) {
  std::iota(by_word_.begin(), by_word_.end(), 0);
  const auto before = [&](uint32_t a, uint32_t b) {
    return std::pair(lexicon.labels[a].output, a) < std::pair(lexicon.labels[b].output, b);
  };
  for (int s = 0; s < lexicon.num_states(); ++s)
    std::sort(by_word_.begin() + lexicon.states[s].epsilons, by_word_.begin() + lexicon.states[s + 1].epsilons, before);
}

std::vector<int> Speller::words() const {
  std::vector<int> words;
  for (const Graph::Labels& labels : lexicon_.labels)
    if (labels.output) words.push_back(labels.output);
  std::sort(words.begin(), words.end());
  words.erase(std::unique(words.begin(), words.end()), words.end());
  return words;
}

int Speller::first_phone(int word) const {
  for (const Graph::Labels& labels : lexicon_.labels)
    if (labels.output == word) return labels.input;
  return 0;
}

Speller::Range Speller::arcs_saying(int state, int word) const {
  const uint32_t* first = by_word_.data() + lexicon_.states[state].epsilons;
  const uint32_t* last = by_word_.data() + lexicon_.states[state + 1].epsilons;
  first = std::partition_point(first, last, [&](uint32_t a) { return lexicon_.labels[a].output < word; });
  return {first, std::partition_point(first, last, [&](uint32_t a) { return lexicon_.labels[a].output == word; })};
}

bool Speller::begins_words(int state) const {
  return arcs_saying(state, 0).last != by_word_.data() + lexicon_.states[state + 1].epsilons;
}

PhoneGraph Speller::spell(const std::vector<WordArc>& arcs, const std::vector<float>& final_costs,
                          int inner_label) const {
  std::vector<std::vector<const WordArc*>> leaving(final_costs.size());
  for (const WordArc& arc : arcs) leaving[arc.source].push_back(&arc);

  PhoneGraph graph;
  std::vector<int> lexicon_states;
  std::unordered_map<uint64_t, int> numbers;
  const auto state_for = [&](int word_state, int lexicon_state) {
    const uint64_t pair = static_cast<uint64_t>(word_state) << 32 | lexicon_state;
    const auto [entry, fresh] = numbers.try_emplace(pair, static_cast<int>(graph.states.size()));
    if (fresh) {
      graph.states.push_back({word_state, final_costs[word_state] + lexicon_.final_costs[lexicon_state], {}});
      lexicon_states.push_back(lexicon_state);
    }
    return entry->second;
  };

  state_for(0, lexicon_.start);
  for (size_t s = 0; s < graph.states.size(); ++s) {
    const int word_state = graph.states[s].word_state;
    const int lexicon_state = lexicon_states[s];
    std::vector<PhoneGraph::Arc> own;
    const auto follow = [&](uint32_t a, int word_target, int label, float cost) {
      const int target = state_for(word_target, lexicon_.arcs[a].state());
      own.push_back({target, lexicon_.labels[a].input, label, cost + lexicon_.arcs[a].weight, false, false});
    };
    for (const uint32_t a : arcs_saying(lexicon_state, 0))
      follow(a, word_state, lexicon_.labels[a].input ? inner_label : 0, 0);
    if (begins_words(lexicon_state))
      for (const WordArc* arc : leaving[word_state]) {
        if (arc->word)
          for (const uint32_t a : arcs_saying(lexicon_state, arc->word))
            follow(a, arc->target, arc->label + (lexicon_.labels[a].input ? 0 : inner_label), arc->cost);
        else
          own.push_back({state_for(arc->target, lexicon_state), arc->phone, arc->label, arc->cost, true, !!arc->filler});
      }
    graph.states[s].arcs = std::move(own);
  }
  return graph;
}

}  // namespace kvts
