// Word posteriors and minimum Bayes risk, by the recursion of Xu, Povey, Mangu and Zhu, "Minimum Bayes risk decoding
// and system combination based on a recursion for edit distance" (2011).
// Each state is compared only with the words near it in time, so the work grows with the length and not its square.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <map>

#include "word_lattice.h"

namespace kvts {
namespace {

constexpr int kReach = 12;            // slots, on each side of a state's time, that it may be aligned with
constexpr double kNoSlot = 1 + 1e-5;  // the cost of a word that gets no slot: it should rather take an empty one
constexpr double kCostWeight = 1e-6;  // of a path's own cost, which decides between paths of equal risk
constexpr double kTie = 1e-9;         // between two alignments, so that rounding does not decide
constexpr int kMaxRounds = 10;

enum Move : uint8_t { kFill, kExtra, kSkip };  // a word fills a slot, a word has no slot, a slot has no word

// A path's words, with an empty slot before, between and after them, and the words of all other paths aligned to these.
class ConfusionNetwork {
 public:
  ConfusionNetwork(const std::vector<CostedArc>& arcs, const Path& path);
  double posterior(int slot, int word) const {
    const auto found = posteriors_[slot].find(word);
    return found == posteriors_[slot].end() ? 0 : found->second;
  }
  double risk() const { return distances_[place(end_, num_slots())]; }  // the path's expected number of errors
  Path likeliest_path() const;

 private:
  int num_slots() const { return static_cast<int>(words_.size()); }
  // Tables have a value for each state and each number of slots, from `fewest` to `most`, that may lie before it.
  int fewest(int state) const { return state ? std::max(0, centres_[state] - kReach) : 0; }
  int most(int state) const { return state == end_ ? num_slots() : std::min(num_slots(), centres_[state] + kReach); }
  size_t place(int state, int slots) const { return rows_[state] + slots - fewest(state); }
  void lay_out(const Path& path);
  void find_shares();
  template <class Loss>
  void align(const CostedArc& arc, const std::vector<double>& table, Loss loss) const;
  template <class Loss>
  std::vector<double> opening_table(Loss loss, double elsewhere) const;
  void find_posteriors();

