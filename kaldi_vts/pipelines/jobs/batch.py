"""Runs a job on every utterance, on one thread or several, in the input's order."""

import collections
import contextlib
import itertools
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from ...errors import KaldiVtsError, UtteranceError
from ...io._children import worker as _worker
from ...io.objects import Codec
from ...io.writer import TableWriter
from ...log import logger
from ...settings import Settings, option
from .blas import one_blas_thread

if TYPE_CHECKING:
    from concurrent.futures import Executor

T = TypeVar("T")
R = TypeVar("R")

# Handing work to a thread has a cost, so quick utterances go several at a time.
_TURN, _MAX_CHUNK = 0.08, 16  # seconds, and utterances
_READING = 0.005  # seconds after which a chunk is full, since its utterances are long or slow to come
_AHEAD = 3  # chunks in flight for each thread


@dataclass(frozen=True)
class ThreadOptions(Settings):
    num_threads: int = option(
        1, "utterances worked on at once; the output is the same for any number", low=1, high=1024
    )

    def map(self, job: Callable[[T], R], items: Iterable[T]) -> Iterable[R]:
        """For set-up, while the threads have no utterances yet."""
        if self.num_threads == 1:
            return map(job, items)
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(self.num_threads) as pool:
            return list(pool.map(one_blas_thread()(job), items))


ONE_THREAD = ThreadOptions()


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


def _chunks(items: Iterable[T], size: Callable[[], int]) -> Iterator[list[T]]:
    """What was read before a fault in the input still comes."""
    chunk: list[T] = []
    start = time.perf_counter()
    try:
        for item in items:
            chunk.append(item)
            if len(chunk) >= size() or time.perf_counter() - start > _READING:
                yield chunk
                chunk, start = [], time.perf_counter()
    except KaldiVtsError:
        if chunk:
            yield chunk
        raise
    if chunk:
        yield chunk


class Batch:
    """Counts the utterances of one pass. One that raises UtteranceError is named, counted and left out."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self.done = 0
        self.failed = 0
        self.skipped: list[str] = []  # their keys
        self.expected: int | None = None  # utterances, where the input says so beforehand
        self.reads_ahead = False  # on one thread too; not where a program may wait for each result before it sends more
        self._pool: Executor | None = None
        self._stages = 0  # that are using it
        self._ends: set[threading.Event] = set()  # one for each of them

    def skip(self, key: str, reason: object) -> None:
        logger.warning(f"skipping {key}: {reason}")
        self.failed += 1
        self.skipped.append(key)

    def abandon(self) -> None:
        """Tells the jobs of every stage that their results are not wanted, even of a stage that nobody has closed."""
        for ended in list(self._ends):
            ended.set()

    @contextlib.contextmanager
    def _workers(self) -> Iterator["Executor"]:
        """Stages that feed each other share their threads, or a job would run more than it asked its cluster for."""
        from concurrent.futures import ThreadPoolExecutor

        self._pool = pool = self._pool or ThreadPoolExecutor(self.threads)
        self._stages += 1
        try:
            yield pool
        finally:
            self._stages -= 1
            if not self._stages:
                self._pool = None
                pool.shutdown()

    def _outcomes(
        self, job: Callable[[str, Any], Any], items: Iterable[tuple[str, Any]], depth: int = _AHEAD
    ) -> Iterator[tuple[str, Any]]:
        """Each key with its result, or with its UtteranceError."""
        size = 1
        ahead = self.threads > 1 or self.reads_ahead
        ended = threading.Event()

        def work(chunk: list[tuple[str, Any]]) -> list[tuple[str, Any]]:
            nonlocal size
            start = time.perf_counter()
            _worker.ended = ended
            chunk = [item if isinstance(item[1], UtteranceError) else attempt(job, *item) for item in chunk]
            if ahead:
                size = max(min(int(_TURN * len(chunk) / (time.perf_counter() - start + 1e-9)), _MAX_CHUNK), 1)
            return chunk

        chunks = _chunks(items, lambda: size)
        if self.threads == 1:
            for chunk in chunks:
                yield from work(chunk)
            return
        from concurrent.futures import Future, wait

        pending: collections.deque[Future[list[tuple[str, Any]]]] = collections.deque()
        self._ends.add(ended)
        with self._workers() as pool:
            try:
                for chunk in chunks:
                    pending.append(pool.submit(one_blas_thread()(work), chunk))
                    if len(pending) >= depth * self.threads:
                        yield from pending.popleft().result()
                while pending:
                    yield from pending.popleft().result()
            finally:
                ended.set()
                self._ends.discard(ended)
                wait([future for future in pending if not future.cancel()])

    def ahead(self, items: Iterable[T]) -> Iterator[T]:
        """For a job: a thread that has nothing else to do makes each item, while the job uses the one before."""
        if not (pool := self._pool):
            yield from items
            return
        rest = iter(items)

        def take() -> list[T]:
            return list(itertools.islice(rest, 1))

        taken = take()
        while taken:
            future = pool.submit(one_blas_thread()(take))
            yield taken.pop()
            taken = take() if future.cancel() else future.result()

    def spread(self, job: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """For a job: threads that have nothing else to do take some of its items. It stops when its stage does."""
        if not (pool := self._pool):
            return list(map(job, items))
        from concurrent.futures import CancelledError

        ended = _worker.ended

        def take(item: T) -> R:
            if ended.is_set():
                raise CancelledError
            return job(item)

        futures = [pool.submit(one_blas_thread()(take), item) for item in items]
        try:
            own = {index: take(items[index]) for index, future in enumerate(futures) if future.cancel()}
            return [own[index] if index in own else future.result() for index, future in enumerate(futures)]
        finally:
            for future in futures:
                future.cancel()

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

    def stage(
        self, job: Callable[[str, T], R], items: Iterable[tuple[str, T]], depth: int = _AHEAD
    ) -> Iterator[tuple[str, R]]:
        """An early step, whose results a later one counts. It keeps `depth` chunks in flight for each thread."""
        return self.survivors(self._outcomes(job, items, depth))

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
