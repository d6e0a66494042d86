"""Where the search gets each utterance's graph: the one HCLG, or the part of it that says a transcript."""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

from .._host import Graph
from ..errors import UtteranceError
from ..methods.gmm.scores import Wanted, every_pdf
from ._viterbi import MIN_ACTIVE, WIDEST_BEAM, Pruning


class GraphSource(Protocol):
    """Threads share one. Each pass asks for the graph again, so a source may keep those that are costly to make."""

    name: str  # for messages
    forced: bool  # whether each graph holds a transcript, so that a path must reach its end

    def graph(self, key: str) -> Graph: ...

    def wanted(self, key: str) -> Wanted:
        """The pdfs that this utterance's graph can use."""

    def attempts(self, share: float | None) -> Sequence[Pruning]:
        """What to try in turn. A pass that only guides an estimate keeps a `share` of its usual states; the last pass
        has None."""


class DecodingGraph:
    """The same graph for every utterance. `read` gives it, and may have to wait for it."""

    forced = False

    def __init__(self, name: str, read: Callable[[], Graph], last: Pruning, guiding: Pruning) -> None:
        self.name = name
        self._read = read
        self._last = last
        self._guiding = guiding

    def graph(self, key: str = "") -> Graph:
        return self._read()

    def wanted(self, key: str) -> Wanted:
        return every_pdf

    def attempts(self, share: float | None) -> Sequence[Pruning]:
        beam, most, _ = self._last
        limits = [(beam, most)]
        if share is not None:
            fewer = math.ceil(share * min(self._guiding.max_active, most))
            limits.insert(0, (min(self._guiding.beam, beam), min(fewer, most)))
        return [Pruning(beam, most, min(MIN_ACTIVE, most - 1)) for beam, most in dict.fromkeys(limits)]


class RestrictedGraphs:
    """The paths of a decoding graph that say the word numbers which `transcript` gives for a key."""

    forced = True

    def __init__(self, whole: DecodingGraph, transcript: Callable[[str], list[int]]) -> None:
        self.name = whole.name
        self._whole = whole
        self._transcript = transcript

    def graph(self, key: str) -> Graph:
        graph = self._whole.graph().restricted(self._transcript(key))
        if not graph.num_states:
            raise UtteranceError("the graph does not allow its transcript")
        return graph

    def wanted(self, key: str) -> Wanted:
        return every_pdf

    def attempts(self, share: float | None) -> Sequence[Pruning]:
        return [Pruning(WIDEST_BEAM)]
