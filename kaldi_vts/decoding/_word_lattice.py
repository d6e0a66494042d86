"""Lattices with a word on each arc: the hypotheses that came close to the best one."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._host import CostedLattice
from ..arrays import Array, Floats, Ints

Path = list[int]  # the numbers of its arcs


@dataclass(frozen=True, eq=False)
class WordLattice:
    """Kaldi's CompactLattice, as arrays.

    States are numbered so that each arc leads to a later one, and arcs are in the order of their sources. Paths begin
    in state 0 and end in the last state. The arcs into that one have word 0, and hold Kaldi's final weights.
    """

    arcs: Ints  # rows of source, target, word number, and length in frames
    costs: Floats  # rows of graph cost and unscaled acoustic cost
    transition_ids: Ints  # of each arc in turn
    acoustic_scale: float  # of the search
    beam: float  # it has every word sequence that the search found within so much of the best
    symbols: Mapping[int, str] = dataclasses.field(default_factory=dict)  # the spelling of its word numbers

    def __repr__(self) -> str:
        return f"<WordLattice of {len(self.arcs)} arcs over {self.frames[-1]} frames>"

    @property
    def last_state(self) -> int:
        return int(self.arcs[-1, 0]) + 1

    @cached_property
    def offsets(self) -> Array:
        """Where each arc's transition-ids begin, and where the last one's end."""
        return np.concatenate([[0], np.cumsum(self.arcs[:, 3])])

    @cached_property
    def frames(self) -> Array:
        """How many come before each state."""
        frames = [0] * (self.last_state + 1)
        for source, target, _, length in self.arcs.tolist():
            frames[target] = frames[source] + length
        return np.array(frames)

    @cached_property
    def total_costs(self) -> Array:
        """Of each arc, as the search counted them."""
        return self.costs.astype(np.float64) @ [1, self.acoustic_scale]

    def costed(self, scale: float = 1) -> CostedLattice:
        return CostedLattice(self.arcs, scale * self.total_costs)

    def numbers(self, path: Path) -> list[int]:
        """Those of its words."""
        return [word for word in self.arcs[path, 2].tolist() if word]

    def alignment(self, path: Path) -> Ints:
        return np.concatenate([self.transition_ids[self.offsets[arc] : self.offsets[arc + 1]] for arc in path])


def linear_lattice(alignment: Ints, acoustic_scale: float) -> WordLattice:
    """One path, without words or costs."""
    arcs = np.array([[0, 1, 0, len(alignment)]], np.int32)
    return WordLattice(arcs, np.zeros((1, 2), np.float32), alignment, acoustic_scale, np.inf)


def favouring(lattice: WordLattice, words: list[int]) -> WordLattice:
    """Homophones often tie. This lets `words` win such ties, in Kaldi's programs too."""
    costs = lattice.costs.copy()
    costs[:, 0] += lattice.costed().break_ties(words)
    return dataclasses.replace(lattice, costs=costs)


def joined_lattices(lattices: Sequence[WordLattice]) -> WordLattice:
    """End to end. Arcs without words lead from each to the next."""
    firsts = np.cumsum([0] + [lattice.last_state for lattice in lattices[:-1]])
    arcs = [
        lattice.arcs + np.array([first, first, 0, 0], np.int32) for lattice, first in zip(lattices, firsts, strict=True)
    ]
    return WordLattice(
        np.concatenate(arcs),
        np.concatenate([lattice.costs for lattice in lattices]),
        np.concatenate([lattice.transition_ids for lattice in lattices]),
        lattices[0].acoustic_scale,
        min(lattice.beam for lattice in lattices),
        {number: word for lattice in lattices for number, word in lattice.symbols.items()},
    )
