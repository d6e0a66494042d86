// NumPy arrays in and out of the bindings. Every shape and index is checked here, so that the
// kernels can trust their arguments.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <climits>

#include "../expectation.h"

namespace kvts {

namespace py = pybind11;
template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Floats = Array<float>;
using Ints = Array<int>;
using NoGil = py::gil_scoped_release;

template <class Work>
auto without_gil(Work work) {
  NoGil released;
  return work();
}

inline void require(bool holds, const char* message) {
  if (!holds) throw py::value_error(message);
}

template <class T>
std::vector<T> to_vector(const Array<T>& array) {
  return {array.data(), array.data() + array.size()};
}

template <class T, class Allocator>
Array<T> to_array(const std::vector<T, Allocator>& values) {
  return Array<T>(static_cast<py::ssize_t>(values.size()), values.data());
}

inline Floats to_array(const Packed& packed) {
  Floats result({packed.count, packed.dim});
  packed.unpack(result.mutable_data());
  return result;
}

inline bool all_below(const Ints& indices, py::ssize_t end) {
  return std::all_of(indices.data(), indices.data() + indices.size(), [end](int i) { return 0 <= i && i < end; });
}

inline Frames to_frames(const Floats& array) {
  require(array.ndim() == 2 && array.shape(0) < INT_MAX / 2, "frames must be a matrix");
  return {array.data(), static_cast<int>(array.shape(0)), static_cast<int>(array.shape(1))};
}

inline Frames to_frames(const Floats& array, int dim) {
  const Frames frames = to_frames(array);
  require(frames.dim == dim, "frames and Gaussians differ in dimension");
  return frames;
}

inline int checked_num_pdfs(const Ints& offsets, const Gaussians& gaussians) {
  const int *first = offsets.data(), *last = first + offsets.size();
  require(offsets.size() >= 2 && *first == 0 && last[-1] == gaussians.count &&
              std::adjacent_find(first, last, std::greater_equal<int>()) == last,
          "offsets must rise from 0 to the number of Gaussians");
  return static_cast<int>(offsets.size()) - 1;
}

using Wanted = std::optional<Array<bool>>;

// Frames x pdfs. `terms` are those of `gaussians`, or of what they become.
inline Floats log_likelihoods(const Terms& terms, const Gaussians& gaussians, const Ints& offsets,
                              const Floats& features, const Wanted& wanted) {
  const Frames frames = to_frames(features, gaussians.dim);
  const int num_pdfs = checked_num_pdfs(offsets, gaussians);
  require(!wanted || (wanted->ndim() == 2 && wanted->shape(0) == frames.count && wanted->shape(1) == num_pdfs),
          "what is wanted must be frames x pdfs");
  Floats result({frames.count, num_pdfs});
  float* out = result.mutable_data();
  without_gil([&] {
    if (wanted) return wanted_log_likelihoods(terms, offsets.data(), num_pdfs, frames, wanted->data(), out);
    pdf_log_likelihoods(terms, offsets.data(), num_pdfs, frames, out);
  });
  return result;
}

// The model's offsets, then the frame, pdf and weight of each entry.
using Labels = std::optional<std::tuple<Ints, Ints, Ints, Floats>>;

inline Observations to_observations(const Gaussians& gaussians, const Floats& features, const Labels& labels,
                                    float beam) {
  const Frames frames = to_frames(features, gaussians.dim);
  if (!labels) return {frames, std::nullopt, beam};
  const auto& [offsets, frame, pdf, weight] = *labels;
  require(frame.size() == pdf.size() && pdf.size() == weight.size() && all_below(frame, frames.count) &&
              all_below(pdf, checked_num_pdfs(offsets, gaussians)),
          "each entry needs a frame of the features, a pdf of the model and a weight");
  return {frames, PdfWeights{offsets.data(), frame.data(), pdf.data(), weight.data(), static_cast<int>(pdf.size())},
          beam};
}

inline Environment to_environment(const Floats& array, const Distortion& distortion, int width) {
  const int dim = distortion.basis.dim;
  require(width > 0 && width % dim == 0, "the Gaussians' dimension must be a multiple of the number of cepstra");
  require(array.size() == 2 * dim + 1 + width, "the environment is for other cepstra or another order of deltas");
  require(distortion.mismatch->serves(width / dim), "the splines are for another order of deltas");
  return {dim, width / dim, to_vector(array)};
}

inline Environment to_environment(const Floats& array, const Distortion& distortion, const Gaussians& clean) {
  return to_environment(array, distortion, clean.dim);
}

inline Table to_table(const Floats& array) {
  const Frames shape = to_frames(array);
  require(array.size() > 0, "a table cannot be empty");
  return {shape.count, shape.dim, to_vector(array)};
}

}  // namespace kvts
