// The EM auxiliary function Q = sum_t sum_k gamma_tk log N(y_t; noisy Gaussian k), and the parts of
// its derivatives that every trainer shares.
#pragma once

#include "distortion.h"
#include "statistics.h"

namespace kvts {

// Works on one block at a time. Row r of `clean` is the Gaussian of row r of `moments`.
class Auxiliary {
 public:
  Auxiliary(const Distortion& distortion, const Environment& environment, const Gaussians& clean,
            const Moments& moments);

  // Returns the block's share of Q, and fills `line`, `information`, `by_mean` and `by_variance`.
  double evaluate(int block);
  // After `evaluate`: fills `rows`.
  void linearise() { line.rows(rows.data()); }
  // After `linearise`: G' diag(information of the stream) G, its lower triangle row by row.
  void curvature(int stream, Vec* out);
  // After `linearise`: the gradient and diagonal Fisher information of the variances that reach the
  // noisy ones through G - shift I. A shift of 0 gives the clean speech's, and 1 the noise's.
  void differentiate_variances(float shift, Vec* gradient, Vec* fisher);
  // All of Q. `noisy`, which has the size of `clean`, gets the distorted Gaussians.
  double total(Gaussians* noisy = nullptr);

  Linearisation line;
  Scratch variance;              // of the noisy Gaussians
  Scratch information;           // occupancy / variance
  Scratch by_mean, by_variance;  // dQ by the noisy Gaussians' parameters
  Scratch rows;                  // of G

 private:
  const Gaussians& clean_;
  const Moments& moments_;
  Scratch mean_, scratch_, squares_, fourths_;
};

}  // namespace kvts
