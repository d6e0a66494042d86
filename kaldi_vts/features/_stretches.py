"""Changes long audio a stretch at a time, so that memory does not grow with its length."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import Array, Floats
from ..io._long_arrays import concatenated, excerpt
from .stft import FRAME_RATE, _hop

# In frames of the short-time spectra, so that every stretch has the frames that the whole would have.
_LONGEST_WHOLE = 120 * FRAME_RATE
_STRETCH = 58 * FRAME_RATE  # at most; with its margins, it is three of the pieces that `stft` takes at once
_MARGIN = FRAME_RATE - 1  # on each side, which is changed with a stretch and then dropped
_FADE = FRAME_RATE // 10  # from one stretch's output to the next one's


def in_stretches(samples: Array, rate: int, change: Callable[[Array, int], Array]) -> Array:
    """`change` takes some samples and the number of the first, and gives as many. Short audio goes to it whole."""
    hop = _hop(rate)
    frames = len(samples) // hop
    if frames <= _LONGEST_WHOLE:
        return change(samples, 0)
    count = -(-frames // _STRETCH)
    borders = [hop * (frames * index // count) for index in range(count)] + [len(samples)]
    rise = np.linspace(0, 1, hop * _FADE, dtype=np.float32)

    def outputs() -> Iterator[Floats]:
        overlap = None  # what the stretch before made of this one's start
        for start, end in itertools.pairwise(borders):
            first = max(start - hop * _MARGIN, 0)
            output = np.array(change(excerpt(samples, first, end + hop * _MARGIN), first)[start - first :], np.float32)
            if overlap is not None:
                output[: len(rise)] = overlap + rise * (output[: len(rise)] - overlap)
            overlap = output[end - start :][: len(rise)]
            yield output[: end - start]

    return concatenated(outputs())
