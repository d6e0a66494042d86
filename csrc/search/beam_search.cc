#include "beam_search.h"

#include <algorithm>
#include <cmath>

namespace kvts {
namespace {

constexpr float kBeamDelta = 0.5f;      // as in Kaldi: the slack on a beam that max-active or min-active set
constexpr size_t kMinTrail = 1 << 17;   // links that gather before the dead ones are dropped
constexpr size_t kMaxVisits = 1000;     // of each state in a frame, on average; only an endless loop takes more
constexpr uint32_t kFewArcs = 4;        // nearly every state has no more that take a frame
constexpr size_t kAhead = 32;           // arrivals, by which a slot is asked for before it is read
constexpr uint32_t kEpsilonFlag = Graph::Arc::kIntoEpsilons;

}  // namespace

void BeamSearch::start(Pruning pruning, float lattice_beam, float word_penalty, size_t max_steps) {
  penalties_[1] = word_penalty;
  pruning_ = pruning, spent_ = 0;
  trail_.clear(), trail_.reserve(kMinTrail + kMinTrail / 8);
  trail_limit_ = kMinTrail;
  steps_.assign(1, {-1, -1}), step_costs_.assign(1, 0), step_targets_.assign(1, graph_.start | kEpsilonFlag);
  arrivals_.assign(graph_.num_states() > 0, 0);
  merge();
  arrivals_.clear();
  trellis_.start(lattice_beam, max_steps);
  follow_epsilons(INFINITY);
}

// The cost below which a token survives, and the `beam` for the next frame.
float BeamSearch::cutoff(float best, float& beam) {
  const size_t most = pruning_.max_active, least = pruning_.min_active;
  const float widest = best + (beam = pruning_.beam), above_best = std::nextafter(best, INFINITY);
  uint32_t inside = 0;
  for (const float cost : costs_) inside += cost < widest;
  if (inside <= most && (inside > least || least == 0)) return std::max(widest, above_best);
  const size_t rank = inside > most ? most : least;
  const float limit = rank < costs_.size() ? ranking_.cost_at(costs_, rank, best, beam) : INFINITY;
  beam = limit - best + kBeamDelta;
  return std::max(limit, above_best);
}

// Each part of a frame is a flat loop. Whether a path survives cannot be predicted, so a branch on it would cost
// more than the work, and would keep memory from being read ahead.

// Their links go to the end of the trail.
void BeamSearch::keep_survivors(float limit) {
  find_below(costs_.data(), costs_.size(), limit, survivor_places_);
  first_survivor_ = static_cast<int>(trail_.size());
  trail_.resize(trail_.size() + survivor_places_.size()), survivors_.resize(survivor_places_.size());
  Link* link = trail_.data() + first_survivor_;
  Survivor* survivor = survivors_.data();
  const Token* tokens = tokens_.data();
  const float* costs = costs_.data();
  const Graph::State* states = graph_.states.data();
  const Graph::Arc* arcs = graph_.arcs.data();
  for (const uint32_t place : survivor_places_) {
    const Graph::State* state = states + tokens[place].state();
    __builtin_prefetch(arcs + state->emitting, 0, 2);
    *survivor++ = {state[0].emitting, state[1].epsilons, costs[place]}, *link++ = tokens[place].link;
  }
}

// A state with many arcs lists only those that cost less than `most_reached` before the frame is counted.
void BeamSearch::list_steps(float most_reached) {
  size_t count = 0;
  Link* steps;
  float* costs;
  const auto make_room = [&](size_t room) {
    if (room > steps_.size()) steps_.resize(2 * room), step_costs_.resize(2 * room), step_targets_.resize(2 * room);
    steps = steps_.data(), costs = step_costs_.data();
  };
  make_room(kFewArcs * survivors_.size());
  const Graph::Arc* arcs = graph_.arcs.data();
  int from = first_survivor_;
  FourPlaces links = FourPlaces{1, 0, 1, 0} * static_cast<uint32_t>(from) + FourPlaces{0, 0, 0, 1};
  for (const Survivor& survivor : survivors_) {
    const uint32_t first = survivor.first_arc, end = survivor.end_arc;
    const float cost = survivor.cost;
    const FourPlaces pair = links + (FourPlaces{first, first, first, first} & FourPlaces{0, ~0u, 0, ~0u});
    *reinterpret_cast<FourPlaces*>(steps + count) = pair;
    *reinterpret_cast<FourPlaces*>(steps + count + 2) = pair + FourPlaces{0, 2, 0, 2};
    *reinterpret_cast<FourCosts*>(costs + count) = FourCosts{cost, cost, cost, cost};
    if (__builtin_expect(end - first <= kFewArcs, 1)) {
      count += end - first;
    } else {
      make_room(count + (end - first) + kFewArcs * (trail_.size() - from));
      count += kFewArcs;
      const float heaviest = most_reached - cost;
      for (uint32_t a = first + kFewArcs; a < end && arcs[a].weight < heaviest; ++a)
        steps[count] = {from, static_cast<int>(a)}, costs[count++] = cost;
    }
    ++from, links += FourPlaces{1, 0, 1, 0};
  }
  num_steps_ = count;
}

// Returns the cutoff of the new frame. `least_cost` is that of its likeliest pdf.
float BeamSearch::follow_emitting(float least_cost) {
  const Graph::Arc* arcs = graph_.arcs.data();
  const float *frame_costs = frame_costs_.data(), best = least_of(costs_.data(), costs_.size());
  const uint32_t leader = tokens_[std::find(costs_.begin(), costs_.end(), best) - costs_.begin()].state();
  float beam, reached = INFINITY;
  const float limit = cutoff(best, beam);
  record_frame(limit);
  keep_survivors(limit);
  for (uint32_t a = graph_.states[leader].emitting; a < graph_.states[leader + 1].epsilons; ++a)
    reached = std::min(reached, best + weight(arcs[a]) + frame_costs[arcs[a].pdf()]);
  list_steps(reached + beam - least_cost - std::min(penalties_[1], 0.0f));

  const size_t count = num_steps_;
  const Link* steps = steps_.data();
  float* costs = step_costs_.data();
  uint32_t* targets = step_targets_.data();
#pragma GCC unroll 4
  for (size_t i = 0; i < count; ++i) {
    const Graph::Arc& arc = arcs[steps[i].arc];
    costs[i] = costs[i] + weight(arc) + frame_costs[arc.pdf()], targets[i] = arc.target;
  }
  // If the least is infinite, none is a number any more, and none arrives.
  const float least = least_of(costs, count);
  for (size_t i = 0; i < count; ++i) costs[i] -= least;
  spent_ += least;
  find_below(costs, count, beam, arrivals_);
  merge();
  return beam;
}

// The cheapest of the arrivals at each state becomes its token. Of equal ones the first stays: no cost is below zero,
// so its bits, followed by the step's number, are in that order.
void BeamSearch::merge() {
  first_slot_ += static_cast<uint32_t>(tokens_.size());
  if (first_slot_ > kEpsilonFlag) std::fill(slots_.begin(), slots_.end(), 0), first_slot_ = 1;
  winners_.resize(arrivals_.size());
  std::fill(winners_.begin(), winners_.end(), ~uint64_t{0});
  uint64_t* winners = winners_.data();
  const uint32_t first = first_slot_, *targets = step_targets_.data();
  const float* step_costs = step_costs_.data();
  uint32_t *slots = slots_.data(), size = 0;
  const uint32_t* arrivals = arrivals_.data();
  for (size_t i = 0, count = arrivals_.size(); i < count; ++i) {
    __builtin_prefetch(slots + (targets[arrivals[std::min(i + kAhead, count - 1)]] & ~kEpsilonFlag));
    const uint32_t step = arrivals[i];
    uint32_t &slot = slots[targets[step] & ~kEpsilonFlag], bits;
    const uint32_t place = std::min(slot - first, size);
    size += slot - first >= size;
    slot = first + place;
    std::memcpy(&bits, step_costs + step, sizeof bits);
    winners[place] = std::min(winners[place], uint64_t{bits} << 32 | step);
  }
  tokens_.resize(size), costs_.resize(size), waiting_.resize(size);
  Token* tokens = tokens_.data();
  float* costs = costs_.data();
  const Link* steps = steps_.data();
  uint32_t* waiting = waiting_.data();
  const Graph::State* states = graph_.states.data();
  size_t num_waiting = 0;
  for (uint32_t place = 0; place < size; ++place) {
    const uint32_t step = static_cast<uint32_t>(winners[place]), target = targets[step];
    tokens[place] = {target, steps[step]}, costs[place] = step_costs[step];
    __builtin_prefetch(states + tokens[place].state());
    waiting[num_waiting] = place, num_waiting += target >= kEpsilonFlag;
  }
  waiting_.resize(num_waiting);
}

void BeamSearch::follow_epsilons(float cutoff) {
  const Graph::State* states = graph_.states.data();
  const Graph::Arc* arcs = graph_.arcs.data();
  for (const uint32_t place : waiting_) __builtin_prefetch(arcs + states[tokens_[place].state()].epsilons);
  epsilon_steps_.clear();
  for (size_t visits = 0; !waiting_.empty(); ++visits) {
    if (visits > kMaxVisits * tokens_.size())
      throw DamagedGraph("it has a loop that takes no frames and costs less than nothing");
    const uint32_t own_place = waiting_.back();
    const Token token = tokens_[own_place];
    const float before = costs_[own_place];
    waiting_.pop_back();
    const int from = static_cast<int>(trail_.size());
    trail_.push_back(token.link);
    for (uint32_t a = states[token.state()].epsilons, end = states[token.state()].emitting; a < end; ++a) {
      const Graph::Arc arc = arcs[a];
      const float cost = before + weight(arc);
      if (!(cost <= cutoff && std::abs(cost) < INFINITY)) continue;
      uint32_t place = slots_[arc.state()] - first_slot_;
      if (place >= tokens_.size()) {
        place = static_cast<uint32_t>(tokens_.size());
        slots_[arc.state()] = first_slot_ + place;
        tokens_.emplace_back(), costs_.push_back(INFINITY);
      }
      if (trellis_.open()) epsilon_steps_.push_back({own_place, place, a, cost, 0});
      if (!(cost < costs_[place])) continue;
      tokens_[place] = {arc.target, {from, static_cast<int>(a)}}, costs_[place] = cost;
      if (arc.target & kEpsilonFlag) waiting_.push_back(place);
    }
  }
}

// Hands the trellis the ways into this frame's tokens, but for those that lead nowhere because they cost `limit`.
void BeamSearch::record_frame(float limit) {
  if (!trellis_.open()) return;
  Array<Trellis::Step>& steps = trellis_.steps;
  const size_t earlier = steps.size();
  size_t count = earlier;
  steps.resize(count + arrivals_.size() + epsilon_steps_.size());
  Trellis::Step* out = steps.data();
  const float beam = trellis_.beam(), *costs = costs_.data(), *step_costs = step_costs_.data();
  const auto record = [&](Trellis::Step step, uint32_t target) {
    const float cost = step.slack;
    step.slack -= costs[step.to];
    out[count] = step, count += (step.slack < beam) & ((cost < limit) | (target >= kEpsilonFlag));
  };
  const uint32_t *slots = slots_.data(), *targets = step_targets_.data(), *places = survivor_places_.data();
  const uint32_t first = first_slot_, known = first_survivor_;
  const Link* links = steps_.data();
  for (const uint32_t i : arrivals_) {
    const uint32_t from = places[links[i].previous - known], to = slots[targets[i] & ~kEpsilonFlag] - first;
    record({from, to, static_cast<uint32_t>(links[i].arc), step_costs[i], 0}, targets[i]);
  }
  const size_t emitting = count;
  if (trellis_.lasting())
    for (size_t i = earlier; i < emitting; ++i) out[i].acoustic = -last_likelihoods_[graph_.arcs[out[i].arc].pdf()];
  for (const Trellis::Step& step : epsilon_steps_) record(step, tokens_[step.to].target);
  steps.resize(count);
  trellis_.end_frame(emitting, tokens_.size());
}

// Few links live, so they are marked by a walk back from each token, and then moved up in their order.
void BeamSearch::drop_dead_links() {
  std::vector<uint64_t> marks(trail_.size() / 64 + 1);
  for (const Token& token : tokens_)
    for (int at = token.link.previous; at >= 0 && !(marks[at >> 6] >> (at & 63) & 1); at = trail_[at].previous)
      marks[at >> 6] |= uint64_t{1} << (at & 63);
  Array<int> moved(trail_.size() + 1);  // by place + 1
  moved[0] = -1;
  int kept = 0;
  for (size_t word = 0; word < marks.size(); ++word)
    for (uint64_t left = marks[word]; left; left &= left - 1) {
      const size_t at = 64 * word + __builtin_ctzll(left);
      trail_[kept] = {moved[trail_[at].previous + 1], trail_[at].arc};
      moved[at + 1] = kept++;
    }
  trail_.resize(kept);
  for (Token& token : tokens_) token.link.previous = moved[token.link.previous + 1];
  trail_limit_ = std::max(kMinTrail, 3 * trail_.size());
}

bool BeamSearch::advance(const float* likelihoods, size_t frames, size_t pdfs, float scale) {
  frame_costs_.resize(pdfs);
  float* __restrict costs = frame_costs_.data();
  for (size_t t = 0; t < frames && !tokens_.empty(); ++t, likelihoods += pdfs) {
    int wild = 0;
    for (size_t p = 0; p < pdfs; ++p) costs[p] = -scale * likelihoods[p], wild |= !(std::abs(costs[p]) < INFINITY);
    if (wild) return false;
    follow_epsilons(follow_emitting(least_of(costs, pdfs)));
    if (trellis_.lasting()) last_likelihoods_.assign(likelihoods, likelihoods + pdfs);
    if (trail_.size() > trail_limit_) drop_dead_links();
  }
  return true;
}

// Gives the cost of ending in each token, and prunes the trellis by that. False if no path ends.
bool BeamSearch::record_last_frame(std::vector<float>& final_costs, bool partial) {
  if (!trellis_.open()) return false;
  std::vector<float> slacks;
  final_costs.clear();
  for (size_t place = 0; place < tokens_.size(); ++place) {
    final_costs.push_back(partial ? 0 : graph_.final_costs[tokens_[place].state()]);
    slacks.push_back(costs_[place] + final_costs.back());
  }
  const float best = least_of(slacks.data(), slacks.size());
  if (!(std::abs(best) < INFINITY)) return false;
  for (float& slack : slacks) slack -= best;
  record_frame(INFINITY);
  if (!trellis_.open()) return false;
  trellis_.prune(slacks);
  return true;
}

std::optional<Lattice> BeamSearch::lattice() {
  std::vector<float> final_costs;
  if (!record_last_frame(final_costs, false)) return std::nullopt;
  return trellis_.as_graph(graph_, final_costs);
}

std::optional<StateLattice> BeamSearch::state_lattice() {
  std::vector<float> final_costs;
  if (!trellis_.lasting()) return std::nullopt;
  if (!record_last_frame(final_costs, false) && !record_last_frame(final_costs, true)) return std::nullopt;
  return trellis_.as_state_lattice(graph_, final_costs, penalties_[1]);
}

BestPath BeamSearch::best_path() const {
  BestPath path;
  if (tokens_.empty()) return path;
  std::vector<float> totals;
  for (size_t place = 0; place < tokens_.size(); ++place) totals.push_back(total_cost(place));
  path.final = least_of(totals.data(), totals.size()) < INFINITY;
  if (!path.final) totals.assign(costs_.begin(), costs_.end());
  const auto best = std::min_element(totals.begin(), totals.end());
  path.found = true, path.cost = spent_ + *best;
  for (Link link = tokens_[best - totals.begin()].link; link.arc >= 0; link = trail_[link.previous]) {
    const Graph::Labels& labels = graph_.labels[link.arc];
    if (labels.input) path.alignment.push_back(labels.input);
    if (labels.output) path.words.push_back(labels.output);
  }
  std::reverse(path.alignment.begin(), path.alignment.end());
  std::reverse(path.words.begin(), path.words.end());
  return path;
}

}  // namespace kvts
