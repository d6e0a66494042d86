#include "trellis.h"

#include <algorithm>
#include <cmath>

namespace kvts {
namespace {

constexpr size_t kMinSteps = 1 << 20;  // that gather before the first are pruned
constexpr size_t kMaxSteps = 1 << 21;  // that may be left after it

}  // namespace

void Lattice::mark_pdfs(size_t frame, bool* out) const {
  for (uint32_t s = first_states[frame]; s < first_states[frame + 1]; ++s)
    for (uint32_t a = graph.states[s].emitting; a < graph.states[s + 1].epsilons; ++a) out[graph.arcs[a].pdf] = true;
}

void Trellis::start(float beam) {
  beam_ = beam, limit_ = kMinSteps;
  steps.clear(), frames_.clear();
}

void Trellis::end_frame(size_t first_epsilon, size_t tokens) {
  frames_.push_back({first_epsilon, steps.size(), tokens});
  if (steps.size() < limit_) return;
  prune(std::vector<float>(tokens));
  limit_ = std::max(kMinSteps, 2 * steps.size());
  if (steps.size() > kMaxSteps) start(0);
}

// Back through the frames, a token's slack is the least that a path through it costs beyond the best.
void Trellis::prune(std::vector<float> slacks) {
  Step* const all = steps.data();
  const float beam = beam_;
  size_t kept = steps.size();  // those that stay gather at the end
  std::vector<float> earlier;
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
    earlier.assign(frames_[t - 1].tokens, INFINITY);
    const float* later = slacks.data();
    for (size_t i = frame.epsilons, first = frames_[t - 1].end; i-- > first;)
      if (const float slack = all[i].slack + later[all[i].to]; slack < beam)
        earlier[all[i].from] = std::min(earlier[all[i].from], slack), all[--kept] = all[i];
    slacks.swap(earlier);
  }
  steps.erase(steps.begin(), steps.begin() + kept);
  for (Frame& frame : frames_) frame.epsilons -= kept, frame.end -= kept;
}

std::optional<Lattice> Trellis::finish(const Graph& graph, const std::vector<float>& final_costs,
                                       std::vector<float> slacks) {
  if (!open()) return std::nullopt;
  prune(std::move(slacks));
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

}  // namespace kvts
