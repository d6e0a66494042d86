"""Choosing, place by place, between the path that says every word and the one that may find fault with them.

Noise can hide a word so well that silence fits better. So a word is given up only for a reason: other speech was found,
it cannot have been said, or it was pushing its neighbours from their places.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from .graphs import WORD
from .paths import AlignedPath, Place


@dataclass(frozen=True)
class RepairTuning:
    """Tuned on libri's dev sets, with and without compensation."""

    impossible_fit: float = -14.0  # nats a frame, against any speech, below which words cannot have been said
    gain: float = 20.0  # nats that the other words must gain if words are to be left out,
    gain_a_word: float = 10.0  # and more for each of those
    gain_beside_unknown: float = 150.0  # nats, if a filler is to replace the lexicon's stand-in for an unknown word


def _fit_of_words(path: AlignedPath, positions: set[int]) -> float:
    return sum(float(path.fits_of(one).sum()) for one in path.stretches if one.position in positions)


def _is_better(lenient: AlignedPath, forced: AlignedPath, tuning: RepairTuning) -> bool:
    if lenient.fits.sum() <= forced.fits.sum():
        return False
    if any(one.kind != WORD and not lenient.is_unknown(one) for one in lenient.stretches):
        return True
    kept = {one.position for one in lenient.stretches}
    known = {position for position in kept if not lenient.unknown[position]}
    gain = _fit_of_words(lenient, known) - _fit_of_words(forced, known)
    dropped = [forced.fits_of(one) for one in forced.stretches if one.position not in kept]
    if not dropped:
        return known != kept and gain > tuning.gain_beside_unknown
    return np.concatenate(dropped).mean() < tuning.impossible_fit or gain > tuning.gain + tuning.gain_a_word * len(
        dropped
    )


def repaired(forced: AlignedPath, lenient: AlignedPath, tuning: RepairTuning) -> AlignedPath:
    """`forced`, with the parts of `lenient` that are better. They meet where a word begins in both."""
    beginnings = (
        {Place(one.first, one.position) for one in path.stretches if one.kind == WORD} for path in (forced, lenient)
    )
    edges = [Place(0, 0), *sorted(set.intersection(*beginnings) - {(0, 0)}), forced.end]
    pairs = ((lenient.between(*part), forced.between(*part)) for part in itertools.pairwise(edges))
    return AlignedPath.joined([other if _is_better(other, own, tuning) else own for other, own in pairs])