  const std::vector<CostedArc>& arcs_;
  const int end_;
  std::vector<int> words_, centres_;
  std::vector<size_t> rows_;
  std::vector<double> shares_;     // each arc's, of the probability of reaching its target
  std::vector<double> distances_;  // the mean edit distance of the paths into a state from so many slots
  std::vector<std::map<int, double>> posteriors_;
  // What `align` finds for one arc, by the number of slots less the fewest of its source.
  mutable std::vector<double> arc_losses_;
  mutable std::vector<Move> moves_;
};

ConfusionNetwork::ConfusionNetwork(const std::vector<CostedArc>& arcs, const Path& path)
    : arcs_(arcs), end_(arcs.back().to) {
  lay_out(path);
  find_shares();
  find_posteriors();
}

void ConfusionNetwork::lay_out(const Path& path) {
  std::vector<int> frames(end_ + 1), word_ends;
  for (const CostedArc& arc : arcs_) frames[arc.to] = frames[arc.from] + arc.length;
  words_.push_back(0);
  for (const int a : path) {
    if (!arcs_[a].word) continue;
    words_.insert(words_.end(), {arcs_[a].word, 0});
    word_ends.push_back(frames[arcs_[a].to]);
  }
  for (const int frame : frames)
    centres_.push_back(
        2 * static_cast<int>(std::upper_bound(word_ends.begin(), word_ends.end(), frame) - word_ends.begin()));
  rows_.push_back(0);
  for (int state = 0; state <= end_; ++state) rows_.push_back(rows_.back() + most(state) - fewest(state) + 1);
}

void ConfusionNetwork::find_shares() {
  std::vector<double> forward(end_ + 1, -INFINITY);  // log-probabilities
  forward[0] = 0;
  for (const CostedArc& arc : arcs_) {
    const double before = forward[arc.to], added = forward[arc.from] - arc.cost;
    forward[arc.to] = std::max(before, added) + std::log1p(std::exp(-std::abs(before - added)));
  }
  for (const CostedArc& arc : arcs_) shares_.push_back(std::exp(forward[arc.from] - arc.cost - forward[arc.to]));
}

// One row of an edit distance. `loss(slot, word)` is that of putting a word, or 0 for none, in a slot.
template <class Loss>
void ConfusionNetwork::align(const CostedArc& arc, const std::vector<double>& table, Loss loss) const {
  const int first = fewest(arc.from), known = most(arc.from) - first, count = most(arc.to) - first + 1;
  const double *before = &table[rows_[arc.from]], extra = arc.word ? kNoSlot : 0;
  arc_losses_.resize(count);
  moves_.resize(count);
  arc_losses_[0] = before[0] + extra;
  moves_[0] = kExtra;
  for (int i = 1; i < count; ++i) {
    const int slot = first + i - 1;
    const double filled = i - 1 <= known ? before[i - 1] + loss(slot, arc.word) : INFINITY;
    const double added = i <= known ? before[i] + extra : INFINITY;
    const double skipped = arc_losses_[i - 1] + loss(slot, 0);
    const double least = std::min({filled, added, skipped});
    arc_losses_[i] = least;
    moves_[i] = filled < least + kTie ? kFill : added < least + kTie ? kExtra : kSkip;
  }
}

// The slots before the first state have no words.
template <class Loss>
std::vector<double> ConfusionNetwork::opening_table(Loss loss, double elsewhere) const {
  std::vector<double> table(rows_.back(), elsewhere);
  table[0] = 0;
  for (int slot = 0; slot < most(0); ++slot) table[slot + 1] = table[slot] + loss(slot, 0);
  return table;
}

void ConfusionNetwork::find_posteriors() {
  const auto differs = [&](int slot, int word) { return words_[slot] == word ? 0.0 : 1.0; };
  distances_ = opening_table(differs, 0);
  for (size_t a = 0; a < arcs_.size(); ++a) {
    const CostedArc& arc = arcs_[a];
    align(arc, distances_, differs);
    const int first = fewest(arc.from);
    for (int slots = fewest(arc.to), last = most(arc.to); slots <= last; ++slots)
      distances_[place(arc.to, slots)] += shares_[a] * arc_losses_[slots - first];
  }

  posteriors_.resize(words_.size());
  std::vector<double> visits(rows_.back());  // the probability that the alignment goes through each place
  visits.back() = 1;
  for (size_t a = arcs_.size(); a-- > 0;) {
    const CostedArc& arc = arcs_[a];
    align(arc, distances_, differs);
    const int first = fewest(arc.from), arrival = fewest(arc.to);
    double carried = 0;
    for (int slots = most(arc.to); slots >= first; --slots) {
      if (slots >= arrival) carried += shares_[a] * visits[place(arc.to, slots)];
      if (carried == 0) continue;
      const Move move = moves_[slots - first];
      if (move != kExtra) posteriors_[slots - 1][move == kFill ? arc.word : 0] += carried;
      if (move == kSkip) continue;
      visits[place(arc.from, move == kFill ? slots - 1 : slots)] += carried;
      carried = 0;
    }
  }
  double carried = 0;
  for (int slots = most(0); slots > 0; --slots) posteriors_[slots - 1][0] += carried += visits[slots];
}

// The likeliest word of each slot need not make a path, and only a path has an alignment and obeys the grammar.
Path ConfusionNetwork::likeliest_path() const {
  std::vector<double> empty;
  for (int slot = 0; slot < num_slots(); ++slot) empty.push_back(posterior(slot, 0));
  const auto error = [&](int slot, int word) { return 1 - (word ? posterior(slot, word) : empty[slot]); };
  std::vector<double> losses = opening_table(error, INFINITY);
  std::vector<int> last_arcs(losses.size());
  for (size_t a = 0; a < arcs_.size(); ++a) {
    const CostedArc& arc = arcs_[a];
    align(arc, losses, error);
    for (int slots = fewest(arc.to), last = most(arc.to); slots <= last; ++slots) {
      const double loss = arc_losses_[slots - fewest(arc.from)] + kCostWeight * arc.cost;
      if (const size_t at = place(arc.to, slots); loss < losses[at]) {
        losses[at] = loss;
        last_arcs[at] = static_cast<int>(a);
      }
    }
  }
  Path path;
  for (int state = end_, slots = num_slots(); state > 0;) {
    path.push_back(last_arcs[place(state, slots)]);
    const CostedArc& arc = arcs_[path.back()];
    align(arc, losses, error);
    state = arc.from;
    while (moves_[slots - fewest(state)] == kSkip) --slots;
    if (moves_[slots - fewest(state)] == kFill) --slots;
  }
  std::reverse(path.begin(), path.end());
  return path;
}

}  // namespace

std::vector<double> word_posteriors(const std::vector<CostedArc>& arcs, const Path& path) {
  const ConfusionNetwork network(arcs, path);
  std::vector<double> posteriors;
  for (const int a : path)
    if (arcs[a].word)
      posteriors.push_back(network.posterior(2 * static_cast<int>(posteriors.size()) + 1, arcs[a].word));
  return posteriors;
}

Path least_risk_path(const std::vector<CostedArc>& arcs) {
  Path best, next = best_paths(arcs, 1).front();
  double least = INFINITY;
  for (int round = 0; round < kMaxRounds && next != best; ++round) {
    const ConfusionNetwork network(arcs, next);
    if (!(network.risk() < least) && round > 0) break;
    least = network.risk();
    best = std::move(next);
    next = network.likeliest_path();
  }
  return best;
}

}  // namespace kvts
