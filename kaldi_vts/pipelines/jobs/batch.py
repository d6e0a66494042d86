"""Runs a job on every utterance, on one thread or several, in the input's order."""

import collections
import itertools
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from ..._host import return_freed_memory
from ...errors import KaldiVtsError, UtteranceError
from ...io.objects import Codec
from ...io.writer import TableWriter
from ...log import logger

T = TypeVar("T")
R = TypeVar("R")

# Handing work to a thread has a cost, so quick utterances go several at a time.
_TURN, _MAX_CHUNK = 0.02, 16  # seconds, and utterances
_AHEAD = 3  # chunks in flight for each thread


class NothingDone(KaldiVtsError):
    """No utterance could be used. Exit status 1."""


def progress(
    items: Iterable[T], label: str | None = None, unit: str = " utterances", total: int | None = None
) -> Iterable[T]:
    """Shows a progress bar, on a terminal only. With a `total`, it has the time that is left."""
    if not sys.stderr.isatty():
        return items
    from tqdm import tqdm

    return tqdm(items, desc=label, unit=unit, total=total, leave=False, delay=0.5)


def attempt(job: Callable[[str, T], R], key: str, value: T) -> tuple[str, R | UtteranceError]:
    try:
        return key, job(key, value)
    except UtteranceError as error:
        return key, error


class Batch:
    """Counts the utterances of one pass. One that raises UtteranceError is named, counted and left out."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self.done = 0
        self.failed = 0
        self.expected: int | None = None  # utterances, where the input says so beforehand

    def skip(self, key: str, reason: object) -> None:
        logger.warning(f"skipping {key}: {reason}")
        self.failed += 1

    def _outcomes(
        self, job: Callable[[str, T], R], items: Iterable[tuple[str, T]]
    ) -> Iterator[tuple[str, R | UtteranceError]]:
        if self.threads == 1:
            yield from (attempt(job, *item) for item in items)
            return
        from concurrent.futures import Future, ThreadPoolExecutor

        return_freed_memory()
        size, source = 1, iter(items)

        def work(chunk: list[tuple[str, T]]) -> list[tuple[str, R | UtteranceError]]:
            nonlocal size
            start, outcomes = time.perf_counter(), [attempt(job, *item) for item in chunk]
            size = max(min(int(_TURN * len(chunk) / (time.perf_counter() - start + 1e-9)), _MAX_CHUNK), 1)
            return outcomes

        pending: collections.deque[Future[list[tuple[str, R | UtteranceError]]]] = collections.deque()
        pool = ThreadPoolExecutor(self.threads)
        try:
            while chunk := list(itertools.islice(source, size)):
                pending.append(pool.submit(work, chunk))
                if len(pending) >= _AHEAD * self.threads:
                    yield from pending.popleft().result()
            while pending:
                yield from pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)

    def survivors(self, outcomes: Iterable[tuple[str, R | UtteranceError]]) -> Iterator[tuple[str, R]]:
        for key, outcome in outcomes:
            if isinstance(outcome, UtteranceError):
                self.skip(key, outcome)
            else:
                yield key, outcome

    def count(self, results: Iterable[T], label: str | None = None) -> Iterator[T]:
        """Raises NothingDone at the end if there was no result."""
        self.done = 0
        for result in progress(results, label, total=self.expected):
            self.done += 1
            yield result
        if not self.done:
            raise NothingDone("no utterance could be used" if self.failed else "the input holds no utterances")

    def stage(self, job: Callable[[str, T], R], items: Iterable[tuple[str, T]]) -> Iterator[tuple[str, R]]:
        """An early step, whose results a later one counts."""
        return self.survivors(self._outcomes(job, items))

    def map(
        self, job: Callable[[str, T], R], items: Iterable[tuple[str, T]], label: str | None = None
    ) -> Iterator[tuple[str, R]]:
        return self.count(self.stage(job, items), label)

    def write(
        self, job: Callable[[str, T], R], items: Iterable[tuple[str, T]], wspecifier: str, codec: Codec[R]
    ) -> None:
        with TableWriter(wspecifier, codec) as writer:
            writer.write_all(self.map(lambda key, value: writer.encode(job(key, value)), items))

    def summary(self) -> str:
        return f"Done {self.done} utterances, {self.failed} with errors"
