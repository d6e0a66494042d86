// Built once for each instruction set, under the name in KVTS_MODULE. Separate modules keep the
// linker from sharing an inline function between a wide build and a narrow one.
#include "arrays.h"

PYBIND11_MODULE(KVTS_MODULE, module) {
  kvts::bind_gaussians(module);
  kvts::bind_distortion(module);
  kvts::bind_transforms(module);
}
