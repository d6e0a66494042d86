"""The beam search of any graph, over likelihoods that come whole or in blocks of frames."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._host import BeamSearch, Graph, Lattice
from ..arrays import Array, Ints
from ..errors import UtteranceError
from ._word_lattice import WordLattice, favouring
from .graph import damage_named

Likelihoods = Array | Iterable[Array]  # frames x pdfs, unscaled, or blocks of that

NO_LIMIT = 2**31 - 1
MIN_ACTIVE = 20  # as in Kaldi
WIDEST_BEAM = 200.0  # for graphs so small that nearly every path can be kept
GUIDING_LATTICE_BEAM = 6.0


class Pruning(NamedTuple):
    beam: float
    max_active: int = NO_LIMIT
    min_active: int = 0


@dataclass(frozen=True)
class LatticeLimits:
    """They bound an utterance's memory. A lattice that would pass one gets a narrower beam."""

    steps: int = 1 << 21  # arcs of the search that are kept, of 20 bytes each
    size: int = 1 << 23  # numbers in the word lattice, nearly all transition-ids, of 4 bytes each


class BestPath(NamedTuple):
    words: list[int]
    alignment: Ints
    cost: float
    final: bool  # if not, it is the best partial path


def _usable(path: BestPath | None, forced: bool) -> BestPath:
    if forced and not (path and path.final):
        raise UtteranceError("it is too short for its transcript, or says something else")
    if path is None:
        raise UtteranceError("no path through the graph fits it; try a wider --beam")
    return path


class Viterbi:
    """Threads may share one. `name` is what messages call the graphs."""

    def __init__(self, name: str, acoustic_scale: float) -> None:
        self._name = name
        self._acoustic_scale = acoustic_scale
        self._idle: list[tuple[Graph, BeamSearch]] = []  # a large graph's tables are worth keeping

    def at_scale(self, acoustic_scale: float) -> "Viterbi":
        """Another, which shares this one's tables."""
        other = Viterbi(self._name, acoustic_scale)
        other._idle = self._idle
        return other

    def _take(self, graph: Graph) -> BeamSearch:
        try:
            searched, search = self._idle.pop()
        except IndexError:
            return BeamSearch(graph)
        return search if searched is graph else BeamSearch(graph)

    def _run(
        self,
        search: BeamSearch,
        likelihoods: Likelihoods,
        attempts: Iterable[Pruning],
        lattice_beam: float = 0,
        word_penalty: float = 0,
        max_steps: int = 0,
    ) -> BestPath | None:
        path = None
        for pruning in attempts:
            with damage_named(self._name):
                search.start(*pruning, lattice_beam, word_penalty, max_steps)
                for block in [likelihoods] if isinstance(likelihoods, np.ndarray) else likelihoods:
                    if not search.advance(block, self._acoustic_scale):
                        raise UtteranceError(
                            "its likelihoods are not finite; check that these are the model's features"
                        )
                    del block  # or it would stay while the next is computed
            path = BestPath(*found) if (found := search.best_path()) else None
            if path and path.final:
                break
        return path

    def search(
        self,
        graph: Graph,
        likelihoods: Likelihoods,
        attempts: Iterable[Pruning],
        *,
        forced: bool = False,
        lattice_beam: float = 0,
        word_penalty: float = 0,
    ) -> tuple[BestPath, Lattice | None]:
        """Tries each pruning in turn, until a path ends in a final state. In a `forced` alignment one must.

        A partial path has no lattice, nor has a very long one.
        """
        search = self._take(graph)
        path = self._run(search, likelihoods, attempts, lattice_beam, word_penalty)
        lattice = search.lattice()
        self._idle.append((graph, search))
        return _usable(path, forced), lattice

    def search_words(
        self,
        graph: Graph,
        likelihoods: Likelihoods,
        attempts: Iterable[Pruning],
        lattice_beam: float,
        *,
        forced: bool = False,
        word_penalty: float = 0,
        limits: LatticeLimits = LatticeLimits(),
    ) -> tuple[BestPath, WordLattice]:
        """The same, with a lattice that has one path for each sequence of output labels. A partial path has one too."""
        search = self._take(graph)
        path = _usable(self._run(search, likelihoods, attempts, lattice_beam, word_penalty, limits.steps), forced)
        found = search.word_lattice(self._acoustic_scale, limits.size)
        self._idle.append((graph, search))
        if found is None:
            raise UtteranceError("no path through the graph has a usable cost; run mkgraph.sh again")
        arcs, costs, transition_ids, beam = found
        lattice = WordLattice(arcs, costs, transition_ids, self._acoustic_scale, beam)
        return path, favouring(lattice, path.words)

    def rescore(self, likelihoods: Likelihoods, lattice: Lattice) -> BestPath:
        """The best of the lattice's paths. It reads only the likelihoods that `lattice.pdfs` marks."""
        path = self._run(BeamSearch(lattice.graph), likelihoods, [Pruning(WIDEST_BEAM, NO_LIMIT, MIN_ACTIVE)])
        if path is None:
            raise UtteranceError("no path through its lattice has a usable cost; run mkgraph.sh again")
        return path

    def close(self) -> None:
        self._idle.clear()
