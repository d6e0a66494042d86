"""The beam search, over likelihoods that come whole or in blocks of frames."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._host import BeamSearch, Lattice
from ..arrays import Array, Ints
from ..errors import UtteranceError
from .graph import damage_named, read_graph

_ALIGNMENT_BEAM = 200.0
_MIN_ACTIVE = 20  # as in Kaldi
_LATTICE_BEAM = 6.0
_NO_LIMIT = 2**31 - 1

Path = tuple[list[int], list[int]]  # word numbers and transition-ids


@dataclass(frozen=True, eq=False)
class Task:
    graph: str
    kind: str  # not needed: the file says it
    pdf_of: Ints
    acoustic_scale: float
    beam: float
    max_active: int
    first_beam: float = math.inf
    first_max_active: int = _NO_LIMIT


class BestPath(NamedTuple):
    words: list[int]
    alignment: Ints
    cost: float
    final: bool  # if not, it is the best partial path


class Search:
    """Threads may share one, and then share its graph. `workers` has no effect."""

    def __init__(self, task: Task, workers: int = 1) -> None:
        self._task, self.graph = task, read_graph(task.graph, task.pdf_of.tolist())[1]
        self._idle: list[BeamSearch] = []

    def _run(
        self,
        search: BeamSearch,
        likelihoods: Array | Iterable[Array],
        *pruning: tuple[float, int, int],
        lattice_beam: float = 0,
    ) -> BestPath | None:
        """Tries each beam, max-active and min-active in turn, until a path ends in a final state."""
        path = None
        for beam, most, least in pruning:
            with damage_named(self._task.graph):
                search.start(beam, most, least, lattice_beam)
                for block in [likelihoods] if isinstance(likelihoods, np.ndarray) else likelihoods:
                    if not search.advance(block, self._task.acoustic_scale):
                        raise UtteranceError(
                            "its likelihoods are not finite; check that these are the model's features"
                        )
                    del block  # or it would stay while the next is computed
            path = BestPath(*found) if (found := search.best_path()) else None
            if path and path.final:
                break
        return path

    def _decode(
        self, likelihoods: Array | Iterable[Array], narrow: list[tuple[float, int]], lattice_beam: float = 0
    ) -> tuple[BestPath, Lattice | None]:
        beam, most = self._task.beam, self._task.max_active
        limits = dict.fromkeys([*((min(a, beam), min(b, most)) for a, b in narrow), (beam, most)])
        try:
            search = self._idle.pop()
        except IndexError:
            search = BeamSearch(self.graph)
        pruning = ((beam, most, min(_MIN_ACTIVE, most - 1)) for beam, most in limits)
        path, lattice = self._run(search, likelihoods, *pruning, lattice_beam=lattice_beam), search.lattice()
        self._idle.append(search)
        if path is None:
            raise UtteranceError("no path through the graph fits it; try a wider --beam")
        return path, lattice

    def decode(self, likelihoods: Array | Iterable[Array], first: bool = False) -> BestPath:
        """A `first` pass may use the narrower beam, and so may go through the blocks twice."""
        return self._decode(likelihoods, [(self._task.first_beam, self._task.first_max_active)] * first)[0]

    def decode_lattice(self, likelihoods: Array | Iterable[Array], share: float = 1) -> tuple[BestPath, Lattice | None]:
        """A `first` pass with a `share` of its states. A partial path has no lattice, nor has a very long one."""
        task = self._task
        most = math.ceil(share * min(task.first_max_active, task.max_active))
        return self._decode(likelihoods, [(task.first_beam, most)], _LATTICE_BEAM)

    def rescore(self, likelihoods: Array | Iterable[Array], lattice: Lattice) -> BestPath:
        """The best of the lattice's paths. It reads only the likelihoods that `lattice.pdfs` marks."""
        path = self._run(BeamSearch(lattice.graph), likelihoods, (_ALIGNMENT_BEAM, _NO_LIMIT, _MIN_ACTIVE))
        if path is None:
            raise UtteranceError("no path through its lattice has a usable cost; run mkgraph.sh again")
        return path

    def align(self, likelihoods: Array | Iterable[Array], words: list[int]) -> BestPath:
        graph = self.graph.restricted(words)
        if not graph.num_states:
            raise UtteranceError("the graph does not allow its transcript")
        path = self._run(BeamSearch(graph), likelihoods, (_ALIGNMENT_BEAM, _NO_LIMIT, 0))
        if not (path and path.final):
            raise UtteranceError("it is too short for its transcript, or says something else")
        return path

    def __call__(self, likelihoods: Array, words: list[int] | None, first: bool = False) -> Path:
        """With `words`, only the paths that say them are searched."""
        path = self.decode(likelihoods, first) if words is None else self.align(likelihoods, words)
        return path.words, path.alignment.tolist()

    def close(self) -> None:
        self._idle.clear()
