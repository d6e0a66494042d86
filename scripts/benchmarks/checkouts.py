"""Running the kaldi-vts of a given checkout as a process of its own, and measuring it.

Linux starts a child's peak memory from its parent's, so a script that measures memory must itself stay small.
"""

from __future__ import annotations

import compileall
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

THIS_CHECKOUT = Path(__file__).resolve().parents[2]
_START = "import runpy, sys; sys.path[0] = sys.argv.pop(1); runpy.run_module('kaldi_vts', run_name='__main__')"
_MAXRSS_PER_MB = 1 << 20 if sys.platform == "darwin" else 1 << 10


@dataclass(frozen=True)
class Run:
    cpu_seconds: float
    clock_seconds: float
    peak_mb: float
    lines: list[bytes]  # of its standard output


def program(checkout: Path) -> list[str]:
    """The words that start it. The checkout's kernels must be built in place."""
    if not list(checkout.glob("kaldi_vts/_host*.so")):
        sys.exit(f"'{checkout}' is not a built checkout; run 'python setup.py build_ext --inplace' there")
    compileall.compile_dir(checkout / "kaldi_vts", quiet=1)  # as pip does
    return [sys.executable, "-c", _START, str(checkout.resolve())]


def measure(words: Sequence[str], first_line_only: bool = False) -> Run:
    """With `first_line_only`, the process is killed as soon as it has written a line."""
    with tempfile.TemporaryFile() as log:
        start = time.perf_counter()
        with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=log) as child:
            assert child.stdout
            lines = [child.stdout.readline()] if first_line_only else child.stdout.readlines()
            if first_line_only:
                os.kill(child.pid, signal.SIGKILL)
            _, status, usage = os.wait4(child.pid, 0)
        clock_seconds = time.perf_counter() - start
        if not any(lines) or (status and not first_line_only):
            log.seek(0)
            sys.exit(log.read().decode(errors="replace"))
    return Run(usage.ru_utime + usage.ru_stime, clock_seconds, usage.ru_maxrss / _MAXRSS_PER_MB, lines)
