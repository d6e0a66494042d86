// Statistics for linear transforms of features (CMLLR) and of means (MLLR), and the CMLLR solver.
#pragma once

#include "likelihoods.h"

namespace kvts {

// For each frame, the sums over its Gaussians of gamma / variance and of gamma mean / variance.
// Both outputs are frames x dim, and start at zero.
void frame_targets(const Gaussians& gaussians, const Posteriors& posteriors, float* precisions, float* targets);

// With z_t = [points_t, 1], adds sum_t weights_ti z_t z_t' to quadratic[i] and sum_t targets_ti z_t to
// linear[i]. CMLLR's points are frames, and MLLR's are Gaussians' means.
void add_regression_sums(Frames points, Frames weights, Frames targets, double* quadratic, double* linear);

// Raises  count log|A| + sum_i (w_i linear_i' - w_i quadratic_i w_i' / 2)  one row of W = [A b] at a time.
struct CmllrProblem {
  int dim;
  double count;
  const double* linear;             // dim x (dim + 1)
  const double* inverse_quadratic;  // dim x (dim + 1) x (dim + 1), zero for the entries that W must not have
  // Null, or the terms that join rows under full covariances: for each pair j > k in turn, a symmetric
  // matrix as its lower triangle, of which w_j matrix w_k' is taken off the objective.
  const double* coupling;
};

// `transform` is W, and `inverse` the inverse of its A; both change.
void update_cmllr_rows(const CmllrProblem& problem, int sweeps, double* transform, double* inverse);

}  // namespace kvts
