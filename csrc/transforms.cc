#include "transforms.h"

#include <algorithm>
#include <cmath>

#include "matrix_product.h"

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

namespace {

constexpr int kPoints = 96;  // at a time, so that a strip of their terms stays in the first-level cache

// For each column of some factors, the sums over the points of that factor times each term.
class WeightedSums {
 public:
  WeightedSums(Frames factors, int num_terms)
      : factors_(factors),
        rows_(rounded_up(factors.dim, kProductRows)),
        width_(rounded_up(blocks_for(num_terms), kProductVecs)),
        terms_(kPoints * width_),
        sums_(static_cast<size_t>(rows_) * width_),
        padded_(kPoints * rows_),
        totals_(sums_.size() * kLanes) {}
  float* terms(int point) { return floats(terms_) + point * width_ * kLanes; }
  void add(int first, int count) {
    for (int t = 0; t < count; ++t) std::copy_n(factors_.row(first + t), factors_.dim, &padded_[t * rows_]);
    add_product(padded_.data(), 1, rows_, terms_.data(), rows_, count, width_, sums_.data());
    if ((first + count) % (3 * kPoints) && first + count < factors_.count) return;
    float* __restrict sums = floats(sums_);
    for (size_t e = 0; e < totals_.size(); ++e) totals_[e] += sums[e], sums[e] = 0;
  }
  const double* totals(int column) const { return &totals_[static_cast<size_t>(column) * width_ * kLanes]; }

 private:
  Frames factors_;
  int rows_, width_;
  Vecs terms_, sums_;
  std::vector<float> padded_;
  std::vector<double> totals_;
};

}  // namespace

// Single precision holds only a few hundred points' sums, taken about the points' centre, and the origin is put back
// in double precision at the end.
void add_regression_sums(Frames points, Frames weights, Frames targets, double* quadratic, double* linear) {
  const int dim = points.dim, n = dim + 1;
  std::vector<float> origin = points.centre();
  WeightedSums squares(weights, n * (n + 1) / 2 + kLanes), firsts(targets, n);
  for (int start = 0; start < points.count; start += kPoints) {
    const int count = std::min(kPoints, points.count - start);
    for (int t = 0; t < count; ++t) {
      float *point = firsts.terms(t), *product = squares.terms(t);
      for (int d = 0; d < dim; ++d) point[d] = points.row(start + t)[d] - origin[d];
      point[dim] = 1;
      // Each row of the triangle overwrites what the one before it spilled.
      for (int j = 0; j < n; product += ++j)
        for (int k = 0; k <= j; k += kLanes) store(product + k, point[j] * load(point + k));
    }
    squares.add(start, count), firsts.add(start, count);
  }
  origin.push_back(0);
  for (int i = 0; i < weights.dim; ++i, quadratic += n * n, linear += n) {
    const auto square = [own = squares.totals(i)](int j, int k) { return own[j * (j + 1) / 2 + k]; };
    const auto first = [own = firsts.totals(i)](int j) { return own[j]; };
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
