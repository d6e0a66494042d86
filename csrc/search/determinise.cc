// Pruned determinisation on words (Povey et al., "Generating exact lattices in the WFST framework", 2012).
// The input is acyclic and in order, so one sweep does it, and what lies behind the sweep is freed.
#include <algorithm>
#include <climits>
#include <cmath>
#include <cstdint>
#include <map>
#include <optional>
#include <tuple>

#include "word_lattice.h"

namespace kvts {
namespace {

constexpr double kSameCost = 1.0 / 1024;  // as in Kaldi
constexpr double kRounding = 1e-4;        // by which a path may lie outside the beam
constexpr float kNarrowing = 0.75f;       // of the beam, each time that the result is too large
constexpr float kLeastBeam = 0.05f;       // below which only the best path is kept

uint64_t scrambled(uint64_t bits) {
  bits = (bits ^ bits >> 31) * 0x9e3779b97f4a7c15;
  bits = (bits ^ bits >> 29) * 0xbf58476d1ce4e5b9;
  return bits ^ bits >> 32;
}

// What adds up along a path. `mark` is a sum of random numbers, one for each frame and its transition-id. So two
// paths' marks differ by an amount that stands for the parts in which their alignments differ.
struct Weight {
  double graph = 0, acoustic = 0;
  uint64_t mark = 0;
  Weight operator+(const Weight& other) const {
    return {graph + other.graph, acoustic + other.acoustic, mark + other.mark};
  }
  Weight operator-(const Weight& other) const {
    return {graph - other.graph, acoustic - other.acoustic, mark - other.mark};
  }
};

// Sequences of transition-ids, as a tree. A link with input 0 adds nothing, and the first has -1 before it.
struct Link {
  int previous, input;
};
using Links = std::vector<Link>;

void append_inputs(const Links& links, int last, std::vector<int>& inputs) {
  const size_t first = inputs.size();
  for (int at = last; at >= 0; at = links[at].previous)
    if (links[at].input) inputs.push_back(links[at].input);
  std::reverse(inputs.begin() + first, inputs.end());
}

// A tree in which equal sequences have one node.
class Trie {
 public:
  Links links{{-1, 0}};

  bool has_one_child(int node) const { return children_[node] >= 0 && siblings_[children_[node]] < 0; }

  int child(int node, int input) {
    if (!input) return node;
    for (int at = children_[node]; at >= 0; at = siblings_[at])
      if (links[at].input == input) return at;
    links.push_back({node, input});
    siblings_.push_back(children_[node]);
    children_.push_back(-1);
    return children_[node] = static_cast<int>(links.size()) - 1;
  }

  // Adds a sequence of another tree after `root`. `places` has the node of each link added so far, and otherwise -1.
  int add(const Links& other, int last, int root, std::vector<int>& places) {
    int at = last;
    for (; at >= 0 && places[at] < 0; at = other[at].previous) missing_.push_back(at);
    int node = at < 0 ? root : places[at];
    for (; !missing_.empty(); missing_.pop_back())
      places[missing_.back()] = node = child(node, other[missing_.back()].input);
    return node;
  }

 private:
  std::vector<int> children_{-1}, siblings_{-1}, missing_;
};

// A way to a state, with the last link of its transition-ids.
struct Way {
  int state, link;
  Weight weight;
};

// The best ways from one state, along arcs without words, to each state that a word leaves.
struct Closure {
  Links links;
  std::vector<Way> exits;
};

// A state of the result: where the words so far may have led, and what each way has beyond the arcs so far.
struct Subset {
  std::vector<Way> members;  // in the order of their states
  Links links;
  int frame = 0;       // that the arcs so far have reached
  int number = 0;      // in the order of discovery
  double forward = 0;  // the least cost of getting here
  size_t size() const { return (links.size() * sizeof(Link) + members.size() * sizeof(Way)) / sizeof(int); }
};

class Determiniser {
 public:
  Determiniser(const StateLattice& lattice, double acoustic_scale, float beam);
  std::optional<WordLattice> run(size_t max_size);

