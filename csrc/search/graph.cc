#include "graph.h"

#include <algorithm>
#include <climits>
#include <cmath>
#include <numeric>
#include <unordered_map>

namespace kvts {
namespace {

constexpr int64_t kStatesAtOnce = 1 << 14;

struct ConstState {
  float final_cost;
  uint32_t first, count, input_epsilons, output_epsilons;
};

void require(bool holds, const char* fault) {
  if (!holds) throw DamagedGraph(fault);
}

template <class T>
void read_items(std::FILE* file, T* items, size_t count) {
  if (count == 0) return;
#if defined(__GLIBC__)
  const size_t found = fread_unlocked(items, sizeof(T), count, file);
#else
  const size_t found = std::fread(items, sizeof(T), count, file);
#endif
  require(found == count, "it ends too early");
}

void seek(std::FILE* file, int64_t place) { require(fseeko(file, place, SEEK_SET) == 0, "it ends too early"); }

}  // namespace

void Graph::add_state(float final_cost, std::vector<FstArc>& leaving, int64_t num_states,
                      const std::vector<int>& pdf_of) {
  require(final_cost > -INFINITY, "a state has an impossible weight");
  uint32_t epsilons = 0;
  for (const FstArc& arc : leaving) {
    require(arc.input >= 0 && arc.output >= 0 && arc.target >= 0 && arc.target < num_states && arc.weight > -INFINITY,
            "an arc has an impossible label, weight or target");
    epsilons += arc.input == 0;
  }
  // Equal arcs keep their order, which is what decides between homophones.
  const auto before = [](const FstArc& a, const FstArc& b) { return b.input && (!a.input || a.weight < b.weight); };
  if (leaving.size() > 16)
    std::stable_sort(leaving.begin(), leaving.end(), before);
  else
    for (auto next = leaving.begin(); next != leaving.end(); ++next)
      for (auto at = next; at != leaving.begin() && before(*at, at[-1]); --at) std::swap(*at, at[-1]);
  const auto first = static_cast<uint32_t>(arcs.size());
  states.push_back({first, first + epsilons});
  final_costs.push_back(final_cost);
  for (const FstArc& arc : leaving) {
    const int pdf = arc.input && static_cast<size_t>(arc.input) < pdf_of.size() ? pdf_of[arc.input] : 0;
    const uint32_t emission = static_cast<uint32_t>(pdf) | (arc.output ? Arc::kSaysWord : 0);
    arcs.push_back({arc.weight, emission, static_cast<uint32_t>(arc.target)});
    labels.push_back({arc.input, arc.output});
    max_input = std::max(max_input, arc.input), max_output = std::max(max_output, arc.output);
    max_pdf = std::max(max_pdf, pdf);
  }
}

void Graph::close() {
  states.push_back({static_cast<uint32_t>(arcs.size()), static_cast<uint32_t>(arcs.size())});
  for (Arc& arc : arcs) arc.target |= has_epsilons(arc.target) * Arc::kIntoEpsilons;
}

Graph Graph::read(std::FILE* file, const FstLayout& layout, const std::vector<int>& pdf_of) {
  require(fseeko(file, 0, SEEK_END) == 0, "it is not a plain file");
  const int64_t size = ftello(file), count = layout.num_states, arc_bytes = sizeof(FstArc);
  const int64_t state_bytes = layout.constant ? sizeof(ConstState) : sizeof(float) + sizeof(int64_t);
  require(0 <= layout.start && layout.start < count && count < INT_MAX, "it has no start, or too many states");
  require(0 <= layout.states_at && layout.states_at <= size - count * state_bytes, "it ends too early");
  // Memory follows the size of the file, not what its header claims.
  int64_t arcs_left = (size - layout.states_at - count * state_bytes) / arc_bytes;
  require(!layout.constant || (0 <= layout.num_arcs && layout.num_arcs <= arcs_left), "it ends too early");
  if (layout.constant) arcs_left = layout.num_arcs;
  require(arcs_left < INT_MAX, "it has more arcs than the limit of 2147483646");
  Graph graph;
  graph.start = static_cast<int>(layout.start);
  graph.states.reserve(count + 1), graph.final_costs.reserve(count);
  graph.arcs.reserve(arcs_left), graph.labels.reserve(arcs_left);

  std::vector<FstArc> leaving;
  const auto take = [&](float final_cost, int64_t num_arcs) {
    require(0 <= num_arcs && num_arcs <= arcs_left, "a state's arcs lie outside it");
    arcs_left -= num_arcs;
    leaving.resize(num_arcs);
    read_items(file, leaving.data(), leaving.size());
    graph.add_state(final_cost, leaving, count, pdf_of);
  };
  if (layout.constant) {
    require(0 <= layout.arcs_at && layout.arcs_at <= size, "it ends too early");
    std::vector<ConstState> some;
    for (int64_t first = 0; first < count; first += kStatesAtOnce) {
      some.resize(std::min(kStatesAtOnce, count - first));
      seek(file, layout.states_at + first * state_bytes);
      read_items(file, some.data(), some.size());
      seek(file, layout.arcs_at + static_cast<int64_t>(graph.arcs.size()) * arc_bytes);
      for (const ConstState& state : some) {
        require(state.first == graph.arcs.size(), "a state's arcs lie outside it");
        take(state.final_cost, state.count);
      }
    }
  } else {
    seek(file, layout.states_at);
    for (int64_t state = 0, num_arcs; state < count; ++state) {
      float final_cost;
      read_items(file, &final_cost, 1), read_items(file, &num_arcs, 1);
      take(final_cost, num_arcs);
    }
  }
  graph.close();
  return graph;
}

Graph Graph::of_arcs(int start, const std::vector<float>& final_costs, const std::vector<SourcedArc>& arcs,
                     const std::vector<int>& pdf_of) {
  const int64_t count = final_costs.size();
  require(0 <= start && start < count && count < INT_MAX && arcs.size() < INT_MAX, "it has no start, or is too large");
  std::vector<int> first(count, -1), next(arcs.size());  // a list of each state's arcs
  for (int a = static_cast<int>(arcs.size()); a-- > 0;) {
    require(0 <= arcs[a].source && arcs[a].source < count, "an arc has an impossible source");
    next[a] = first[arcs[a].source];
    first[arcs[a].source] = a;
  }
  Graph graph;
  graph.start = start;
  graph.states.reserve(count + 1), graph.final_costs.reserve(count);
  graph.arcs.reserve(arcs.size()), graph.labels.reserve(arcs.size());
  std::vector<FstArc> leaving;
  for (int64_t state = 0; state < count; ++state) {
    leaving.clear();
    for (int a = first[state]; a >= 0; a = next[a]) leaving.push_back(arcs[a].arc);
    graph.add_state(final_costs[state], leaving, count, pdf_of);
  }
  graph.close();
  return graph;
}

// Composition with a linear acceptor, less the states from which the words cannot be finished.
Graph Graph::restricted(const std::vector<int>& words) const {
  const int length = static_cast<int>(words.size());
  std::vector<std::pair<int, int>> pairs{{start, 0}};  // a state, and how many words have been said
  std::vector<std::unordered_map<int, int>> numbers(length + 1);
  std::vector<Step> steps;
  numbers[0][start] = 0;
  for (int from = 0; from < static_cast<int>(pairs.size()); ++from) {
    const auto [state, said] = pairs[from];
    for (uint32_t a = states[state].epsilons; a < states[state + 1].epsilons; ++a) {
      const int word = labels[a].output, now = said + (word != 0);
      if (word && (said == length || word != words[said])) continue;
      const auto [entry, fresh] = numbers[now].try_emplace(arcs[a].state(), static_cast<int>(pairs.size()));
      if (fresh) pairs.emplace_back(arcs[a].state(), now);
      steps.push_back({from, entry->second, a});
    }
  }

  const int count = static_cast<int>(pairs.size());
  const auto final_cost = [&](int s) { return pairs[s].second == length ? final_costs[pairs[s].first] : INFINITY; };
  std::vector<int> last_into(count, -1), earlier(steps.size()), kept(count), waiting;
  for (int i = 0; i < static_cast<int>(steps.size()); ++i) earlier[i] = last_into[steps[i].to], last_into[steps[i].to] = i;
  for (int s = 0; s < count; ++s)
    if ((kept[s] = final_cost(s) < INFINITY)) waiting.push_back(s);
  while (!waiting.empty()) {
    const int s = waiting.back();
    waiting.pop_back();
    for (int i = last_into[s]; i >= 0; i = earlier[i])
      if (!kept[steps[i].from]) kept[steps[i].from] = 1, waiting.push_back(steps[i].from);
  }
  std::vector<float> endings;
  for (int s = 0; s < count; ++s) {
    if (kept[s]) endings.push_back(final_cost(s));
    kept[s] = kept[s] ? static_cast<int>(endings.size()) - 1 : -1;
  }
  for (Step& step : steps) step.from = kept[step.from], step.to = kept[step.to];
  return made_of(steps, std::move(endings));
}

Graph Graph::made_of(const std::vector<Step>& steps, std::vector<float> endings) const {
  Graph result;
  result.max_input = max_input, result.max_output = max_output, result.max_pdf = max_pdf;
  result.final_costs = std::move(endings);
  std::vector<uint32_t> next(result.final_costs.size() + 1);  // where each state's next arc goes
  for (const Step& step : steps)
    if (step.from >= 0 && step.to >= 0) ++next[step.from + 1];
  std::partial_sum(next.begin(), next.end(), next.begin());
  result.states.reserve(next.size()), result.arcs.resize(next.back()), result.labels.resize(next.back());
  for (int s = 0; s < result.num_states(); ++s) result.states.push_back({next[s], next[s]});
  for (const auto [from, to, arc] : steps) {
    if (from < 0 || to < 0) continue;
    result.arcs[next[from]] = {arcs[arc].weight, arcs[arc].emission, static_cast<uint32_t>(to)};
    result.labels[next[from]++] = labels[arc];
    result.states[from].emitting += labels[arc].input == 0;
  }
  result.close();
  return result;
}

}  // namespace kvts
