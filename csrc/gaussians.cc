#include "gaussians.h"

namespace kvts {

void Packed::pack(const float* rows) {
  for (int r = 0; r < count; ++r, rows += dim) {
    float* to = row(r);
    for (int d = 0; d < dim; ++d) to[d * kLanes] = rows[d];
  }
}

void Packed::unpack(float* rows) const {
  for (int r = 0; r < count; ++r, rows += dim) {
    const float* from = row(r);
    for (int d = 0; d < dim; ++d) rows[d] = from[d * kLanes];
  }
}

Gaussians Gaussians::select(const std::vector<int>& ids) const {
  Gaussians chosen(static_cast<int>(ids.size()), dim);
  for (auto field : {&Gaussians::log_weights, &Gaussians::means, &Gaussians::variances}) {
    const int width = (this->*field).dim;
    for (int r = 0; r < chosen.count; ++r) {
      const float* from = (this->*field).row(ids[r]);
      float* to = (chosen.*field).row(r);
      for (int d = 0; d < width; ++d) to[d * kLanes] = from[d * kLanes];
    }
  }
  return chosen;
}

Gaussians Gaussians::with_means(const Table& affine) const {
  Gaussians moved(log_weights, Packed::unset(count, dim), variances);
  Vecs mean(dim + 1, splat(1));
  for (int b = 0; b < blocks(); ++b) {
    std::copy_n(means.block(b), dim, mean.begin());
    affine.times(mean.data(), moved.means.block(b));
  }
  return moved;
}

}  // namespace kvts