 private:
  using Arc = StateLattice::Arc;
  // A member's arc with a word.
  struct Departure {
    const Arc* arc;
    const Way* member;
    double cost;
  };
  // The best way to a member of the next subset.
  struct Route {
    const Departure* departure;
    const Closure* closure;
    const Way* exit;
    double cost;
  };

  double cost(const Arc& arc) const { return arc.graph + scale_ * arc.acoustic; }
  double cost(const Weight& weight) const { return weight.graph + scale_ * weight.acoustic; }
  Weight weight(const Arc& arc) const {
    const uint64_t frame = frames_[arc.from];
    return {arc.graph, arc.acoustic, arc.input ? scrambled(frame << 32 | static_cast<uint32_t>(arc.input)) : 0};
  }
  const Closure& closure(int start);
  void find_routes(const Departure* first, const Departure* end);
  void share_inputs(const Subset& from, Subset& next) const;
  void add_arc(const Subset& from, int source, int word);
  void expand(const Subset& subset, int source);

  const std::vector<int>& frames_;
  const double scale_;
  const float beam_;
  std::vector<Arc> arcs_;  // those within the beam
  std::vector<int> first_arcs_;
  std::vector<double> backward_;  // the least cost from each state to the end
  double cutoff_;

  std::map<int, Closure> closures_;
  std::multimap<std::pair<int, uint64_t>, Subset>
      waiting_;  // by first state and hash, so in an order fit for the result
  size_t waiting_size_ = 0;
  int num_subsets_ = 0;
  WordLattice result_;

