// Forward-backward through a loop of phones, each a chain of states.
#pragma once

#include <pybind11/numpy.h>

#include <algorithm>
#include <numeric>
#include <vector>

namespace kvts {

using LoopInput = pybind11::array_t<float, pybind11::array::c_style | pybind11::array::forcecast>;

// `fits` is frames x states of positive likelihoods. A phone's states are in order, and only its first has an `entry`
// above zero. A path has the chance `leave` of going on at each frame, and may start and end anywhere.
inline pybind11::array_t<float> loop_posteriors(const LoopInput& fits, const LoopInput& entries, float leave) {
  if (fits.ndim() != 2 || !entries.size() || fits.shape(1) != entries.size() || !(entries.data()[0] > 0))
    throw pybind11::value_error("each state needs a column and an entry, and the first must begin a phone");
  const size_t frames = fits.shape(0), states = entries.size();
  pybind11::array_t<float> result({frames, states});
  float* const out = result.mutable_data();
  const float *fit = fits.data(), *entry = entries.data(), stay = 1 - leave;
  {
    pybind11::gil_scoped_release released;
    constexpr float kFloor = 1e-12f;  // keeps products of three out of the denormal numbers, which are slow
    std::vector<float> ends(states), goes_on(states), weights(states, 1), padded(states + 2);
    for (size_t s = 0; s < states; ++s) ends[s] = s + 1 == states || entry[s + 1] > 0, goes_on[s] = 1 - ends[s];
    float* const row = padded.data() + 1;
    const auto dot = [states](const float* a, const float* b) { return std::transform_reduce(a, a + states, b, 0.f); };
    const auto scaled_product = [&](const float* a, const float* b, float* to, float floor) {
      const float scale = 1 / dot(a, b);
      for (size_t s = 0; s < states; ++s) to[s] = a[s] * b[s] * scale + floor;
    };
    for (size_t t = 0; t < frames; ++t) {
      scaled_product(weights.data(), fit + t * states, row, kFloor);
      std::copy_n(row, states, out + t * states);
      const float ended = dot(row, ends.data());
      for (size_t s = 0; s < states; ++s)
        weights[s] = stay * row[s] + leave * (entry[s] * ended + (entry[s] > 0 ? 0 : padded[s]));
    }
    std::fill(weights.begin(), weights.end(), 1.f);
    for (size_t t = frames; t-- > 0;) {
      scaled_product(weights.data(), out + t * states, out + t * states, 0);
      scaled_product(weights.data(), fit + t * states, row, kFloor);
      const float entered = dot(row, entry);
      for (size_t s = 0; s < states; ++s) weights[s] = stay * row[s] + leave * (ends[s] * entered + goes_on[s] * row[s + 1]);
    }
  }
  return result;
}

}  // namespace kvts
