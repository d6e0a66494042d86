#include "trellis.h"

#include <algorithm>
#include <cmath>
#include <tuple>

namespace kvts {
namespace {

constexpr size_t kMinSteps = 1 << 20;  // that gather before the first are pruned
constexpr size_t kMaxSteps = 1 << 21;  // that may be left after it
constexpr size_t kOpenFrames = 100;    // the latest, in which a path to every token is still kept
constexpr size_t kStepsOfAFrame = 4;   // that a lasting trellis may keep however long it is
constexpr float kNarrowing = 0.8f, kLeastBeam = 0.01f;

}  // namespace

void Lattice::mark_pdfs(size_t frame, bool* out) const {
  for (uint32_t s = first_states[frame]; s < first_states[frame + 1]; ++s)
    for (uint32_t a = graph.states[s].emitting; a < graph.states[s + 1].epsilons; ++a) out[graph.arcs[a].pdf()] = true;
}

void Trellis::start(float beam, size_t max_steps) {
  beam_ = beam;
  max_steps_ = max_steps;
  limit_ = max_steps ? std::min(max_steps, kMinSteps / 2) : kMinSteps;
  steps.clear(), frames_.clear();
  // Pages take memory only once they are used, whereas growing would hold the old steps and the new at once.
  steps.reserve(2 * max_steps);
}

void Trellis::end_frame(size_t first_epsilon, size_t tokens) {
  frames_.push_back({first_epsilon, steps.size(), tokens});
  if (steps.size() < limit_) return;
  prune(std::vector<float>(tokens));
  const size_t allowed = std::max(max_steps_, kStepsOfAFrame * frames_.size()) + kOpenFrames * tokens;
  while (lasting() && steps.size() > allowed && beam_ > kLeastBeam) {
    beam_ *= kNarrowing;
    prune(std::vector<float>(tokens));
  }
  limit_ = lasting() ? std::max(limit_, steps.size() * 3 / 2) : std::max(kMinSteps, 2 * steps.size());
  if (!lasting() && steps.size() > kMaxSteps) start(0);
}

// Back through the frames, a token's slack is the least that a path through it costs beyond the best.
void Trellis::prune(std::vector<float> slacks) {
  Step* const all = steps.data();
  const float beam = beam_;
  size_t kept = steps.size();  // those that stay gather at the end
  std::vector<float> earlier;  // infinite but where it is in use; in old frames, few tokens are
  for (size_t t = frames_.size(); t-- > 0;) {
    const Frame frame = frames_[t];
    frames_[t].end = kept;
    for (bool changed = true; changed;) {
      changed = false;
      for (size_t i = frame.end; i-- > frame.epsilons;)
        if (const float slack = all[i].slack + slacks[all[i].to]; slack < beam && slack < slacks[all[i].from])
          slacks[all[i].from] = slack, changed = true;
    }
    for (size_t i = frame.end; i-- > frame.epsilons;)
      if (all[i].slack + slacks[all[i].to] < beam) all[--kept] = all[i];
    frames_[t].epsilons = kept;
    if (t == 0) break;
    if (earlier.size() < frames_[t - 1].tokens) earlier.resize(frames_[t - 1].tokens, INFINITY);
    const float* later = slacks.data();
    for (size_t i = frame.epsilons, first = frames_[t - 1].end; i-- > first;)
      if (const float slack = all[i].slack + later[all[i].to]; slack < beam)
        earlier[all[i].from] = std::min(earlier[all[i].from], slack), all[--kept] = all[i];
    if (t + 1 == frames_.size())
      slacks.clear();
    else  // what was set are the sources of the steps kept: this frame's without input, and the next one's with
      for (size_t i = frames_[t].epsilons; i < frames_[t + 1].epsilons; ++i) slacks[all[i].from] = INFINITY;
    slacks.swap(earlier);
  }
  steps.erase(steps.begin(), steps.begin() + kept);
  for (Frame& frame : frames_) frame.epsilons -= kept, frame.end -= kept;
}

Lattice Trellis::as_graph(const Graph& graph, const std::vector<float>& final_costs) {
  std::vector<uint32_t> first_states;
  std::vector<Graph::Step> links;
  links.reserve(steps.size());
  std::vector<int> earlier, numbers;  // of the tokens' states in the lattice
  int count = 0;
  const auto number = [&](uint32_t place) { return numbers[place] < 0 ? numbers[place] = count++ : numbers[place]; };
  for (const Frame& frame : frames_) {
    earlier.swap(numbers);
    numbers.assign(frame.tokens, -1);
    first_states.push_back(count);
    if (count == 0) number(0);
    for (size_t i = links.size(); i < frame.end; ++i) {
      const int from = i < frame.epsilons ? earlier[steps[i].from] : number(steps[i].from);
      links.push_back({from, number(steps[i].to), steps[i].arc});
    }
  }
  first_states.push_back(count);
  std::vector<float> endings(count, INFINITY);
  for (size_t place = 0; place < numbers.size(); ++place)
    if (numbers[place] >= 0) endings[numbers[place]] = final_costs[place];
  start(0);
  return Lattice{graph.made_of(links, std::move(endings)), std::move(first_states)};
}

// Those that the frame's steps reach, with each after the tokens that lead to it without input. A loop of such steps
// is cut so that the best way into each token stays. `unmet` is -1 for every token, before and after.
std::vector<uint32_t> Trellis::tokens_in_order(size_t t, std::vector<int>& unmet) const {
  const Frame& frame = frames_[t];
  const Step *const first = steps.data() + (t ? frames_[t - 1].end : 0), *const end = steps.data() + frame.end;
  std::vector<Step> epsilons(steps.data() + frame.epsilons, end);
  const auto by_source = [](const Step& a, const Step& b) { return a.from < b.from; };
  std::stable_sort(epsilons.begin(), epsilons.end(), by_source);
  if (unmet.size() < frame.tokens) unmet.resize(frame.tokens, -1);
  for (const Step* step = first; step < end; ++step) unmet[step->to] = 0;
  for (const Step& step : epsilons) ++unmet[step.to];
  std::vector<uint32_t> order;
  const auto place = [&](uint32_t token) {
    order.push_back(token);
    unmet[token] = -1;
  };
  if (t == 0) place(0);
  for (const Step* step = first; step < end; ++step)
    if (unmet[step->to] == 0) place(step->to);
  for (size_t done = 0;;) {
    for (; done < order.size(); ++done) {
      const auto leaving = std::equal_range(epsilons.begin(), epsilons.end(), Step{order[done], 0, 0, 0, 0}, by_source);
      for (auto step = leaving.first; step != leaving.second; ++step)
        if (unmet[step->to] > 0 && --unmet[step->to] == 0) place(step->to);
    }
    const Step* entry = nullptr;  // into a loop
    for (const Step* step = first; step < end; ++step) {
      const bool from_placed = step < steps.data() + frame.epsilons || unmet[step->from] < 0;
      if (unmet[step->to] > 0 && from_placed && (!entry || step->slack < entry->slack)) entry = step;
    }
    if (!entry) break;
    place(entry->to);
  }
  for (const Step& step : epsilons) unmet[step.to] = -1;
  return order;
}

StateLattice Trellis::as_state_lattice(const Graph& graph, const std::vector<float>& final_costs, float word_penalty) {
  StateLattice lattice;
  lattice.beam = beam_;
  lattice.arcs.reserve(steps.size() + final_costs.size());
  std::vector<int> earlier, numbers, unmet;  // the first two give the tokens' states in the lattice
  std::vector<uint32_t> tokens;
  for (size_t t = 0, i = 0; t < frames_.size(); ++t) {
    earlier.swap(numbers);
    numbers.assign(frames_[t].tokens, -1);
    tokens = tokens_in_order(t, unmet);
    for (const uint32_t token : tokens) {
      numbers[token] = static_cast<int>(lattice.frames.size());
      lattice.frames.push_back(static_cast<int>(t));
    }
    for (; i < frames_[t].end; ++i) {
      const Step& step = steps[i];
      const int from = i < frames_[t].epsilons ? earlier[step.from] : numbers[step.from], to = numbers[step.to];
      const auto [input, word] = graph.labels[step.arc];
      const float cost = graph.arcs[step.arc].weight + (word ? word_penalty : 0);
      if (0 <= from && from < to) lattice.arcs.push_back({from, to, input, word, cost, step.acoustic});
    }
  }
  const int end = static_cast<int>(lattice.frames.size());
  for (const uint32_t token : tokens)
    if (final_costs[token] < INFINITY)
      lattice.arcs.push_back({numbers[token], end, 0, StateLattice::kEnd, final_costs[token], 0});
  lattice.frames.push_back(lattice.frames.back());
  start(0);
  std::sort(lattice.arcs.begin(), lattice.arcs.end(), [](const auto& a, const auto& b) {
    return std::tie(a.from, a.to, a.input, a.word, a.graph) < std::tie(b.from, b.to, b.input, b.word, b.graph);
  });
  return lattice;
}

}  // namespace kvts
