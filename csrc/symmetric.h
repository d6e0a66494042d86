// Symmetric positive definite systems of equations.
#pragma once

namespace kvts {

// Solves A x = b in place of b, by A = L D L'. `a` is the lower triangle, row by row, and is left with D on its
// diagonal. The result holds only if all of D is positive. T is a number, or a vector with a system in each lane.
template <class T>
void solve_symmetric(T* a, int n, T* b) {
  T* row = a;
  for (int i = 0; i < n; row += ++i) {
    const T* above = a;
    for (int j = 0; j < i; above += ++j) {
      T sum = row[j];
      for (int k = 0; k < j; ++k) sum -= row[k] * above[k];
      row[j] = sum;
    }
    for (int j = 0; j < i; ++j) {
      const T factor = row[j] / a[j * (j + 3) / 2];
      row[i] -= factor * row[j];
      b[i] -= factor * b[j];
      row[j] = factor;
    }
  }
  for (int i = 0; i < n; ++i) b[i] /= a[i * (i + 3) / 2];
  for (int i = n - 1; i > 0; --i)
    for (int k = 0; k < i; ++k) b[k] -= a[i * (i + 1) / 2 + k] * b[i];
}

// Solves (first[r] + weight second[r]) x = rows[r] in place, for `count` systems of n equations. Returns the sum of
// their log determinants, or a NaN if one is not positive definite.
double solve_sums(const double* first, const double* second, double weight, int count, int n, double* rows);

}  // namespace kvts
