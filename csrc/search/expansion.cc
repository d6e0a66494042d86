#include "expansion.h"

#include <cmath>
#include <iterator>
#include <tuple>

namespace kvts {
namespace {

// A few phones in one number, with the one nearest to the present in the lowest bits.
using Phones = uint64_t;
using PhoneSets = std::vector<std::vector<Phones>>;  // sorted, for each state

int bits_for(int max_phone) {
  int bits = 1;
  while (max_phone >> bits) ++bits;
  return bits;
}

// A state of the result stands for a state of the phone graph, the phones that led to it, and the phones that the path
// has promised to take next. So each phone's context is known at its own arc, and no label has to move.
class Expander {
 public:
  Expander(const PhoneGraph& phones, const Hmms& hmms, int silence)
      : phones_(phones),
        hmms_(hmms),
        silence_(silence),
        bits_(bits_for(std::max(hmms.topologies.rbegin()->first, silence))),
        left_(hmms.tree.centre),
        right_(hmms.tree.width - 1 - left_),
        num_ids_(static_cast<int>(hmms.pdf_of.size()) - 1),
        futures_(phones.states.size(), {0}) {
    for (int length = 1; length <= right_; ++length) futures_ = longer_futures(length);
  }

  Expansion run() {
    const int start = add_state();
    for (const Phones promise : futures_[0]) add_arc(start, 0, 0, 0, state_for({0, 0, promise}));
    while (!waiting_.empty()) {
      const auto [context, state] = waiting_.back();
      waiting_.pop_back();
      for (const PhoneGraph::Arc& arc : phones_.states[std::get<0>(context)].arcs) follow(state, context, arc);
    }
    return finish(start);
  }

 private:
  using Context = std::tuple<int, Phones, Phones>;  // state, history, promise

  Phones nearest(Phones phones, int count) const { return phones & ((Phones{1} << count * bits_) - 1); }

  Phones silences(int count) const { return count ? silences(count - 1) << bits_ | silence_ : 0; }

  // The sequences of `length` phones that can follow each state, from those that are one shorter. Zeros follow the end.
  PhoneSets longer_futures(int length) const {
    PhoneSets longer(futures_.size());
    std::vector<Phones> found;
    for (bool grew = true; grew;) {
      grew = false;
      for (size_t s = longer.size(); s-- > 0;) {
        found.assign(phones_.states[s].final_cost < INFINITY, 0);
        for (const PhoneGraph::Arc& arc : phones_.states[s].arcs) {
          if (arc.detour)
            found.push_back(silences(length));
          else if (!arc.phone)
            found.insert(found.end(), longer[arc.target].begin(), longer[arc.target].end());
          else
            for (const Phones rest : futures_[arc.target]) found.push_back(rest << bits_ | checked(arc.phone));
        }
        std::sort(found.begin(), found.end());
        found.erase(std::unique(found.begin(), found.end()), found.end());
        if (found.size() > longer[s].size()) {
          longer[s] = found;
          grew = true;
        }
      }
    }
    return longer;
  }

  int checked(int phone) const {
    if (!hmms_.topologies.count(phone)) throw UnknownContext("the model has no phone " + std::to_string(phone));
    return phone;
  }

  int add_state(float final_cost = INFINITY) {
    final_costs_.push_back(final_cost);
    return static_cast<int>(final_costs_.size()) - 1;
  }

  void add_arc(int source, int input, int output, float cost, int target) {
    arcs_.push_back({source, {input, output, cost, target}});
  }

  int state_for(const Context& context) {
    const auto [entry, fresh] = states_.try_emplace(context, 0);
    if (fresh) {
      const auto [state, history, promise] = context;
      entry->second = add_state(promise ? INFINITY : phones_.states[state].final_cost);
      waiting_.emplace_back(context, entry->second);
    }
    return entry->second;
  }

  std::vector<int> window(Phones history, int phone, Phones future) const {
    std::vector<int> phones(left_ + 1 + right_, phone);
    for (int k = 0; k < left_; ++k) phones[left_ - 1 - k] = static_cast<int>(nearest(history >> k * bits_, 1));
    for (int k = 0; k < right_; ++k) phones[left_ + 1 + k] = static_cast<int>(nearest(future >> k * bits_, 1));
    return phones;
  }

