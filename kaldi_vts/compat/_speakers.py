"""What `pipelines.data.speakers` has lost to the runner."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from ..arrays import Array
from ..errors import KaldiVtsError, UtteranceError
from ..io.objects import MATRIX
from ..io.spool import Spool
from ..pipelines.data.sources import Source
from ..pipelines.data.speakers import ModelFeatures, Speakers
from ..pipelines.jobs.batch import Batch, attempt

R = TypeVar("R")
S = TypeVar("S")


observe = ModelFeatures.accumulate


def observed(self: ModelFeatures, table: Iterable[tuple[str, Array]], source: Source) -> Iterator[tuple[str, Array]]:
    """The table again, once the means are known."""
    if not (self._speakers and self._pipeline.normalises):
        yield from table
        return
    with Spool(MATRIX) as spool:
        for key, matrix in table:
            spool.add(key, matrix)
            self.accumulate(key, matrix, source)
        yield from spool.items()


def by_speaker(
    batch: Batch,
    table: Iterable[tuple[str, Array]],
    speakers: Speakers,
    adapt: Callable[[dict[str, Array]], Callable[[str], S]],
    finish: Callable[[str, S], R],
) -> Iterator[tuple[str, R]]:
    """Gives each speaker's matrices to `adapt`, and what it makes of each key to `finish`, in order."""

    def job(_: str, keys: list[str]) -> dict[str, R | UtteranceError]:
        score = adapt({key: spool[key] for key in keys})
        return dict(attempt(lambda key, _: finish(key, score(key)), key, None) for key in keys)

    def in_order() -> Iterator[tuple[str, R | UtteranceError]]:
        results = batch.stage(job, groups.items())
        ready: dict[str, R | UtteranceError] = {}
        for key in spool:
            if key not in ready:
                ready.update(next(results)[1])
            yield key, ready.pop(key)

    with Spool(MATRIX) as spool:
        groups: dict[str, list[str]] = {}
        for key, matrix in table:
            if key in spool:
                raise KaldiVtsError(f"the features have the key {key} twice; remove one")
            spool.add(key, matrix)
            groups.setdefault(speakers.of(key), []).append(key)
        yield from batch.count(batch.survivors(in_order()))
