#include "transforms.h"

#include <algorithm>
#include <cmath>

#include "products.h"

namespace kvts {

void frame_targets(const Gaussians& gaussians, const Posteriors& posteriors, float* precisions, float* targets) {
  const size_t dim = gaussians.dim;
  for (size_t e = 0; e < posteriors.weight.size(); ++e) {
    const float *mean = gaussians.means.row(posteriors.gaussian[e]),
                *variance = gaussians.variances.row(posteriors.gaussian[e]);
    float* __restrict precision = precisions + posteriors.frame[e] * dim, * __restrict target =
                                                                              targets + posteriors.frame[e] * dim;
    for (size_t d = 0; d < dim; ++d) {
      const float share = posteriors.weight[e] / variance[d * kLanes];
      precision[d] += share;
      target[d] += share * mean[d * kLanes];
    }
  }
}

// The lanes run over the rows i. Single precision holds only a tile's sums, taken about the points'
// centre, and the origin is put back in double precision at the end.
void add_regression_sums(Frames points, Frames weights, Frames targets, double* quadratic, double* linear) {
  constexpr int kTile = 128;
  const int dim = points.dim, n = dim + 1, rows = weights.dim, blocks = blocks_for(rows);
  const size_t triangle = n * (n + 1) / 2, padded = blocks * kLanes;
  std::vector<float> origin = points.centre(), z(kTile * n), products(kTile * triangle);
  std::vector<double> squares(triangle * padded), firsts(n * padded);
  Vecs column(kTile), sums(triangle);
  for (int start = 0; start < points.count; start += kTile) {
    const int count = std::min(kTile, points.count - start);
    for (int t = 0; t < count; ++t) {
      float *point = &z[t * n], *product = &products[t * triangle];
      for (int d = 0; d < dim; ++d) point[d] = points.row(start + t)[d] - origin[d];
      point[dim] = 1;
      for (int j = 0; j < n; product += ++j)
        for (int k = 0; k <= j; ++k) product[k] = point[j] * point[k];
    }
    const auto add = [&](Frames factors, const std::vector<float>& terms, int width, std::vector<double>& totals) {
      for (int b = 0; b < blocks; ++b) {
        for (int t = 0; t < count; ++t) {
          column[t] = Vec{};
          std::copy_n(factors.row(start + t) + b * kLanes, std::min(kLanes, rows - b * kLanes),
                      floats(column) + t * kLanes);
        }
        combine_rows(terms.data(), count, width, width, column.data(), sums.data());
        double* total = &totals[static_cast<size_t>(b) * width * kLanes];
        for (int e = 0; e < width * kLanes; ++e) total[e] += floats(sums)[e];
      }
    };
    add(weights, products, static_cast<int>(triangle), squares);
    add(targets, z, n, firsts);
  }
  origin.push_back(0);
  for (int i = 0; i < rows; ++i, quadratic += n * n, linear += n) {
    const auto square = [&](int j, int k) {
      return squares[(i / kLanes * triangle + j * (j + 1) / 2 + k) * kLanes + i % kLanes];
    };
    const auto first = [&](int j) { return firsts[(i / kLanes * n + j) * kLanes + i % kLanes]; };
    for (int j = 0; j < n; ++j) {
      linear[j] += first(j) + origin[j] * first(dim);
      for (int k = 0; k <= j; ++k) {
        const double sum =
            square(j, k) + origin[j] * square(dim, k) + origin[k] * (square(dim, j) + origin[j] * square(dim, dim));
        quadratic[j * n + k] += sum;
        if (k < j) quadratic[k * n + j] += sum;
      }
    }
  }
}

namespace {

// out += scale sum_j x[j] a[j], over the rows a[j] of a matrix with n columns.
void add_rows(const double* a, int rows, int n, const double* x, double scale, double* __restrict out) {
  for (int j = 0; j < rows; ++j)
    for (int k = 0; k < n; ++k) out[k] += scale * x[j] * a[j * n + k];
}

double dot(const double* a, const double* b, int n) {
  double sum = 0;
  for (int k = 0; k < n; ++k) sum += a[k] * b[k];
  return sum;
}

void subtract_symmetric(const double* triangle, int n, const double* x, double* __restrict out) {
  for (int j = 0; j < n; triangle += ++j) {
    out[j] -= dot(triangle, x, j + 1);
    for (int k = 0; k < j; ++k) out[k] -= triangle[k] * x[j];
  }
}

}  // namespace

// The best row is (scale cofactors + linear) quadratic^-1, where scale solves a quadratic equation.
// A column of A's inverse stands for the cofactors, and Sherman and Morrison's formula keeps it current.
void update_cmllr_rows(const CmllrProblem& problem, int sweeps, double* transform, double* inverse) {
  const int dim = problem.dim, n = dim + 1;
  const size_t triangle = n * (n + 1) / 2;
  std::vector<double> linear(n), cofactors(n), base(n), direction(n), change(n), spread(dim);
  for (int sweep = 0; sweep < sweeps; ++sweep)
    for (int i = 0; i < dim; ++i) {
      std::copy_n(problem.linear + i * n, n, linear.begin());
      for (int j = 0; j < dim && problem.coupling; ++j) {
        const int high = std::max(i, j), low = std::min(i, j);
        if (j != i)
          subtract_symmetric(problem.coupling + (high * (high - 1) / 2 + low) * triangle, n, transform + j * n,
                             linear.data());
      }
      for (int j = 0; j < dim; ++j) cofactors[j] = inverse[j * dim + i];
      const double* solver = problem.inverse_quadratic + static_cast<size_t>(i) * n * n;
      for (auto* sums : {&base, &direction, &spread}) std::fill(sums->begin(), sums->end(), 0.0);
      add_rows(solver, n, n, linear.data(), 1, base.data());
      add_rows(solver, dim, n, cofactors.data(), 1, direction.data());
      const double a = dot(cofactors.data(), direction.data(), dim), b = dot(cofactors.data(), base.data(), dim);
      if (!(a > 0)) continue;
      // Of the two roots, the one with the sign of b has the larger determinant and the smaller cost.
      const double scale = 2 * problem.count / (b + std::copysign(std::sqrt(b * b + 4 * a * problem.count), b));
      for (int k = 0; k < n; ++k) {
        change[k] = base[k] + scale * direction[k] - transform[i * n + k];
        transform[i * n + k] += change[k];
      }
      add_rows(inverse, dim, dim, change.data(), 1 / (scale * a + b), spread.data());
      for (int j = 0; j < dim; ++j) add_rows(spread.data(), 1, dim, &cofactors[j], -1, inverse + j * dim);
    }
}

}  // namespace kvts
