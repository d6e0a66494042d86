// Kaldi's delta features.
#pragma once

#include "gaussians.h"

namespace kvts {

// `out` is frames x (order + 1) dim. Each order filters the statics; the edge frames repeat.
void add_deltas(Frames statics, int order, int window, float* out);

}  // namespace kvts
