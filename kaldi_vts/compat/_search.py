"""The beam search of one graph file, on word numbers and without a model."""

import math
from dataclasses import dataclass

from .._host import Lattice
from ..arrays import Array, Ints
from ..decoding._graph_sources import DecodingGraph, GraphSource, RestrictedGraphs
from ..decoding._viterbi import GUIDING_LATTICE_BEAM, NO_LIMIT, Likelihoods, Pruning, Viterbi
from ..decoding._viterbi import BestPath as BestPath
from ..decoding.graph import read_graph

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
    first_max_active: int = NO_LIMIT


class Search:
    """Threads may share one, and then share its graph. `workers` has no effect."""

    def __init__(self, task: Task, workers: int = 1) -> None:
        self.graph = graph = read_graph(task.graph, task.pdf_of.tolist())[1]
        guiding = Pruning(task.first_beam, task.first_max_active)
        self._whole = DecodingGraph(task.graph, lambda: graph, Pruning(task.beam, task.max_active), guiding)
        self._viterbi = Viterbi(task.graph, task.acoustic_scale)

    def _search(
        self, graphs: GraphSource, likelihoods: Likelihoods, share: float | None, lattice_beam: float = 0
    ) -> tuple[BestPath, Lattice | None]:
        return self._viterbi.search(
            graphs.graph(""), likelihoods, graphs.attempts(share), forced=graphs.forced, lattice_beam=lattice_beam
        )

    def decode(self, likelihoods: Likelihoods, first: bool = False) -> BestPath:
        """A `first` pass may use the narrower beam, and so may go through the blocks twice."""
        return self._search(self._whole, likelihoods, 1 if first else None)[0]

    def decode_lattice(self, likelihoods: Likelihoods, share: float = 1) -> tuple[BestPath, Lattice | None]:
        """A `first` pass with a `share` of its states. A partial path has no lattice, nor has a very long one."""
        return self._search(self._whole, likelihoods, share, GUIDING_LATTICE_BEAM)

    def rescore(self, likelihoods: Likelihoods, lattice: Lattice) -> BestPath:
        """The best of the lattice's paths. It reads only the likelihoods that `lattice.pdfs` marks."""
        return self._viterbi.rescore(likelihoods, lattice)

    def align(self, likelihoods: Likelihoods, words: list[int]) -> BestPath:
        return self._search(RestrictedGraphs(self._whole, lambda _: words), likelihoods, None)[0]

    def __call__(self, likelihoods: Array, words: list[int] | None, first: bool = False) -> Path:
        """With `words`, only the paths that say them are searched."""
        path = self.decode(likelihoods, first) if words is None else self.align(likelihoods, words)
        return path.words, path.alignment.tolist()

    def close(self) -> None:
        self._viterbi.close()
