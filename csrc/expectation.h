// The E-step, for a whole mixture or along an alignment, in bounded memory.
#pragma once

#include <algorithm>
#include <optional>

#include "distortion.h"
#include "statistics.h"

namespace kvts {

// Without `pdfs`, every frame is shared among all the Gaussians.
struct Observations {
  Frames frames;
  std::optional<PdfWeights> pdfs;
  float beam;
};

constexpr int kStretch = 2048;

// Calls use(first frame, frames, their posteriors) for each stretch of the frames.
template <class Use>
void for_each_stretch(const Gaussians& gaussians, const Observations& seen, Use use) {
  if (seen.pdfs) return use(0, seen.frames, pdf_posteriors(gaussians, seen.frames, *seen.pdfs, seen.beam));
  for (int first = 0; first < seen.frames.count; first += kStretch) {
    const Frames part = seen.frames.part(first, kStretch);
    use(first, part, mixture_posteriors(gaussians, part, seen.beam));
  }
}

inline Statistics gather(const Gaussians& gaussians, const Observations& seen) {
  Statistics statistics(gaussians.count, gaussians.dim);
  for_each_stretch(gaussians, seen, [&](int, Frames part, const Posteriors& found) { statistics.add(found, part); });
  return statistics;
}

// For each block, whether `pdfs` can use it.
inline std::vector<bool> blocks_of(const Gaussians& gaussians, const PdfWeights& pdfs) {
  std::vector<bool> needed(gaussians.blocks());
  for (int i = 0; i < pdfs.count; ++i) {
    const int* range = pdfs.offsets + pdfs.pdf[i];
    std::fill(needed.begin() + range[0] / kLanes, needed.begin() + blocks_for(range[1]), true);
  }
  return needed;
}

// Adapts only the Gaussians that `seen` can use.
inline Gaussians adapt_for(const Distortion& distortion, const Gaussians& clean, const Environment& environment,
                           const Observations& seen) {
  return adapt(distortion, clean, environment, seen.pdfs ? blocks_of(clean, *seen.pdfs) : std::vector<bool>());
}

}  // namespace kvts
