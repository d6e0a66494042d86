"""Loads the fastest build of the C++ kernels that this processor runs.

The environment variable KALDI_VTS_KERNELS (avx512, avx2 or portable) picks another.
"""

import importlib
import os
from typing import TYPE_CHECKING

from ._host import instruction_sets
from .errors import UsageError

INSTRUCTION_SET = os.environ.get("KALDI_VTS_KERNELS") or instruction_sets()[0]
if INSTRUCTION_SET not in instruction_sets():
    raise UsageError(
        f"KALDI_VTS_KERNELS={INSTRUCTION_SET} does not run on this processor; "
        f"unset it, or choose from {', '.join(instruction_sets())}"
    )

if TYPE_CHECKING:
    from . import _kernels_portable as native
else:
    native = importlib.import_module(f"._kernels_{INSTRUCTION_SET}", __package__)

__all__ = ["INSTRUCTION_SET", "native"]
