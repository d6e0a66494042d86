"""Frames that are cut out of an utterance before it is scored, and the pauses in which they are put back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array, Floats
from ...io.objects import Posterior

PAUSE_FRAMES = 20  # over which the level of a pause is taken; the closure of a stop is shorter


@dataclass(frozen=True)
class _PauseTuning:
    """How these values were chosen is not on record."""

    reach: int = 200  # frames within which a pause is sought
    pause_share: float = 0.12  # of an utterance's range of level, under which one pause is as good as another
    moving_cost: float = 0.001  # in that share, for each frame that a gap moves


_TUNING = _PauseTuning()


def above_pause(level: Array) -> Array:
    """For each place before, between and after the frames: how far the level around it is above that of a pause, as a
    share of its whole range."""
    around = np.convolve(np.pad(level, PAUSE_FRAMES // 2, "symmetric"), np.ones(PAUSE_FRAMES), "valid")
    low, high = np.percentile(around, [5, 90])
    return np.asarray(np.maximum((around - low) / (high - low + 1e-6) - _TUNING.pause_share, 0))


@dataclass(frozen=True, eq=False)
class Gaps:
    """`silent` marks the frames of digital silence, and `level` is the C0 or energy of the others."""

    silent: Array
    level: Array

    @property
    def total(self) -> bool:
        return not len(self.level)

    def cut(self, frames: Array) -> Array:
        """Of an utterance that is silent throughout, one frame stays."""
        return frames[:1] if self.total else frames[~self.silent]

    def cut_labels(self, labels: Posterior) -> Posterior:
        kept = self.cut(np.arange(len(self.silent)))
        entries = np.isin(labels.frames, kept)
        frames = np.searchsorted(kept, labels.frames[entries]).astype(np.int32)
        return Posterior(len(kept), frames, labels.ids[entries], labels.weights[entries])

    @cached_property
    def in_pauses(self) -> Array:
        """`silent`, with each gap that cuts into speech moved to the nearest pause, so that its word stays whole."""
        places = np.cumsum(~self.silent)[self.silent]  # how many other frames come before each silent one
        if not self.total:
            loudness = above_pause(self.level)
            loudness[[0, -1]] = 0
            gaps, lengths = np.unique(places, return_counts=True)
            for index, place in enumerate(gaps):
                near = np.arange(max(place - _TUNING.reach, 0), min(place + _TUNING.reach + 1, len(loudness)))
                gaps[index] = near[np.argmin(loudness[near] + _TUNING.moving_cost * np.abs(near - place))]
            places = np.sort(np.repeat(gaps, lengths))
        moved = np.zeros(len(self.silent), bool)
        moved[places + np.arange(len(places))] = True
        return moved

    def filled(self, frames: Array, silence: Array) -> Floats:
        """Undoes `cut`, with the frames `silence` repeated in the gaps."""
        whole = np.resize(silence.astype(np.float32), (len(self.silent), frames.shape[1]))
        whole[~self.in_pauses] = frames[: len(self.level)]
        return whole
