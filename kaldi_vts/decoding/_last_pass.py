"""How the last pass of a decoding differs from those that only guide an estimate."""

from dataclasses import dataclass

from ..settings import Settings, option

# Unless --acoustic-scale is given. It and the penalty were chosen together, on the dev sets of all three benchmarks.
LAST_ACOUSTIC_SCALE = 1 / 12


@dataclass(frozen=True)
class LastPassOptions(Settings):
    word_ins_penalty: float = option(
        1.5, "cost added to each word in the last pass; a larger one gives fewer words", low=-100, high=100, paper=0.0
    )
    lattice_beam: float = option(6.0, "a lattice keeps the paths that come so close to the best", low=0.01, high=1e4)
    mbr: bool = option(False, "take the words with the fewest expected errors (minimum Bayes risk), not the best path")


@dataclass(frozen=True)
class LastPass:
    acoustic_scale: float
    options: LastPassOptions
