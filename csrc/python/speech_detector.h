// Bindings for the speech detector.
#pragma once

#include "../speech_detector.h"
#include "arrays.h"

namespace kvts {
namespace {

struct SpeechDetector {
  std::vector<DetectorLayer> layers;
};

// Each layer has its weights, its biases and its reach.
SpeechDetector make_detector(const std::vector<std::tuple<Floats, Floats, int>>& given) {
  SpeechDetector detector;
  for (const auto& [weights, biases, reach] : given) {
    const Frames matrix = to_frames(weights);
    const int taps = reach ? 3 : 1, inputs = matrix.count / taps;
    require(reach >= 0 && inputs > 0 && inputs * taps == matrix.count && biases.size() == matrix.dim,
            "a layer's weights and biases do not fit together");
    if (!detector.layers.empty()) {
      const bool inner = detector.layers.size() + 1 < given.size();
      require(inputs == detector.layers.back().outputs && (!inner || (reach && inputs == matrix.dim)),
              "a layer does not fit the one before it");
    }
    detector.layers.push_back({inputs, matrix.dim, reach, to_vector(weights), to_vector(biases)});
  }
  require(given.size() > 1 && detector.layers.back().outputs == 1, "the last layer must have one output");
  return detector;
}

Floats inputs_of(const Floats& log_powers) {
  const Frames bands = to_frames(log_powers);
  require(bands.count >= kFramesInStep, "there are too few frames for one step");
  Floats inputs({bands.count / kFramesInStep, 2 * bands.dim});
  float* out = inputs.mutable_data();
  without_gil([&] { detector_inputs(bands, out); });
  return inputs;
}

Floats log_odds_of(const SpeechDetector& self, const Floats& rows) {
  const Frames inputs = to_frames(rows, self.layers.front().inputs);
  require(inputs.count > 0, "there must be steps to judge");
  Floats odds(inputs.count);
  float* out = odds.mutable_data();
  without_gil([&] { speech_log_odds(self.layers, inputs, out); });
  return odds;
}

}  // namespace

inline void bind_speech_detector(py::module_& module) {
  module.def("detector_inputs", &inputs_of);
  py::class_<SpeechDetector>(module, "SpeechDetector", py::module_local())
      .def(py::init(&make_detector))
      .def("log_odds", &log_odds_of);
}

}  // namespace kvts
