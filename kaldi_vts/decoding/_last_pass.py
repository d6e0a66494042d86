"""How the last pass of a decoding differs from those that only guide an estimate."""

from dataclasses import dataclass

from ..settings import Settings, option
from ._viterbi import MIN_ACTIVE

# Unless --acoustic-scale is given. It and the penalty were chosen together, on the dev sets of all three benchmarks.
LAST_ACOUSTIC_SCALE = 1 / 12


@dataclass(frozen=True)
class LastPassOptions(Settings):
    word_ins_penalty: float = option(
        1.5,
        "cost of each word in the last pass, so more gives fewer words; 0 if --acoustic-scale is given",
        low=-100,
        high=100,
    )
    lattice_beam: float = option(6.0, "a lattice keeps the paths that come so close to the best", low=0.01, high=1e4)
    min_active: int = option(
        MIN_ACTIVE, "states that the last pass keeps alive whatever the beam", low=0, high=2**31 - 1
    )
    mbr: bool = option(False, "take the words with the fewest expected errors (minimum Bayes risk), not the best path")


@dataclass(frozen=True)
class LastPass:
    acoustic_scale: float
    options: LastPassOptions
