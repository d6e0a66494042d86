"""The kaldi-vts program."""

import gc
import os
import sys


def main() -> int:
    # BLAS starts a thread for each core as NumPy loads, and a cluster job has one slot.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(20000)  # imports make many objects and no garbage
    from ._host import keep_freed_memory
    from .commands.program import run

    keep_freed_memory()
    status = run(sys.argv[1:])
    gc.freeze()  # or the exit would search them for garbage several times
    return status


if __name__ == "__main__":
    sys.exit(main())
