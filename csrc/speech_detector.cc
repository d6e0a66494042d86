#include "speech_detector.h"

#include <algorithm>

#include "products.h"

namespace kvts {
namespace {

constexpr int kFloorPercentile = 30;

// Units x steps. Each row has room on both sides for the steps that a layer reads beyond the ends.
class Units {
 public:
  Units(int count, int steps, int margin)
      : count_(count), steps_(steps), margin_(margin), stride_(blocks_for(steps) * kLanes + 2 * margin),
        values_(static_cast<size_t>(count) * stride_) {}
  float* row(int unit) { return &values_[static_cast<size_t>(unit) * stride_ + margin_]; }
  void repeat_ends() {
    for (int unit = 0; unit < count_; ++unit) {
      float* values = row(unit);
      std::fill(values - margin_, values, values[0]);
      std::fill(values + steps_, values - margin_ + stride_, values[steps_ - 1]);
    }
  }

 private:
  int count_, steps_, margin_, stride_;
  Buffer<float> values_;
};

}  // namespace

void detector_inputs(Frames bands, float* out) {
  const int halves = bands.count / kFramesInStep * 2, rank = halves * kFloorPercentile / 100;
  Scratch band(blocks_for(halves));
  Buffer<float> ordered(halves);
  for (int b = 0; b < bands.dim; ++b) {
    band.back() = Vec{};
    float* values = floats(band);
    for (int t = 0; t < halves; ++t) ordered[t] = values[t] = (bands.row(2 * t)[b] + bands.row(2 * t + 1)[b]) / 2;
    std::nth_element(ordered.begin(), ordered.begin() + rank, ordered.end());
    for (Vec& x : band) {
      x -= ordered[rank];
      const Vec size = vlog(vmax(x, -x) + vsqrt(x * x + 1.f));
      x = x < 0 ? -size : size;
    }
    for (int t = 0; t < halves; ++t) out[static_cast<size_t>(t) * bands.dim + b] = values[t];
  }
}

void speech_log_odds(const std::vector<DetectorLayer>& layers, Frames inputs, float* out) {
  const int steps = inputs.count;
  int margin = 0;
  for (const DetectorLayer& layer : layers) margin = std::max(margin, layer.reach);
  Units units(inputs.dim, steps, margin);
  for (int t = 0; t < steps; ++t)
    for (int i = 0; i < inputs.dim; ++i) units.row(i)[t] = inputs.row(t)[i];

  for (const DetectorLayer& layer : layers) {
    const bool first = &layer == &layers.front(), last = &layer == &layers.back();
    const int taps = layer.reach ? 3 : 1;
    Units next(layer.outputs, steps, margin);
    Scratch window(taps * layer.inputs), sums(layer.outputs);
    units.repeat_ends();
    for (int t = 0; t < steps; t += kLanes) {
      for (int tap = 0; tap < taps; ++tap)
        for (int i = 0; i < layer.inputs; ++i)
          window[tap * layer.inputs + i] = load(units.row(i) + t + (tap - 1) * layer.reach);
      combine_rows(layer.weights.data(), taps * layer.inputs, layer.outputs, layer.outputs, window.data(), sums.data());
      for (int o = 0; o < layer.outputs; ++o) {
        Vec value = sums[o] + layer.biases[o];
        if (!last) value = vmax(value, Vec{});
        if (!first && !last) value += window[layer.inputs + o];
        store(next.row(o) + t, value);
      }
    }
    units = std::move(next);
  }
  std::copy_n(units.row(0), steps, out);
}

}  // namespace kvts
