// Minimum mean square error estimates of the clean features.
// Li, Seltzer and Gong, "Improvements to VTS feature enhancement".
#pragma once

#include "expectation.h"

namespace kvts {

// `out` is frames x `width`: the statics, or all the streams. Order 0 smooths its corrections over `reach` frames each side.
// `adapted` is `clean` in that environment, if the caller has it already.
void enhance(const Distortion& distortion, const Gaussians& clean, const Environment& environment,
             const Observations& seen, int order, int reach, int width, float* out, const Gaussians* adapted = nullptr);

}  // namespace kvts
