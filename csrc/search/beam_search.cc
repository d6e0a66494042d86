#include "beam_search.h"

#include <algorithm>
#include <cmath>

namespace kvts {
namespace {

constexpr float kBeamDelta = 0.5f;      // as in Kaldi: the slack on a beam that max-active or min-active set
constexpr size_t kMinTrail = 1 << 17;   // links that gather before the dead ones are dropped
constexpr size_t kMaxVisits = 1000;     // of each state in a frame, on average; only an endless loop takes more
constexpr int kBins = 256;

// The value that has `rank` others below it. A histogram finds its bin, and only that bin is sorted.
float ranked_value(std::vector<float>& values, size_t rank, float limit) {
  int counts[kBins + 1] = {};
  const float scale = kBins / limit;
  const auto bin_of = [scale](float value) { return static_cast<int>(std::min<float>(kBins, value * scale)); };
  for (const float value : values) ++counts[bin_of(value)];
  int bin = 0;
  while (rank >= static_cast<size_t>(counts[bin])) rank -= counts[bin++];
  const auto end = std::partition(values.begin(), values.end(), [&](float value) { return bin_of(value) == bin; });
  std::nth_element(values.begin(), values.begin() + rank, end);
  return values[rank];
}

}  // namespace

// Returns whether the path improves on an earlier one to that state. Of equal ones the first stays.
inline bool BeamSearch::relax(int state, double cost, Link link, bool has_epsilons) {
  const auto slot = static_cast<size_t>(slots_[state]);
  if (slot >= tokens_.size() || tokens_[slot].state != state) {
    slots_[state] = static_cast<int>(tokens_.size());
    if (has_epsilons) waiting_.push_back(slots_[state]);
    tokens_.push_back({cost, state, link, -1});
    return false;
  }
  if (!(cost < tokens_[slot].cost)) return false;
  tokens_[slot] = {cost, state, link, -1};
  return true;
}

inline int BeamSearch::place_of(Token& token) {
  if (token.place < 0) {
    token.place = static_cast<int>(trail_.size());
    trail_.push_back(token.link);
  }
  return token.place;
}

void BeamSearch::start(Pruning pruning) {
  pruning_ = pruning;
  tokens_.clear(), trail_.clear(), waiting_.clear();
  trail_limit_ = kMinTrail;
  if (!graph_.num_states()) return;
  relax(graph_.start, 0, {-1, -1}, true);
  follow_epsilons(INFINITY);
}

// The cost below which `earlier_` survives, and the `beam` for the next frame.
double BeamSearch::cutoff(double best, float& beam) {
  const size_t most = pruning_.max_active, least = pruning_.min_active;
  beam = pruning_.beam;
  ranked_.resize(earlier_.size());
  size_t inside = 0;
  for (size_t i = 0; i < ranked_.size(); ++i) inside += (ranked_[i] = static_cast<float>(earlier_[i].cost - best)) < beam;
  if (inside <= most && (inside > least || least == 0)) return best + beam;
  const size_t rank = inside > most ? most : least;
  const float limit = rank < ranked_.size() ? ranked_value(ranked_, rank, beam) : INFINITY;
  beam = limit + kBeamDelta;
  return best + std::max(limit, 1e-6f);
}

// Returns the cutoff of the new frame. `least_cost` is that of its likeliest pdf.
double BeamSearch::follow_emitting(float least_cost) {
  earlier_.swap(tokens_);
  tokens_.clear();
  const Graph::Arc* arcs = graph_.arcs.data();
  const Graph::State* states = graph_.states.data();
  const float* costs = frame_costs_.data();
  const Token best = *std::min_element(earlier_.begin(), earlier_.end(), [](auto& a, auto& b) { return a.cost < b.cost; });
  float beam;
  const double limit = cutoff(best.cost, beam);
  double next_limit = INFINITY;
  for (uint32_t a = states[best.state].emitting; a < states[best.state + 1].epsilons; ++a)
    next_limit = std::min(next_limit, best.cost + arcs[a].weight + costs[arcs[a].pdf] + beam);

  // Survivors first, without a branch, so that their arcs can be fetched ahead.
  size_t count = 0;
  for (const Token& token : earlier_) {
    const bool survives = token.cost < limit;
    earlier_[count] = token;
    count += survives;
  }
  for (size_t i = 0; i < count; ++i) {
    if (i + 12 < count) __builtin_prefetch(states + earlier_[i + 12].state);
    if (i + 6 < count) __builtin_prefetch(arcs + states[earlier_[i + 6].state].emitting);
    if (i + 2 < count) {
      const uint32_t a = states[earlier_[i + 2].state].emitting;
      if (a < graph_.arcs.size()) __builtin_prefetch(&slots_[arcs[a].target]);
    }
    Token& token = earlier_[i];
    const double before = token.cost;
    const int place = place_of(token);
    for (uint32_t a = states[token.state].emitting, end = states[token.state + 1].epsilons; a < end; ++a) {
      const double reached = before + arcs[a].weight, cost = reached + costs[arcs[a].pdf];
      if (cost < next_limit) {
        relax(arcs[a].target, cost, {place, static_cast<int>(a)}, arcs[a].into_epsilons);
        next_limit = std::min(next_limit, cost + beam);
      } else if (!(reached + least_cost < next_limit)) {
        break;
      }
    }
  }
  return next_limit;
}

void BeamSearch::follow_epsilons(double cutoff) {
  const Graph::State* states = graph_.states.data();
  for (size_t visits = 0; !waiting_.empty(); ++visits) {
    if (visits > kMaxVisits * tokens_.size())
      throw DamagedGraph("it has a loop that takes no frames and costs less than nothing");
    Token& token = tokens_[waiting_.back()];
    waiting_.pop_back();
    if (waiting_.size() > 3) __builtin_prefetch(states + tokens_[waiting_.end()[-3]].state);
    const double before = token.cost;
    if (before > cutoff) continue;
    const int place = place_of(token), state = token.state;
    for (uint32_t a = states[state].epsilons; a < states[state].emitting; ++a) {
      const Graph::Arc& arc = graph_.arcs[a];
      const double cost = before + arc.weight;
      if (!(cost <= cutoff && cost < INFINITY)) continue;
      if (relax(arc.target, cost, {place, static_cast<int>(a)}, arc.into_epsilons) && arc.into_epsilons)
        waiting_.push_back(slots_[arc.target]);
    }
  }
}

// A link follows the one that it points to, so one pass back marks the living and one forward moves them up.
void BeamSearch::drop_dead_links() {
  std::vector<int> moved(trail_.size() + 1);  // by place + 1
  for (const Token& token : tokens_) moved[token.link.previous + 1] = 1;
  for (size_t i = trail_.size(); i > 0; --i)
    if (moved[i]) moved[trail_[i - 1].previous + 1] = 1;
  moved[0] = -1;
  int kept = 0;
  for (size_t i = 0; i < trail_.size(); ++i) {
    if (!moved[i + 1]) continue;
    trail_[kept] = {moved[trail_[i].previous + 1], trail_[i].arc};
    moved[i + 1] = kept++;
  }
  trail_.resize(kept);
  for (Token& token : tokens_) token.link.previous = moved[token.link.previous + 1], token.place = -1;
  trail_limit_ = kMinTrail + 2 * trail_.size();
}

bool BeamSearch::advance(const float* likelihoods, size_t frames, size_t pdfs, float scale) {
  constexpr size_t kWidth = 16;  // minima side by side, since one chain of comparisons would wait on itself
  frame_costs_.assign((pdfs + kWidth - 1) / kWidth * kWidth, INFINITY);
  float* __restrict costs = frame_costs_.data();
  for (size_t t = 0; t < frames && !tokens_.empty(); ++t, likelihoods += pdfs) {
    int wild = 0;
    for (size_t p = 0; p < pdfs; ++p) costs[p] = -scale * likelihoods[p], wild |= !(std::abs(costs[p]) < INFINITY);
    if (wild) return false;
    typedef float Four __attribute__((vector_size(16), aligned(4), may_alias));
    const Four* row = reinterpret_cast<const Four*>(costs);
    Four least[4] = {row[0], row[1], row[2], row[3]};
    for (size_t p = 4; p < frame_costs_.size() / 4; p += 4)
      for (int k = 0; k < 4; ++k) least[k] = row[p + k] < least[k] ? row[p + k] : least[k];
    float lowest = INFINITY;
    for (size_t k = 0; k < kWidth; ++k) lowest = std::min(lowest, least[k / 4][k % 4]);
    follow_epsilons(follow_emitting(lowest));
    if (trail_.size() > trail_limit_) drop_dead_links();
  }
  return true;
}

BestPath BeamSearch::best_path() const {
  BestPath path;
  const auto final_cost = [this](const Token& token) { return graph_.final_costs[token.state]; };
  path.final = std::any_of(tokens_.begin(), tokens_.end(), [&](auto& token) { return final_cost(token) < INFINITY; });
  const auto total = [&](const Token& token) { return token.cost + (path.final ? final_cost(token) : 0); };
  const auto best = std::min_element(tokens_.begin(), tokens_.end(), [&](auto& a, auto& b) { return total(a) < total(b); });
  if (best == tokens_.end()) return path;
  path.found = true, path.cost = total(*best);
  for (Link link = best->link; link.arc >= 0; link = trail_[link.previous]) {
    const Graph::Labels& labels = graph_.labels[link.arc];
    if (labels.input) path.alignment.push_back(labels.input);
    if (labels.output) path.words.push_back(labels.output);
  }
  std::reverse(path.alignment.begin(), path.alignment.end());
  std::reverse(path.words.begin(), path.words.end());
  return path;
}

}  // namespace kvts
