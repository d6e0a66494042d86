// What runs before the kernels are chosen, and so is built once: processor detection, the
// allocator's settings, Kaldi's one-byte matrix compression, small sums, and the searches.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>
#include <string_view>

#include "alignment.h"
#include "bisection.h"
#include "lattices.h"
#include "phone_loop.h"
#include "pitch.h"
#include "search.h"

#if defined(__GLIBC__)
#include <malloc.h>
#endif

namespace py = pybind11;

namespace {

// Fastest first. The compiler's test includes the operating system's support.
std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
#if defined(__x86_64__)
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && __builtin_cpu_supports("bmi");
  if (avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) names.push_back("avx512");
  if (avx2) names.push_back("avx2");
#endif
  names.push_back("portable");
  return names;
}

// Each utterance frees what the next one needs. By default glibc hands that memory back to the
// system every time, and a tenth of the run goes on page faults. It would also keep a heap for each thread.
void keep_freed_memory() {
#if defined(__GLIBC__)
  mallopt(M_MMAP_THRESHOLD, 32 << 20);
  mallopt(M_ARENA_MAX, 1);
  mallopt(M_TRIM_THRESHOLD, 64 << 20);
#endif
}

// The body of a CM matrix: four 16-bit percentiles for each column, then the columns, one byte a
// value. Bytes 0, 64, 192 and 255 stand for the percentiles, with straight lines between.
py::array_t<float> expand_columns(std::string_view body, size_t rows, size_t columns, float low, float range) {
  if (rows >> 31 || columns >> 31 || body.size() != columns * (8 + rows))
    throw py::value_error("the body does not have the size of the matrix");
  py::array_t<float> result({rows, columns});
  float* out = result.mutable_data();
  const auto* bytes = reinterpret_cast<const uint8_t*>(body.data()) + 8 * columns;
  for (size_t c = 0; c < columns; ++c, bytes += rows) {
    uint16_t codes[4];
    std::memcpy(codes, body.data() + 8 * c, sizeof codes);
    float knots[4];
    for (int k = 0; k < 4; ++k) knots[k] = low + range * 1.52590218966964e-05f * codes[k];
    constexpr int kStart[] = {0, 64, 192, 255};
    constexpr double kStep[] = {1 / 64.0, 1 / 128.0, 1 / 63.0};
    float values[256];
    for (int k = 0; k < 3; ++k)
      for (int byte = kStart[k] + (k > 0); byte <= kStart[k + 1]; ++byte)
        values[byte] = static_cast<float>(knots[k] + (knots[k + 1] - knots[k]) * (byte - kStart[k]) * kStep[k]);
    for (size_t r = 0; r < rows; ++r) out[r * columns + c] = values[bytes[r]];
  }
  return result;
}

// False for a NaN too. NumPy would give up Python's lock for these few microseconds, and a thread
// then waits far longer than that to have it back.
template <class T>
bool all_within(const py::array_t<T, py::array::c_style | py::array::forcecast>& array, T limit) {
  const T* values = array.data();
  int outside = 0;
  for (py::ssize_t i = 0, size = array.size(); i < size; ++i) outside |= !(std::abs(values[i]) <= limit);
  return !outside;
}

// Of the first `columns`. It keeps Python's lock, as `all_within` does.
py::array_t<double> column_means(const py::array_t<float, py::array::c_style | py::array::forcecast>& matrix, int columns) {
  if (matrix.ndim() != 2 || columns < 0 || columns > matrix.shape(1)) throw py::value_error("there are not so many columns");
  py::array_t<double> result(columns);
  double* __restrict sums = result.mutable_data();
  std::fill_n(sums, columns, 0.0);
  const float* row = matrix.data();
  for (py::ssize_t r = 0, rows = matrix.shape(0), width = matrix.shape(1); r < rows; ++r, row += width)
    for (int c = 0; c < columns; ++c) sums[c] += row[c];
  for (int c = 0; c < columns; ++c) sums[c] /= matrix.shape(0);
  return result;
}

