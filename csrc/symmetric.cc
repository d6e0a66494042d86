#include "symmetric.h"

#include <algorithm>
#include <cmath>

#include "simd.h"

namespace kvts {

double solve_sums(const double* first, const double* second, double weight, int count, int n, double* rows) {
  constexpr int kSystems = kLanes / 2;
  typedef double Systems __attribute__((vector_size(8 * kSystems)));
  Buffer<Systems> a(n * (n + 1) / 2), b(n);
  double log_determinant = 0;
  for (int start = 0; start < count; start += kSystems) {
    for (int lane = 0; lane < kSystems; ++lane) {
      const size_t r = std::min(start + lane, count - 1);  // spare lanes repeat the last system
      for (int i = 0, e = 0; i < n; ++i) {
        const size_t at = (r * n + i) * n;
        for (int j = 0; j <= i; ++j) a[e++][lane] = first[at + j] + weight * second[at + j];
        b[i][lane] = rows[r * n + i];
      }
    }
    solve_symmetric(a.data(), n, b.data());
    for (int lane = 0; lane < std::min(kSystems, count - start); ++lane)
      for (int i = 0; i < n; ++i) {
        const double pivot = a[i * (i + 3) / 2][lane];
        if (!(pivot > 0)) return NAN;
        log_determinant += std::log(pivot);
        rows[static_cast<size_t>(start + lane) * n + i] = b[i][lane];
      }
  }
  return log_determinant;
}

}  // namespace kvts
