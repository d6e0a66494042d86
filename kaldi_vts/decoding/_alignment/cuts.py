"""Where a long recording can be cut so that each piece has its own words, and all of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .graphs import UNTRANSCRIBED, WORD
from .paths import AlignedPath, Place


@dataclass(frozen=True)
class CutTuning:
    """Distances are in frames. Tuned on libri's dev_long."""

    sure_words: int = 3  # on each side of a cut, that must have been found in a row,
    sure_fit: float = -2.0  # and each fit this well, in nats a frame
    doubt: int = 1000  # how far a cut is moved to be between such words,
    no_pause: int = 150  # and how far to be in a pause
    shortest_piece: int = 20


def edges_between_words(path: AlignedPath, frames: Sequence[int], tuning: CutTuning) -> list[Place]:
    """The start, a place near each of these rising frames that is in no word, and the end.

    Where noise hides some words, the path may have them on the wrong side of a pause, so a cut keeps away from them.
    Two edges that would leave too little between them to be aligned become the same.
    """
    is_word = path.table[:, 0] != UNTRANSCRIBED
    kinds, positions, firsts, ends = path.table[is_word].T
    # The gaps before each word and after the last.
    earliest = np.append(0, ends)
    latest = np.append(firsts, path.end.frame)
    said = np.append(0, positions + 1)
    poor = (kinds != WORD) | (path.mean_fits[is_word] < tuning.sure_fit) | (positions != said[:-1])
    poor_before = np.cumsum(np.append(0, poor))
    gaps = np.arange(len(said))
    low, high = np.clip([gaps - tuning.sure_words, gaps + tuning.sure_words], 0, len(poor))
    costs = tuning.doubt * (poor_before[high] > poor_before[low]) + tuning.no_pause * (earliest == latest)

    edges = [Place(0, 0)]
    for wished in frames:
        nearest = np.clip(wished, earliest, latest)
        gap = np.argmin(costs + np.abs(nearest - wished))
        frame = wished if nearest[gap] == wished else int(earliest[gap] + latest[gap]) // 2
        if frame > path.end.frame - tuning.shortest_piece:
            edges.append(path.end)
        elif frame < edges[-1].frame + tuning.shortest_piece:
            edges.append(edges[-1])
        else:
            edges.append(Place(frame, int(said[gap])))
    return [*edges, path.end]
