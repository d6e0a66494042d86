// Compensation of Gaussians whose features are a linear map of several frames of cepstra, such as LDA and fMLLR make.
#pragma once

#include "distortion.h"

namespace kvts {

// What does not depend on the noise.
struct Extended {
  Gaussians clean;
  Packed spliced;             // each Gaussian's mean in those frames, one after the other
  std::vector<float> spread;  // a variance for each cepstrum, which serves for all of them
  Table projection;           // from the spliced frames to the features
  std::vector<int> classes;   // of the Gaussians
};

// Each mean moves by the projection of what the noise adds to its frames. Each variance goes through the affine map of
// its class: `maps` has dim + 1 rows for each, one for each clean variance and then the bias. `needed` is as in
// `adapt`.
Gaussians adapt_extended(const Distortion& distortion, const Extended& model, const Environment& environment,
                         Frames maps, const std::vector<bool>& needed);

}  // namespace kvts
