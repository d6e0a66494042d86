// Occupancy, first- and second-order statistics of the Gaussians that have data.
#pragma once

#include "likelihoods.h"

namespace kvts {

// Row r describes the frames that Gaussian ids[r] took.
struct Moments {
  Moments(std::vector<int> chosen, int dim)
      : ids(std::move(chosen)), occupancy(count(), 1), means(count(), dim), variances(count(), dim) {}
  int count() const { return static_cast<int>(ids.size()); }
  // From sums and sums of squares about `origin` to means and variances.
  void normalise(const float* origin);

  std::vector<int> ids;
  Packed occupancy, means, variances;
};

class Statistics {
 public:
  Statistics(int num_gaussians, int dim)
      : num_gaussians(num_gaussians), dim(dim), width_(blocks_for(2 * dim + 1)), slots_(num_gaussians, -1) {}
  void add(const Posteriors& posteriors, Frames frames);
  // In order of Gaussian, leaving out those whose occupancy is not above `min_occupancy`.
  Moments moments(float min_occupancy) const;

  const int num_gaussians, dim;
  double log_likelihood = 0;

 private:
  const int width_;            // vectors in a row of [z, z^2, 1], where z = frame - origin
  std::vector<float> origin_;  // the centre of the first frames, so that variances do not cancel
  std::vector<int> slots_;     // each Gaussian's row in sums_, or -1
  Vecs sums_;
};

}  // namespace kvts
