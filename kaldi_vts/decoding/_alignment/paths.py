"""The best path along a transcript: where its words lie, and how well each frame fits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Floats, Ints
from ...models.transitions import TransitionModel
from .._digital_silence import with_skipped_frames
from ..word_times import split_phones
from .graphs import INNER, NUM_KINDS, UNTRANSCRIBED, WORD, WORD_WITHOUT_PHONE


class Stretch(NamedTuple):
    """The frames of a word or a filler."""

    kind: int  # WORD, REPLACED or UNTRANSCRIBED
    position: int  # of the word in the transcript; for untranscribed speech, of the next one
    first: int
    end: int


class Place(NamedTuple):
    """So many frames, and so many of the transcript's words, from the start."""

    frame: int
    position: int


def read_stretches(
    labels: Sequence[int], alignment: Ints, transitions: TransitionModel, silence: int | None
) -> list[Stretch]:
    """From a path's output labels. A word lasts until the next one, less the optional `silence` after it."""
    phones, starts = split_phones(transitions, alignment)
    rows: list[list[int]] = []
    index = 0
    for label in labels:
        if label == INNER:
            if rows and phones[index] != silence:
                rows[-1][-1] = starts[index + 1]
            index += 1
        elif label % NUM_KINDS == WORD_WITHOUT_PHONE:
            rows.append([WORD, label // NUM_KINDS, starts[index], starts[index + 1]])
        else:
            rows.append([label % NUM_KINDS, label // NUM_KINDS, starts[index], starts[index + 1]])
            index += 1
    return list(map(Stretch._make, rows))


@dataclass(frozen=True, eq=False)
class AlignedPath:
    alignment: Ints  # transition-ids
    guide: Ints  # the same, but a filler's frames have those of the phones that they sound like
    fits: Floats  # each frame's log-likelihood, less that of any speech
    stretches: list[Stretch]
    unknown: Array  # for each word of the transcript, whether the lexicon lacks it

    @property
    def end(self) -> Place:
        return Place(len(self.alignment), len(self.unknown))

    @cached_property
    def table(self) -> Array:
        """The stretches, one to a row."""
        return np.array(self.stretches, int).reshape(-1, len(Stretch._fields))

    @cached_property
    def mean_fits(self) -> Array:
        """Of each stretch."""
        _, _, firsts, ends = self.table.T
        sums = np.cumsum(np.append(0, self.fits), dtype=np.float64)
        return (sums[ends] - sums[firsts]) / (ends - firsts)

    def fits_of(self, stretch: Stretch) -> Floats:
        return self.fits[stretch.first : stretch.end]

    def is_unknown(self, stretch: Stretch) -> bool:
        return stretch.kind != UNTRANSCRIBED and bool(self.unknown[stretch.position])

    def between(self, start: Place, end: Place) -> AlignedPath:
        """The part between two places, neither of which may be within a stretch."""
        stretches = [
            Stretch(kind, position - start.position, first - start.frame, last - start.frame)
            for kind, position, first, last in self.stretches
            if start.frame <= first < end.frame
        ]
        frames = slice(start.frame, end.frame)
        unknown = self.unknown[start.position : end.position]
        return AlignedPath(self.alignment[frames], self.guide[frames], self.fits[frames], stretches, unknown)

    def until(self, word: Stretch) -> AlignedPath:
        return self.between(Place(0, 0), Place(word.end, word.position + 1))

    def spread(self, searched: Array, transitions: TransitionModel) -> AlignedPath:
        """With the frames of digital silence that were not `searched`."""
        places = np.flatnonzero(searched).tolist()
        alignment = with_skipped_frames(self.alignment, searched, transitions)
        fits = np.zeros(len(searched), np.float32)
        fits[searched] = self.fits
        stretches = [one._replace(first=places[one.first], end=places[one.end - 1] + 1) for one in self.stretches]
        return replace(self, alignment=alignment, guide=alignment, fits=fits, stretches=stretches)

    @classmethod
    def joined(cls, paths: Sequence[AlignedPath]) -> AlignedPath:
        """Of pieces that follow each other, both in time and in the transcript."""
        stretches: list[Stretch] = []
        frames = words = 0
        for path in paths:
            for kind, position, first, end in path.stretches:
                stretch = Stretch(kind, position + words, first + frames, end + frames)
                if kind == UNTRANSCRIBED and stretches and stretches[-1][:2] == stretch[:2]:
                    stretch = stretch._replace(first=stretches.pop().first)
                stretches.append(stretch)
            frames += len(path.alignment)
            words += len(path.unknown)
        return cls(
            np.concatenate([path.alignment for path in paths]),
            np.concatenate([path.guide for path in paths]),
            np.concatenate([path.fits for path in paths]),
            stretches,
            np.concatenate([path.unknown for path in paths]),
        )
