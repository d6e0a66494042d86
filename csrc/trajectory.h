// The static features whose own deltas come nearest to given values of every stream.
// Tokuda and others, "Speech parameter generation algorithms for HMM-based speech synthesis".
#pragma once

#include "frames.h"

namespace kvts {

// `estimates` are the `frames`, deltas and all, after some correction. `out` (frames x dim) gets the frames' statics
// less the c that minimises the sum over streams k of weights_k |D_k c - correction_k|^2, where D_k takes Kaldi's deltas
// of order k. `weights` has a positive value for each column. A long input is solved in overlapping stretches.
void fit_statics(Frames frames, Frames estimates, const float* weights, int dim, int window, float* out);

}  // namespace kvts
