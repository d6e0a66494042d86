// The network of kaldi_vts/features/_speech_detector.py, with one step of time in each lane.
#pragma once

#include <vector>

#include "frames.h"

namespace kvts {

constexpr int kFramesInStep = 4;

// `out` is steps x (2 bands.dim). Each half of a step is the mean of two frames of log powers, less the band's floor,
// through the inverse hyperbolic sine.
void detector_inputs(Frames bands, float* out);

// It reads its input at the step itself, and `reach` steps before and after. The first and last steps repeat.
struct DetectorLayer {
  int inputs, outputs, reach;
  std::vector<float> weights, biases;  // (3 inputs) x outputs, or inputs x outputs without a reach
};

// The first layer is rectified, the inner ones are rectified and added to their input, and the last has one output.
void speech_log_odds(const std::vector<DetectorLayer>& layers, Frames inputs, float* out);

}  // namespace kvts
