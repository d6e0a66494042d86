"""The beam search of any graph, over likelihoods that come whole or in blocks of frames."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._host import BeamSearch, Graph, Lattice
from ..arrays import Array, Ints
from ..errors import UtteranceError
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


class BestPath(NamedTuple):
    words: list[int]
    alignment: Ints
    cost: float
    final: bool  # if not, it is the best partial path


class Viterbi:
    """Threads may share one. `name` is what messages call the graphs."""

    def __init__(self, name: str, acoustic_scale: float) -> None:
        self._name = name
        self._acoustic_scale = acoustic_scale
        self._idle: list[tuple[Graph, BeamSearch]] = []  # a large graph's tables are worth keeping

    def _take(self, graph: Graph) -> BeamSearch:
        try:
            searched, search = self._idle.pop()
        except IndexError:
            return BeamSearch(graph)
        return search if searched is graph else BeamSearch(graph)

    def _run(
        self, search: BeamSearch, likelihoods: Likelihoods, attempts: Iterable[Pruning], lattice_beam: float = 0
    ) -> BestPath | None:
        path = None
        for pruning in attempts:
            with damage_named(self._name):
                search.start(*pruning, lattice_beam)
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
    ) -> tuple[BestPath, Lattice | None]:
        """Tries each pruning in turn, until a path ends in a final state. In a `forced` alignment one must.

        A partial path has no lattice, nor has a very long one.
        """
        search = self._take(graph)
        path = self._run(search, likelihoods, attempts, lattice_beam)
        lattice = search.lattice()
        self._idle.append((graph, search))
        if forced and not (path and path.final):
            raise UtteranceError("it is too short for its transcript, or says something else")
        if path is None:
            raise UtteranceError("no path through the graph fits it; try a wider --beam")
        return path, lattice

    def rescore(self, likelihoods: Likelihoods, lattice: Lattice) -> BestPath:
        """The best of the lattice's paths. It reads only the likelihoods that `lattice.pdfs` marks."""
        path = self._run(BeamSearch(lattice.graph), likelihoods, [Pruning(WIDEST_BEAM, NO_LIMIT, MIN_ACTIVE)])
        if path is None:
            raise UtteranceError("no path through its lattice has a usable cost; run mkgraph.sh again")
        return path

    def close(self) -> None:
        self._idle.clear()
