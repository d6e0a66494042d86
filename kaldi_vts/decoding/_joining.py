"""The results of the pieces of a long recording, as one."""

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from ._result import Hypothesis, Phone, Result, Word, seconds
from ._word_lattice import joined_lattices

Timed = TypeVar("Timed", Word, Phone)


@dataclass(eq=False)
class _JoinedTiming:
    pieces: Sequence[Result]
    first_frames: Sequence[int]
    frame_shift: float

    def later(self, item: Timed, first_frame: int) -> Timed:
        start, end = (
            seconds(first_frame + round(time / self.frame_shift), self.frame_shift) for time in (item.start, item.end)
        )
        return dataclasses.replace(item, start=start, end=end)

    def word_spans(self, path: Hypothesis) -> list[tuple[int, int]]:
        return [
            (first_frame + first, first_frame + end)
            for piece, first_frame in zip(self.pieces, self.first_frames, strict=True)
            for first, end in piece._timing.word_spans(piece.hypothesis)
        ]

    def phones(self, path: Hypothesis) -> list[Phone]:
        placed = zip(self.pieces, self.first_frames, strict=True)
        return [self.later(phone, first_frame) for piece, first_frame in placed for phone in piece.phones]


class _JoinedResult(Result):
    """Each word keeps the confidence that it had in its piece."""

    _timing: _JoinedTiming

    def __init__(self, hypothesis: Hypothesis, timing: _JoinedTiming, speakers: Sequence[str | None]) -> None:
        lattices = [piece.lattice for piece in timing.pieces if piece.lattice]
        whole = joined_lattices(lattices) if len(lattices) == len(timing.pieces) else None
        super().__init__(hypothesis, timing, whole)
        self._speakers = speakers

    @cached_property
    def words(self) -> list[Word]:
        timing = self._timing
        return [
            dataclasses.replace(timing.later(word, first_frame), speaker=speaker or word.speaker)
            for piece, first_frame, speaker in zip(timing.pieces, timing.first_frames, self._speakers, strict=True)
            for word in piece.words
        ]


def join_results(pieces: Sequence[Result], speakers: Sequence[str | None] = ()) -> Result:
    """`pieces` are in order and cover every frame of the recording. `speakers`, if given, has one name for each.

    The result has a lattice if every piece has.
    """
    paths = [piece.hypothesis for piece in pieces]
    lengths = [len(path.alignment) for path in paths]
    silent = [np.zeros(len(path.alignment), bool) if path.silent is None else path.silent for path in paths]
    hypothesis = Hypothesis(
        [word for path in paths for word in path.words],
        np.concatenate([path.alignment for path in paths]),
        [number for path in paths for number in path.numbers],
        np.concatenate(silent),
    )
    timing = _JoinedTiming(pieces, [0, *itertools.accumulate(lengths[:-1])], pieces[0]._timing.frame_shift)
    return _JoinedResult(hypothesis, timing, speakers or [None] * len(pieces))
