#include "classification_loss.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace kvts {
namespace {

// Scores one frame against a few pdfs, and keeps each Gaussian's part in its pdf's likelihood.
class PdfScorer {
 public:
  PdfScorer(const Gaussians& gaussians, const int* offsets, float beam)
      : gaussians_(gaussians),
        offsets_(offsets),
        floor_(std::exp(-beam)),
        precisions_(Packed::unset(gaussians.count, gaussians.dim)),
        constants_(gaussians.blocks()),
        powers_(2 * gaussians.dim + 1) {
    for (int b = 0; b < gaussians.blocks(); ++b) {
      const Vec* variance = gaussians.variances.block(b);
      for (int d = 0; d < gaussians.dim; ++d) precisions_.block(b)[d] = -0.5f / variance[d];
      constants_[b] = *gaussians.log_weights.block(b) - 0.5f * sum_of_logs(variance, gaussians.dim);
    }
  }

  void begin(const float* frame) {
    const int dim = gaussians_.dim;
    frame_ = frame, used_ = 0, entries_.clear();
    powers_[0] = 1;
    for (int d = 0; d < dim; ++d) powers_[1 + d] = frame[d], powers_[1 + dim + d] = powers_[1 + d] * frame[d];
  }

  // The log-likelihood, up to a constant.
  float add(int pdf) {
    const int first = offsets_[pdf], count = offsets_[pdf + 1] - first;
    const int block = first / kLanes, blocks = blocks_for(first + count) - block;
    if (parts_.size() < used_ + blocks) parts_.resize(used_ + blocks);
    Vec* scores = &parts_[used_];
    for (int b = 0; b < blocks; ++b) scores[b] = score(block + b);
    const float* own = floats(parts_) + used_ * kLanes + first % kLanes;
    const float best = *std::max_element(own, own + count);
    for (int b = 0; b < blocks; ++b) scores[b] = vexp(vmin(scores[b] - best, Vec{}));
    entries_.push_back({first, count, used_ * kLanes + first % kLanes});
    used_ += blocks;
    return best + std::log(std::accumulate(own, own + count, 0.f));
  }

  // Shares `weight` among the Gaussians of the pdf that was added in that place.
  void credit(int place, double weight, double* statistics) const {
    const Entry& entry = entries_[place];
    const float* parts = floats(parts_) + entry.at;
    const size_t width = powers_.size();
    float total = 0;
    for (int g = 0; g < entry.count; ++g) total += parts[g] >= floor_ ? parts[g] : 0;
    for (int g = 0; g < entry.count; ++g) {
      if (!(parts[g] >= floor_)) continue;
      const double share = weight * parts[g] / total;
      double* __restrict row = statistics + (entry.first + g) * width;
      for (size_t i = 0; i < width; ++i) row[i] += share * powers_[i];
    }
  }

 private:
  Vec score(int block) const {
    const Vec *mean = gaussians_.means.block(block), *precision = precisions_.block(block);
    const auto term = [&](int d) { return (frame_[d] - mean[d]) * (frame_[d] - mean[d]) * precision[d]; };
    Vec a = constants_[block], b{}, c{};  // three chains of additions overlap
    int d = 0;
    for (; d + 3 <= gaussians_.dim; d += 3) a += term(d), b += term(d + 1), c += term(d + 2);
    for (; d < gaussians_.dim; ++d) a += term(d);
    return a + b + c;
  }

  struct Entry {
    int first, count;
    size_t at;  // in parts_
  };
  const Gaussians& gaussians_;
  const int* offsets_;
  const float floor_;
  Packed precisions_;
  Vecs constants_, parts_;
  std::vector<double> powers_;
  std::vector<Entry> entries_;
  const float* frame_ = nullptr;
  size_t used_ = 0;
};

}  // namespace

double classification_loss(const Gaussians& gaussians, const int* offsets, const Tokens& tokens, double* statistics) {
  // Tokens of one pdf have much the same competitors, whose Gaussians then stay in the cache.
  std::vector<int> order(tokens.frames.count);
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return tokens.pdf[a] < tokens.pdf[b]; });
  PdfScorer scorer(gaussians, offsets, tokens.beam);
  std::vector<float> leads, shares;
  double total_loss = 0;
  for (const int t : order) {
    if (tokens.weight[t] == 0) continue;
    scorer.begin(tokens.frames.row(t));
    const float own = scorer.add(tokens.pdf[t]);
    float likeliest = 0;
    leads.clear(), shares.clear();
    for (int e = tokens.starts[tokens.list[t]]; e < tokens.starts[tokens.list[t] + 1]; ++e) {
      if (tokens.competitor[e] == tokens.pdf[t] || !(tokens.chance[e] > 0)) continue;
      leads.push_back(scorer.add(tokens.competitor[e]) - own);
      shares.push_back(tokens.chance[e]);
      likeliest = std::max(likeliest, tokens.chance[e]);
    }
    if (leads.empty()) continue;

    // Eq. 1 and 2: the loss is a sigmoid of how far the competitors lead.
    const float best = *std::max_element(leads.begin(), leads.end());
    for (size_t r = 0; r < leads.size(); ++r) shares[r] *= std::exp(leads[r] - best) / likeliest;
    const double sum = std::accumulate(shares.begin(), shares.end(), 0.0);
    const double loss = 1 / (1 + std::exp(-tokens.slope * (best + std::log(sum))));
    total_loss += tokens.weight[t] * loss;

    // Eq. 19: only tokens near the boundary count.
    const double pull = tokens.weight[t] * tokens.slope * loss * (1 - loss);
    if (!(pull > 0)) continue;
    const float least = std::min<float>(tokens.min_share * sum, *std::max_element(shares.begin(), shares.end()));
    double kept = 0;
    for (const float share : shares) kept += share >= least ? share : 0;
    scorer.credit(0, pull, statistics);
    for (size_t r = 0; r < shares.size(); ++r)
      if (shares[r] >= least) scorer.credit(static_cast<int>(r) + 1, -pull * shares[r] / kept, statistics);
  }
  return total_loss;
}

}  // namespace kvts