  std::vector<int> places_;  // of each state in the list being made, or -1
  std::vector<uint64_t> unvisited_;
  std::vector<Weight> reached_;
  std::vector<Route> routes_;
};

Determiniser::Determiniser(const StateLattice& lattice, double acoustic_scale, float beam)
    : frames_(lattice.frames), scale_(acoustic_scale), beam_(beam) {
  const size_t count = frames_.size();
  std::vector<double> forward(count, INFINITY);
  backward_.assign(count, INFINITY);
  forward.front() = backward_.back() = 0;
  for (const Arc& arc : lattice.arcs) forward[arc.to] = std::min(forward[arc.to], forward[arc.from] + cost(arc));
  for (auto arc = lattice.arcs.rbegin(); arc != lattice.arcs.rend(); ++arc)
    backward_[arc->from] = std::min(backward_[arc->from], backward_[arc->to] + cost(*arc));
  cutoff_ = backward_.front() + beam + kRounding;
  first_arcs_.assign(count + 1, 0);
  arcs_.reserve(lattice.arcs.size());
  for (const Arc& arc : lattice.arcs) {
    const double to_end = backward_[arc.to] + cost(arc);
    const bool best_way_on = to_end == backward_[arc.from];  // kept even if rounding puts it outside the beam
    if (!(to_end < INFINITY && (best_way_on || forward[arc.from] + to_end <= cutoff_))) continue;
    arcs_.push_back(arc);
    ++first_arcs_[arc.from + 1];
  }
  for (size_t state = 0; state < count; ++state) first_arcs_[state + 1] += first_arcs_[state];
  places_.assign(count, -1);
  unvisited_.assign(count / 64 + 1, 0);
}

const Closure& Determiniser::closure(int start) {
  const auto [entry, fresh] = closures_.try_emplace(start);
  Closure& found = entry->second;
  if (!fresh) return found;
  int last = start;
  reached_.clear();
  const auto reach = [&](int state, Link link, const Weight& total) {
    if (int& place = places_[state]; place < 0) {
      place = static_cast<int>(reached_.size());
      reached_.push_back(total);
      found.links.push_back(link);
      unvisited_[state / 64] |= uint64_t{1} << state % 64;
      last = std::max(last, state);
    } else if (cost(total) < cost(reached_[place])) {
      reached_[place] = total;
      found.links[place] = link;
    }
  };
  reach(start, {-1, 0}, {});
  for (int block = start / 64; block <= last / 64; ++block)
    while (const uint64_t bits = unvisited_[block]) {
      unvisited_[block] = bits & (bits - 1);
      const int state = 64 * block + __builtin_ctzll(bits), place = places_[state];
      const Weight so_far = reached_[place];
      places_[state] = -1;
      bool is_exit = state + 1 == static_cast<int>(frames_.size());
      for (int a = first_arcs_[state]; a < first_arcs_[state + 1]; ++a) {
        if (arcs_[a].word)
          is_exit = true;
        else
          reach(arcs_[a].to, {place, arcs_[a].input}, so_far + weight(arcs_[a]));
      }
      if (is_exit) found.exits.push_back({state, place, so_far});
    }
  return found;
}

// The departures have one word, and are in the order of their targets and then of their costs.
void Determiniser::find_routes(const Departure* first, const Departure* end) {
  // Making a closure needs `places_`, so they are all made first.
  for (const Departure* departure = first; departure < end; ++departure) closure(departure->arc->to);
  routes_.clear();
  for (const Departure* departure = first; departure < end; ++departure) {
    if (departure > first && departure->arc->to == departure[-1].arc->to) continue;
    const Closure& onward = closure(departure->arc->to);
    for (const Way& exit : onward.exits) {
      const Route route{departure, &onward, &exit, departure->cost + cost(exit.weight)};
      if (int& place = places_[exit.state]; place < 0) {
        place = static_cast<int>(routes_.size());
        routes_.push_back(route);
      } else if (route.cost < routes_[place].cost) {
        routes_[place] = route;
      }
    }
  }
  for (const Route& route : routes_) places_[route.exit->state] = -1;
  const auto by_state = [](const Route& a, const Route& b) { return a.exit->state < b.exit->state; };
  if (!std::is_sorted(routes_.begin(), routes_.end(), by_state)) std::sort(routes_.begin(), routes_.end(), by_state);
}

// What all the routes begin with goes on the arc, and the members keep the rest.
void Determiniser::share_inputs(const Subset& from, Subset& next) const {
  Trie trie;
  std::vector<int> old_places(from.links.size(), -1);
  std::map<const Departure*, std::pair<int, std::vector<int>>> departed;  // the node after its arc, and its closure's
  int first_end = INT_MAX;
  for (size_t i = 0; i < routes_.size(); ++i) {
    const Route& route = routes_[i];
    auto& [root, places] = departed[route.departure];
    if (places.empty()) {
      root =
          trie.child(trie.add(from.links, route.departure->member->link, 0, old_places), route.departure->arc->input);
      places.assign(route.closure->links.size(), -1);
    }
    next.members[i].link = trie.add(route.closure->links, route.exit->link, root, places);
    first_end = std::min(first_end, next.members[i].link);
  }
  int shared = 0;  // the first route made the nodes 1, 2, ...
  while (shared < first_end && trie.has_one_child(shared)) ++shared;
  next.links = std::move(trie.links);
  next.links[shared] = {-1, 0};
  next.frame = from.frame + shared;
}

// To the subset that `routes_` reach, whose weights are counted from that of its first member.
void Determiniser::add_arc(const Subset& from, int source, int word) {
  const auto total = [&](const Route& route) {
    return route.departure->member->weight + weight(*route.departure->arc) + route.exit->weight;
  };
  const Weight taken = total(routes_.front());
  Subset next;
  next.members.reserve(routes_.size());
  uint64_t hash = 0;
  for (const Route& route : routes_) {
    next.members.push_back({route.exit->state, 0, total(route) - taken});
    hash += scrambled(next.members.back().weight.mark + route.exit->state);
  }
  const auto same = [](const Way& a, const Way& b) {
    return a.state == b.state && a.weight.mark == b.weight.mark &&
           std::abs(a.weight.graph - b.weight.graph) < kSameCost;
  };
  const std::pair key(next.members.front().state, hash);
  auto [known, end] = waiting_.equal_range(key);
  while (known != end && !std::equal(next.members.begin(), next.members.end(), known->second.members.begin(),
                                     known->second.members.end(), same))
    ++known;
  if (known == end) {
    share_inputs(from, next);
    next.number = num_subsets_++;
    next.forward = INFINITY;
    waiting_size_ += next.size();
    known = waiting_.emplace(key, std::move(next));
  }
  Subset& target = known->second;
  target.forward = std::min(target.forward, from.forward + cost(taken));
  const int length = target.frame - from.frame;
  const size_t first = result_.inputs.size();
  const Route& route = routes_.front();
  append_inputs(from.links, route.departure->member->link, result_.inputs);
  if (route.departure->arc->input) result_.inputs.push_back(route.departure->arc->input);
  append_inputs(route.closure->links, route.exit->link, result_.inputs);
  result_.inputs.resize(first + length);
  result_.arcs.push_back({source, target.number, word == StateLattice::kEnd ? 0 : word, length,
                          static_cast<float>(taken.graph), static_cast<float>(taken.acoustic)});
}

void Determiniser::expand(const Subset& subset, int source) {
  std::vector<Departure> departures;
  for (const Way& member : subset.members)
    for (int a = first_arcs_[member.state]; a < first_arcs_[member.state + 1]; ++a)
      if (arcs_[a].word) departures.push_back({&arcs_[a], &member, cost(member.weight) + cost(arcs_[a])});
  if (departures.empty()) return;
  std::sort(departures.begin(), departures.end(), [](const Departure& a, const Departure& b) {
    return std::tie(a.arc->word, a.arc->to, a.cost, a.arc) < std::tie(b.arc->word, b.arc->to, b.cost, b.arc);
  });
  const auto to_end = [&](const Departure& departure) { return departure.cost + backward_[departure.arc->to]; };
  const auto cheaper = [&](const Departure& a, const Departure& b) { return to_end(a) < to_end(b); };
  const Departure *first = departures.data(), *const last = first + departures.size();
  const int best_word = std::min_element(first, last, cheaper)->arc->word;  // always kept, so that no path is cut off
  while (first < last) {
    const int word = first->arc->word;
    const Departure* end = std::find_if(first, last, [&](const Departure& other) { return other.arc->word != word; });
    if (word == best_word ||
        (beam_ > 0 && subset.forward + to_end(*std::min_element(first, end, cheaper)) <= cutoff_)) {
      find_routes(first, end);
      add_arc(subset, source, word);
    }
    first = end;
  }
}

std::optional<WordLattice> Determiniser::run(size_t max_size) {
  Subset start;
  start.members = closure(0).exits;
  start.links = closure(0).links;
  num_subsets_ = 1;
  waiting_size_ = start.size();
  waiting_.emplace(std::pair(0, 0), std::move(start));
  std::vector<int> states;  // of the subsets, by number
  for (int source = 0; !waiting_.empty(); ++source) {
    const auto entry = waiting_.extract(waiting_.begin());
    const Subset& subset = entry.mapped();
    closures_.erase(closures_.begin(), closures_.lower_bound(entry.key().first));
    states.resize(num_subsets_);
    states[subset.number] = source;
    expand(subset, source);
    waiting_size_ -= subset.size();
    const size_t size = result_.inputs.size() + result_.arcs.size() * sizeof(WordLattice::Arc) / sizeof(int);
    if (beam_ > 0 && size + waiting_size_ > max_size) return std::nullopt;
  }
  for (WordLattice::Arc& arc : result_.arcs) arc.to = states[arc.to];
  result_.beam = beam_;
  return std::move(result_);
}

}  // namespace

WordLattice determinise(const StateLattice& lattice, double acoustic_scale, size_t max_size) {
  for (float beam = lattice.beam;; beam = beam > kLeastBeam ? kNarrowing * beam : 0)
    if (auto result = Determiniser(lattice, acoustic_scale, beam).run(max_size)) return std::move(*result);
}

}  // namespace kvts
