// Built once for each instruction set, under the name in KVTS_MODULE. Separate modules keep the
// linker from sharing an inline function between a wide build and a narrow one. The bindings are one
// translation unit, since pybind11 takes most of the time to compile.
#include "distortion.h"
#include "extended.h"
#include "gaussians.h"
#include "speech_detector.h"
#include "transforms.h"

PYBIND11_MODULE(KVTS_MODULE, module) {
  kvts::bind_gaussians(module);
  kvts::bind_distortion(module);
  kvts::bind_extended(module);
  kvts::bind_speech_detector(module);
  kvts::bind_transforms(module);
}