// The means of the `low` lowest and of the `high` highest values in a column. It keeps Python's lock too.
std::pair<double, double> column_extremes(const py::array_t<float, py::array::forcecast>& matrix, int column, int low,
                                          int high) {
  if (matrix.ndim() != 2 || column < 0 || column >= matrix.shape(1) || std::min(low, high) < 1 ||
      std::max(low, high) > matrix.shape(0))
    throw py::value_error("there are not so many rows or columns");
  const auto cells = matrix.unchecked<2>();
  std::vector<float> values(matrix.shape(0));
  for (size_t r = 0; r < values.size(); ++r) values[r] = std::isnan(cells(r, column)) ? 0 : cells(r, column);
  const auto mean_of_first = [&](int count, auto before) {
    if (count == 1) return static_cast<double>(*std::min_element(values.begin(), values.end(), before));
    std::nth_element(values.begin(), values.begin() + count - 1, values.end(), before);
    return std::accumulate(values.begin(), values.begin() + count, 0.0) / count;
  };
  return {mean_of_first(low, std::less<>()), mean_of_first(high, std::greater<>())};
}

// Each row becomes the sum of its neighbours, weighted by an odd number of `taps`. The ends are mirrors.
// In NumPy each tap would give up Python's lock twice.
template <class T>
py::array_t<T> filter_rows(const py::array_t<T, py::array::c_style | py::array::forcecast>& matrix,
                           const std::vector<double>& taps) {
  if (matrix.ndim() != 2 || taps.size() % 2 == 0) throw py::value_error("it takes a matrix, and an odd number of taps");
  const py::ssize_t rows = matrix.shape(0), columns = matrix.shape(1), reach = taps.size() / 2;
  py::array_t<T> result({rows, columns});
  const T* const in = matrix.data();
  T* __restrict out = result.mutable_data();
  py::gil_scoped_release released;
  for (py::ssize_t r = 0; r < rows; ++r, out += columns) {
    std::fill_n(out, columns, T{0});
    for (py::ssize_t k = -reach; k <= reach; ++k) {
      py::ssize_t from = r + k;
      while (from < 0 || from >= rows) from = (from < 0 ? -1 : 2 * rows - 1) - from;
      const T tap = static_cast<T>(taps[reach + k]), *row = in + from * columns;
      for (py::ssize_t c = 0; c < columns; ++c) out[c] += tap * row[c];
    }
  }
  return result;
}

// Viterbi's path through frames x states of log-likelihoods, where each change of state has one cost. Also its score.
py::tuple steadiest_path(const py::array_t<float, py::array::c_style | py::array::forcecast>& fits, double cost) {
  if (fits.ndim() != 2 || !fits.size()) throw py::value_error("there must be frames and states");
  const size_t frames = fits.shape(0), states = fits.shape(1);
  py::array_t<int> result(frames);
  int* path = result.mutable_data();
  std::vector<double> scores(states);
  std::vector<int> before(frames * states);
  const auto best = [&] { return static_cast<int>(std::max_element(scores.begin(), scores.end()) - scores.begin()); };
  const float* fit = fits.data();
  for (size_t t = 0; t < frames; ++t) {
    const int leader = best();
    const double changed = scores[leader] - cost;
    for (size_t s = 0; s < states; ++s) {
      before[t * states + s] = scores[s] < changed ? leader : static_cast<int>(s);
      scores[s] = std::max(scores[s], changed) + *fit++;
    }
  }
  path[frames - 1] = best();
  for (size_t t = frames - 1; t > 0; --t) path[t - 1] = before[t * states + path[t]];
  return py::make_tuple(result, scores[best()]);
}

}  // namespace

PYBIND11_MODULE(_host, module) {
  kvts::bind_search(module);
  kvts::alignment::bind(module);
  kvts::bind_lattices(module);
  module.def("instruction_sets", &instruction_sets);
  module.def("keep_freed_memory", &keep_freed_memory);
  module.def("steadiest_path", &steadiest_path);
  module.def("smoothest_path", &kvts::smoothest_path);
  module.def("cut_in_two", &kvts::Bisection::cut);
  module.def("cut_into_leaves", &kvts::Bisection::tree);
  module.def("filter_rows", &filter_rows<float>, py::arg().noconvert(), py::arg());
  module.def("filter_rows", &filter_rows<double>);
  module.def("loop_posteriors", &kvts::loop_posteriors);
  module.def("column_means", &column_means);
  module.def("column_extremes", &column_extremes);
  module.def("expand_columns", &expand_columns);
  module.def("all_within", &all_within<float>, py::arg().noconvert(), py::arg());
  module.def("all_within", &all_within<double>);
}