  void follow(int source, const Context& context, const PhoneGraph::Arc& arc) {
    const auto [state, history, promise] = context;
    for (const Phones future : futures_[arc.target]) {
      if (arc.detour) {
        if (promise != silences(right_)) return;
        const int target = state_for({arc.target, silences(left_), future});
        if (arc.phone)
          add_phone(source, window(silences(left_), arc.phone, promise), arc, target);
        else
          add_arc(source, 0, arc.label, arc.cost, target);
      } else if (!arc.phone) {
        if (future == promise) add_arc(source, 0, arc.label, arc.cost, state_for({arc.target, history, promise}));
      } else if (nearest(future << bits_ | arc.phone, right_) == promise) {
        const int target = state_for({arc.target, nearest(history << bits_ | arc.phone, left_), future});
        add_phone(source, window(history, arc.phone, future), arc, target);
      }
    }
  }

  // A transition out of an HMM state, and the graph's state after it, which has that HMM state's self-loop.
  struct Transition {
    int from, to, id, state;
  };

  void add_transition(int source, const Transition& transition, bool filler, int label, float cost) {
    add_arc(source, transition.id + (filler ? num_ids_ : 0), label, cost + hmms_.costs[transition.id], transition.state);
  }

  std::vector<Transition> add_hmm(int phone, const std::vector<int>& first_ids, bool filler, int target) {
    const std::vector<HmmState>& topology = hmms_.topologies.at(phone);
    const int size = static_cast<int>(topology.size());
    std::vector<Transition> moves, loops;
    for (int from = 0; from < size; ++from) {
      int id = first_ids[from];
      for (const int to : topology[from].targets) {
        if (to == from)
          loops.push_back({from, to, id++, 0});
        else
          moves.push_back({from, to, id++, add_state()});
      }
    }
    for (const Transition& move : moves) {
      for (const Transition& loop : loops)
        if (loop.from == move.from) add_transition(move.state, {loop.from, loop.to, loop.id, move.state}, filler, 0, 0);
      for (const Transition& next : moves)
        if (next.from == move.to) add_transition(move.state, next, filler, 0, 0);
      if (move.to == size) add_arc(move.state, 0, 0, 0, target);
    }
    return moves;
  }

  // Contexts that have the same transition-ids and the same target share one HMM.
  void add_phone(int source, const std::vector<int>& window, const PhoneGraph::Arc& arc, int target) {
    const std::vector<int> first_ids = hmms_.in_context(window);
    const auto [entry, fresh] = shared_.try_emplace({target, arc.filler, first_ids});
    if (fresh) {
      const size_t known = arcs_.size();
      entry->second = add_hmm(arc.phone, first_ids, arc.filler, target);
      const auto use = [&](int id) {
        if (id && !arc.filler) uses_.push_back({phones_.states[arc.target].word_state, hmms_.pdf_of[id]});
      };
      for (const Transition& move : entry->second) use(move.id);
      for (size_t a = known; a < arcs_.size(); ++a)
        if (arcs_[a].source == arcs_[a].arc.target) use(arcs_[a].arc.input);
    }
    for (const Transition& move : entry->second)
      if (move.from == 0) add_transition(source, move, arc.filler, arc.label, arc.cost);
  }

  Expansion finish(int start) {
    Expansion result;
    std::sort(uses_.begin(), uses_.end());
    std::unique_copy(uses_.begin(), uses_.end(), std::back_inserter(result.uses));
    std::vector<int> pdf_of = hmms_.pdf_of;
    pdf_of.resize(2 * num_ids_ + 1, hmms_.num_pdfs);
    result.graph = Graph::of_arcs(start, final_costs_, arcs_, pdf_of);
    return result;
  }

  const PhoneGraph& phones_;
  const Hmms& hmms_;
  const int silence_, bits_, left_, right_, num_ids_;
  PhoneSets futures_;
  std::map<Context, int> states_;
  std::vector<std::pair<Context, int>> waiting_;
  std::map<std::tuple<int, bool, std::vector<int>>, std::vector<Transition>> shared_;
  std::vector<float> final_costs_;
  std::vector<SourcedArc> arcs_;
  std::vector<std::array<int, 2>> uses_;
};

}  // namespace

Expansion expand(const PhoneGraph& phones, const Hmms& hmms, int silence) {
  return Expander(phones, hmms, silence).run();
}

bool can_expand(const Tree& tree, int max_phone) {
  return std::max(tree.centre, tree.width - 1 - tree.centre) <= 63 / bits_for(max_phone);
}

}  // namespace kvts
