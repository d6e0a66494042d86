// The first guess at an utterance's noise and channel.
#pragma once

#include "distortion.h"

namespace kvts {

// What the guess needs to know of the clean model.
struct Starter {
  std::vector<float> loud_mean;         // of the loud Gaussians' static features
  std::vector<float> shape_precision;  // for each static feature; zero for the level
  std::vector<float> variance_floor;    // for each feature
  // The squared distance of shape that words and talker can explain. Only what goes beyond it is put
  // down to the channel.
  float ordinary_shape;

  // The noise is the `quiet` lowest of the `silence` frames. The channel is the `loud` highest of
  // all the frames, less the noise in them, against the loud Gaussians.
  Environment start(const Basis& basis, Frames silence, int quiet, Frames frames, int loud) const;
};

}  // namespace kvts
