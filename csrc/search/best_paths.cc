#include <algorithm>
#include <cmath>
#include <queue>
#include <tuple>

#include "word_lattice.h"

namespace kvts {
namespace {

constexpr double kMargin = 1e-3;  // well above the rounding of an arc's costs in single precision

// The arcs that leave each state, and the least cost from it to the end.
struct Onward {
  explicit Onward(const std::vector<CostedArc>& arcs)
      : end(arcs.back().to), first_arcs(end + 2), costs(end + 1, INFINITY) {
    costs[end] = 0;
    first_arcs[end] = first_arcs[end + 1] = static_cast<int>(arcs.size());
    for (int a = static_cast<int>(arcs.size()); a-- > 0;) {
      costs[arcs[a].from] = std::min(costs[arcs[a].from], through(arcs[a]));
      first_arcs[arcs[a].from] = a;
    }
  }
  double through(const CostedArc& arc) const { return arc.cost + costs[arc.to]; }
  double detour(const CostedArc& arc) const { return through(arc) - costs[arc.from]; }

  int end;
  std::vector<int> first_arcs;
  std::vector<double> costs;
};

}  // namespace

// Each path after the first follows an earlier one, leaves it by one arc, and then takes the cheapest way to the end.
std::vector<Path> best_paths(const std::vector<CostedArc>& arcs, size_t count) {
  const Onward onward(arcs);
  using Branch = std::tuple<double, size_t, size_t, int>;  // cost beyond the best, earlier path, arcs shared, next arc
  std::priority_queue<Branch, std::vector<Branch>, std::greater<>> branches;
  std::vector<Path> paths;
  const auto finish = [&](Path path, double excess) {
    for (int state = path.empty() ? 0 : arcs[path.back()].to; state != onward.end; state = arcs[path.back()].to) {
      int best = onward.first_arcs[state];
      const int first = best, end = onward.first_arcs[state + 1];
      for (int a = first; a < end; ++a)
        if (onward.through(arcs[a]) < onward.through(arcs[best])) best = a;
      for (int a = first; a < end; ++a)
        if (a != best) branches.emplace(excess + onward.detour(arcs[a]), paths.size(), path.size(), a);
      path.push_back(best);
    }
    paths.push_back(std::move(path));
  };
  if (count) finish({}, 0);
  while (paths.size() < count && !branches.empty()) {
    const auto [excess, earlier, shared, arc] = branches.top();
    branches.pop();
    Path path(paths[earlier].begin(), paths[earlier].begin() + shared);
    path.push_back(arc);
    finish(std::move(path), excess);
  }
  return paths;
}

std::vector<float> break_ties(const std::vector<CostedArc>& arcs, const std::vector<int>& words) {
  const Onward onward(arcs);
  std::vector<float> added(arcs.size());
  for (size_t state = 0, said = 0; said <= words.size(); ++said) {
    const int word = said < words.size() ? words[said] : 0;
    const CostedArc *first = &arcs[onward.first_arcs[state]], *end = arcs.data() + onward.first_arcs[state + 1];
    const CostedArc* taken = std::find_if(first, end, [&](const CostedArc& arc) { return arc.word == word; });
    if (taken == end || onward.detour(*taken) > kMargin) break;
    for (const CostedArc* arc = first; arc < end; ++arc)
      if (arc != taken && onward.detour(*arc) < 2 * kMargin) added[arc - arcs.data()] = 2 * kMargin;
    state = taken->to;
  }
  return added;
}

}  // namespace kvts
