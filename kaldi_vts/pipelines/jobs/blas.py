"""Holds BLAS to one thread. On more it rounds differently, and takes cores that the job did not ask for."""

import contextlib
import functools
import threading
from collections.abc import Iterator

import numpy  # noqa: F401 (its BLAS must be loaded to be found)
from threadpoolctl import LibController, ThreadpoolController

Counts = dict[LibController, int]

_lock = threading.Lock()
_holders: set[object] = set()
_callers: Counts = {}  # as they were before the first holder


@functools.cache
def _loaded() -> list[LibController]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _libraries(shared: bool) -> list[LibController]:
    """Those with one setting for the whole process, or those with one for each thread, as under OpenMP."""
    return [library for library in _loaded() if (getattr(library, "threading_layer", "") == "pthreads") == shared]


def _exchange(counts: Counts) -> Counts:
    before = {library: library.get_num_threads() for library in counts}
    for library, count in counts.items():
        library.set_num_threads(count)
        if hasattr(library, "clear_controlling_thread"):  # or threadpoolctl would ignore every other thread from now on
            library.clear_controlling_thread()
    return before


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Of blocks that overlap, the last to end restores a setting that the process shares."""
    holder, own = object(), _exchange(dict.fromkeys(_libraries(False), 1))
    try:
        with _lock:
            if not _holders:
                _callers.update(_exchange(dict.fromkeys(_libraries(True), 1)))
            _holders.add(holder)
        yield
    finally:
        _exchange(own)
        with _lock:
            _holders.discard(holder)
            if not _holders:
                _exchange(_callers)
