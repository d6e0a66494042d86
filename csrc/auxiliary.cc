#include "auxiliary.h"

#include <algorithm>

namespace kvts {

Auxiliary::Auxiliary(const Distortion& distortion, const Environment& environment, const Gaussians& clean,
                     const Moments& moments)
    : line(distortion, environment),
      variance(clean.dim),
      information(clean.dim),
      by_mean(clean.dim),
      by_variance(clean.dim),
      rows(line.dim * line.dim),
      clean_(clean),
      moments_(moments),
      mean_(clean.dim),
      scratch_(line.dim) {}

double Auxiliary::evaluate(int block) {
  line.distort(clean_, block, mean_.data(), variance.data());
  const int dim = clean_.dim;
  const Vec occupancy = *moments_.occupancy.block(block);
  const Vec *seen_mean = moments_.means.block(block), *seen_variance = moments_.variances.block(block);
  Vec cost = sum_of_logs(variance.data(), dim) + dim * kLog2Pi;
  for (int i = 0; i < dim; ++i) {
    const Vec precision = reciprocal(variance[i]), error = seen_mean[i] - mean_[i];
    const Vec ratio = (seen_variance[i] + error * error) * precision;
    cost += ratio;
    information[i] = occupancy * precision;
    by_mean[i] = information[i] * error;
    by_variance[i] = 0.5f * information[i] * (ratio - 1.f);
  }
  return -0.5 * lane_sum(occupancy * cost);
}

double Auxiliary::total(Gaussians* noisy) {
  double sum = 0;
  for (int b = 0; b < clean_.blocks(); ++b) {
    sum += evaluate(b);
    if (!noisy) continue;
    std::copy(mean_.begin(), mean_.end(), noisy->means.block(b));
    std::copy(variance.begin(), variance.end(), noisy->variances.block(b));
  }
  return sum;
}

void Auxiliary::curvature(int stream, Vec* out) {
  const int dim = line.dim;
  for (int i = 0; i < dim; out += ++i) {
    for (int k = 0; k < dim; ++k) scratch_[k] = rows[k * dim + i] * information[stream * dim + k];
    combine_rows(rows.data(), dim, i + 1, dim, scratch_.data(), out);
  }
}

void Auxiliary::differentiate_variances(float shift, Vec* gradient, Vec* fisher) {
  const int dim = line.dim;
  squares_.resize(rows.size()), fourths_.resize(rows.size());
  Vec* __restrict squares = squares_.data(), * __restrict fourths = fourths_.data();
  const auto put = [&](int e, Vec element) {
    const Vec square = element * element;
    squares[e] = square, fourths[e] = square * square;
  };
  const Vec* elements = rows.data();
  for (int e = 0; e < dim * dim; ++e) put(e, elements[e]);
  for (int e = 0; e < dim * dim; e += dim + 1) put(e, elements[e] - shift);
  for (int at = 0; at < clean_.dim; at += dim) {
    combine_rows(squares, dim, dim, dim, &by_variance[at], gradient + at);
    for (int i = 0; i < dim; ++i) scratch_[i] = 0.5f * information[at + i] * reciprocal(variance[at + i]);
    combine_rows(fourths, dim, dim, dim, scratch_.data(), fisher + at);
  }
}

}  // namespace kvts
