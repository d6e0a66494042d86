#include "beam_search.h"

#include <algorithm>
#include <cmath>

namespace kvts {
namespace {

constexpr float kBeamDelta = 0.5f;      // as in Kaldi: the slack on a beam that max-active or min-active set
constexpr size_t kMinTrail = 1 << 17;   // links that gather before the dead ones are dropped
constexpr size_t kMaxVisits = 1000;     // of each state in a frame, on average; only an endless loop takes more
constexpr int kBins = 256;
constexpr uint32_t kFewArcs = 4;        // nearly every state has no more that take a frame
constexpr uint32_t kEpsilonFlag = Graph::Arc::kIntoEpsilons;

// The value that has `rank` others below it. A histogram finds its bin, and only that bin is sorted.
float ranked_value(Array<float>& values, size_t rank, float limit) {
  int counts[kBins + 1] = {};
  const float scale = kBins / limit;
  const auto bin_of = [scale](float value) { return static_cast<int>(std::min<float>(kBins, value * scale)); };
  for (const float value : values) ++counts[bin_of(value)];
  int bin = 0;
  while (rank >= static_cast<size_t>(counts[bin])) rank -= counts[bin++];
  auto end = values.begin();
  for (const float value : values) *end = value, end += bin_of(value) == bin;
  std::nth_element(values.begin(), values.begin() + rank, end);
  return values[rank];
}

}  // namespace

void BeamSearch::start(Pruning pruning, float lattice_beam) {
  pruning_ = pruning;
  trail_.clear();
  trail_limit_ = kMinTrail;
  arrivals_.assign(1, {0, graph_.start | kEpsilonFlag, {-1, -1}});
  merge(graph_.num_states() > 0);
  arrivals_.clear();
  trellis_.start(lattice_beam);
  follow_epsilons(INFINITY);
}

// The cost below which a token survives, and the `beam` for the next frame.
double BeamSearch::cutoff(double best, float& beam) {
  const size_t most = pruning_.max_active, least = pruning_.min_active;
  const float widest = beam = pruning_.beam;
  ranked_.resize(tokens_.size());
  size_t inside = 0;
  for (size_t i = 0; i < ranked_.size(); ++i) inside += (ranked_[i] = static_cast<float>(tokens_[i].cost - best)) < widest;
  if (inside <= most && (inside > least || least == 0)) return best + beam;
  const size_t rank = inside > most ? most : least;
  const float limit = rank < ranked_.size() ? ranked_value(ranked_, rank, beam) : INFINITY;
  beam = limit + kBeamDelta;
  return best + std::max(limit, 1e-6f);
}

// Each step of a frame is a flat loop that writes first and counts afterwards. Whether a path survives cannot be
// predicted, so a branch on it would cost more than the work, and would keep memory from being read ahead.

// Their links go to the end of the trail, their costs to `survivor_costs_`, and their arcs to `ranges_`.
size_t BeamSearch::keep_survivors(double limit) {
  const size_t known = trail_.size();
  trail_.resize(known + tokens_.size()), ranges_.resize(tokens_.size()), survivor_costs_.resize(tokens_.size());
  survivor_places_.resize(tokens_.size());
  Link* links = trail_.data() + known;
  Range* ranges = ranges_.data();
  double* costs = survivor_costs_.data();
  uint32_t *places = survivor_places_.data(), place = 0;
  size_t count = 0;
  for (const Token& token : tokens_) {
    const double cost = token.cost;
    links[count] = token.link, costs[count] = cost, ranges[count].first = token.state(), places[count] = place++;
    count += cost < limit;
  }
  trail_.resize(known + count);
  const Graph::State* states = graph_.states.data();
  for (size_t i = 0; i < count; ++i) {
    const Graph::State* state = states + ranges[i].first;
    ranges[i] = {state[0].emitting, state[1].epsilons};
    __builtin_prefetch(graph_.arcs.data() + state->emitting);
  }
  return count;
}

// A state with many arcs lists only those that cost less than `most_reached` before the frame is counted.
void BeamSearch::list_arcs(size_t survivors, double most_reached) {
  steps_.resize(kFewArcs * survivors);
  Link* steps = steps_.data();
  const Range* ranges = ranges_.data();
  size_t count = 0;
  for (size_t i = 0; i < survivors; ++i) {
    const auto [first, end] = ranges[i];
    const int from = static_cast<int>(i);
    typedef uint32_t Pair __attribute__((vector_size(16), aligned(4), may_alias));
    const Pair pair{static_cast<uint32_t>(i), first, static_cast<uint32_t>(i), first};
    *reinterpret_cast<Pair*>(steps + count) = pair + Pair{0, 0, 0, 1};
    *reinterpret_cast<Pair*>(steps + count + 2) = pair + Pair{0, 2, 0, 3};
    count += std::min(end - first, kFewArcs);
    if (__builtin_expect(end - first <= kFewArcs, 1)) continue;
    if (const size_t needed = count + (end - first) + kFewArcs * (survivors - i); needed > steps_.size())
      steps_.resize(2 * needed), steps = steps_.data();
    for (uint32_t a = first + kFewArcs; a < end && survivor_costs_[i] + graph_.arcs[a].weight < most_reached; ++a)
      steps[count++] = {from, static_cast<int>(a)};
  }
  steps_.resize(count);
}

// Returns the cutoff of the new frame. `least_cost` is that of its likeliest pdf.
double BeamSearch::follow_emitting(float least_cost) {
  const Graph::Arc* arcs = graph_.arcs.data();
  const float* costs = frame_costs_.data();
  const Token best = *std::min_element(tokens_.begin(), tokens_.end(), [](auto& a, auto& b) { return a.cost < b.cost; });
  float beam;
  double next_limit = INFINITY;
  const double limit = cutoff(best.cost, beam);
  record_frame(limit);
  const int known = first_survivor_ = static_cast<int>(trail_.size());
  const size_t survivors = keep_survivors(limit);
  for (uint32_t a = graph_.states[best.state()].emitting; a < graph_.states[best.state() + 1].epsilons; ++a)
    next_limit = std::min(next_limit, best.cost + arcs[a].weight + costs[arcs[a].pdf] + beam);
  list_arcs(survivors, next_limit - least_cost);

  arrivals_.resize(steps_.size());
  Token* arrivals = arrivals_.data();
  const double *before = survivor_costs_.data(), slack = beam;
  size_t count = 0;
  for (const Link step : steps_) {
    const Graph::Arc& arc = arcs[step.arc];
    const double cost = before[step.previous] + arc.weight + costs[arc.pdf];
    arrivals[count] = {cost, arc.target, {known + step.previous, step.arc}};
    count += cost < next_limit;
    next_limit = std::min(next_limit, cost + slack);
  }
  arrivals_.resize(count);
  merge(count);
  return next_limit;
}

// The cheapest of the arrivals at each state becomes its token. Of equal ones the first stays.
void BeamSearch::merge(size_t count) {
  first_slot_ += static_cast<uint32_t>(tokens_.size());
  if (first_slot_ > kEpsilonFlag) std::fill(slots_.begin(), slots_.end(), 0), first_slot_ = 1;
  tokens_.resize(count + 1), waiting_.resize(count);
  const Token* arrivals = arrivals_.data();
  Token* tokens = tokens_.data();
  uint32_t *slots = slots_.data(), *places = waiting_.data(), size = 0;
  const uint32_t first = first_slot_, spare = static_cast<uint32_t>(count);
  for (size_t i = 0; i < count; ++i) {
    uint32_t& slot = slots[arrivals[i].state()];
    const uint32_t place = std::min(slot - first, size);
    slot = first + place, places[i] = place;
    size += place == size;
  }
  for (size_t i = 0; i < size; ++i) tokens[i].cost = INFINITY;
  for (size_t i = 0; i < count; ++i) {
    const uint32_t place = places[i], loses = !(arrivals[i].cost < tokens[place].cost);
    tokens[place + (-loses & (spare - place))] = arrivals[i];
  }
  size_t num_waiting = 0;
  for (uint32_t i = 0; i < size; ++i) places[num_waiting] = i, num_waiting += tokens[i].target >= kEpsilonFlag;
  tokens_.resize(size), waiting_.resize(num_waiting);
}

void BeamSearch::follow_epsilons(double cutoff) {
  const Graph::State* states = graph_.states.data();
  for (const uint32_t place : waiting_) __builtin_prefetch(graph_.arcs.data() + states[tokens_[place].state()].epsilons);
  epsilon_arrivals_.clear();
  for (size_t visits = 0; !waiting_.empty(); ++visits) {
    if (visits > kMaxVisits * tokens_.size())
      throw DamagedGraph("it has a loop that takes no frames and costs less than nothing");
    const int own_place = static_cast<int>(waiting_.back());
    const Token token = tokens_[own_place];
    waiting_.pop_back();
    if (token.cost > cutoff) continue;
    const int from = static_cast<int>(trail_.size());
    trail_.push_back(token.link);
    for (uint32_t a = states[token.state()].epsilons; a < states[token.state()].emitting; ++a) {
      const Graph::Arc& arc = graph_.arcs[a];
      const double cost = token.cost + arc.weight;
      if (!(cost <= cutoff && cost < INFINITY)) continue;
      if (trellis_.open()) epsilon_arrivals_.push_back({cost, arc.target, {own_place, static_cast<int>(a)}});
      uint32_t place = slots_[arc.state()] - first_slot_;
      if (place >= tokens_.size()) {
        place = static_cast<uint32_t>(tokens_.size());
        slots_[arc.state()] = first_slot_ + place;
        tokens_.emplace_back();
      } else if (!(cost < tokens_[place].cost)) {
        continue;
      }
      tokens_[place] = {cost, arc.target, {from, static_cast<int>(a)}};
      if (arc.target & kEpsilonFlag) waiting_.push_back(place);
    }
  }
}

// Hands the trellis the ways into this frame's tokens, but for those that lead nowhere because they cost `limit`.
void BeamSearch::record_frame(double limit) {
  if (!trellis_.open()) return;
  Array<Trellis::Step>& steps = trellis_.steps;
  const float beam = trellis_.beam();
  const Token* tokens = tokens_.data();
  const uint32_t *slots = slots_.data(), first = first_slot_;
  const auto record = [&](const Array<Token>& arrivals, auto place_before) {
    ranges_.resize(arrivals.size());
    Range* chosen = ranges_.data();
    size_t num_chosen = 0, count = steps.size();
    uint32_t index = 0;
    for (const Token& one : arrivals)
      chosen[num_chosen].first = index++, num_chosen += (one.cost < limit) | (one.target >= kEpsilonFlag);
    steps.resize(count + num_chosen);
    Trellis::Step* out = steps.data();
    for (size_t i = 0; i < num_chosen; ++i) {
      const Token& one = arrivals[chosen[i].first];
      const uint32_t place = slots[one.state()] - first;
      const float slack = static_cast<float>(one.cost - tokens[place].cost);
      out[count] = {place_before(one.link.previous), place, static_cast<uint32_t>(one.link.arc), slack};
      count += slack < beam;
    }
    steps.resize(count);
    return count;
  };
  const size_t emitting = record(arrivals_, [places = survivor_places_.data(), known = first_survivor_](int link) {
    return places[link - known];
  });
  record(epsilon_arrivals_, [](int place) { return static_cast<uint32_t>(place); });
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

std::optional<Lattice> BeamSearch::lattice() {
  if (!trellis_.open()) return std::nullopt;
  std::vector<float> final_costs, slacks;
  double best = INFINITY;
  for (const Token& token : tokens_) best = std::min(best, token.cost + graph_.final_costs[token.state()]);
  if (!(best < INFINITY)) return std::nullopt;
  for (const Token& token : tokens_) {
    final_costs.push_back(graph_.final_costs[token.state()]);
    slacks.push_back(static_cast<float>(token.cost + final_costs.back() - best));
  }
  record_frame(INFINITY);
  return trellis_.finish(graph_, final_costs, std::move(slacks));
}

BestPath BeamSearch::best_path() const {
  BestPath path;
  const auto final_cost = [this](const Token& token) { return graph_.final_costs[token.state()]; };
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
