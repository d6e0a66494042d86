"""An utterance's log-likelihoods, computed a block of frames at a time so that a long one takes little memory."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Floats
from ...errors import UtteranceError
from ._gaps import Gaps

BLOCK = 480  # frames

Wanted = Callable[[slice], Array | None]  # for a range of frames, a mask of the pdfs that a search can use


def every_pdf(_: slice) -> None:
    return None


class _Compensation(NamedTuple):
    """The share of the speech that the noise hides, and how far it was dereverberated and denoised; each 0 to 1."""

    noise: float = 0.0
    room: float = 0.0
    denoiser: float = 0.0


@dataclass(frozen=True, eq=False)
class Scores:
    """`part` gives frames x pdfs for a range of the frames. With `gaps`, those are the frames that were not cut."""

    num_frames: int
    part: Callable[[slice], Floats]
    gaps: Gaps | None = None
    block: int = BLOCK
    compensation: _Compensation = field(default=_Compensation(), kw_only=True)  # set for the last scores of best

    @classmethod
    def of(cls, score: Callable[[Array], Floats], features: Array, gaps: Gaps | None = None) -> Scores:
        return cls(len(features), lambda frames: score(features[frames]), gaps)

    def around(self, gaps: Gaps | None) -> Scores:
        if gaps and max(len(gaps.level), 1) != self.num_frames:
            raise UtteranceError("its key comes twice in the input; remove one")
        return Scores(self.num_frames, self.part, gaps)

    def __iter__(self) -> Iterator[Floats]:
        firsts = range(0, self.num_frames, self.block)
        return (self.part(slice(first, min(first + self.block, self.num_frames))) for first in firsts)

    def in_blocks(self, frames: int) -> Scores:
        return Scores(self.num_frames, self.part, self.gaps, frames)

    def whole(self) -> Floats:
        return self.part(slice(0, self.num_frames))

    def scaled(self, scale: float) -> Scores:
        def part(frames: slice) -> Floats:
            block = self.part(frames)
            return np.multiply(block, np.float32(scale), out=block)

        return self if scale == 1 else Scores(self.num_frames, part, self.gaps)

    def mixed(self, other: Scores, share: float) -> Scores:
        """With a `share` of other scores of the same frames."""

        def part(frames: slice) -> Floats:
            own, change = self.part(frames), other.part(frames)
            change -= own
            change *= np.float32(share)
            return np.add(own, change, out=own)

        return Scores(self.num_frames, part, self.gaps) if share else self

    def with_rows(self, added: Array, row: Floats) -> Scores:
        """With `row` wherever `added` is true, and these frames in order in the other places."""
        before = np.concatenate([[0], np.cumsum(~added)])

        def part(frames: slice) -> Floats:
            first, last, _ = frames.indices(len(added))
            block = np.tile(row, (last - first, 1))
            if before[last] > before[first]:
                block[~added[frames]] = self.part(slice(before[first], before[last]))
            return block

        return Scores(len(added), part)
