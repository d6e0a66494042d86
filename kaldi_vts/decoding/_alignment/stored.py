"""Aligning along the graphs that compile-train-graphs has made, such as those in fsts.JOB.gz."""

import threading
from collections.abc import Sequence

import numpy as np

from ..._host import Graph
from ...errors import FormatError, UtteranceError
from ...io.tables import KeyedTable
from ...methods.gmm.scores import Wanted
from ...models.system import System
from .._searcher import GraphSearcher
from .._timing import GraphTiming
from .._viterbi import MIN_ACTIVE, NO_LIMIT, Pruning
from ..decoder import SearchOptions
from ..graph import damage_named
from .fsts import Fst
from .graphs import transition_costs
from .lexicon import Lang
from .options import AlignmentOptions


class _StoredGraphs:
    """As in gmm-align-compiled, the costs of the transitions are added to those that the graphs have."""

    forced = True

    def __init__(self, table: KeyedTable[Fst], system: System, options: AlignmentOptions) -> None:
        self.name = table.name
        self._table = table
        self._lock = threading.Lock()
        self._system = system
        self._beams = options.beams(exhaustive=True)
        self._costs = transition_costs(system.transitions, options.transition_scale, options.self_loop_scale)
        self._costs[0] = 0

    def _fst(self, key: str) -> Fst:
        with self._lock:
            fst = self._table.get(key)
        if fst is None or not len(fst.final_costs):
            raise UtteranceError(f"'{self.name}' has no graph for it")
        inputs = fst.arcs["input"]
        if inputs.min(initial=0) < 0 or inputs.max(initial=0) >= len(self._costs):
            raise FormatError(
                f"'{self.name}', key {key}: the graph has transition-ids that '{self._system.name}' lacks; "
                "compile the graphs with this model's tree, or align without them"
            )
        return fst

    def graph(self, key: str) -> Graph:
        fst = self._fst(key)
        arcs = fst.arcs.copy()
        arcs["weight"] += self._costs[arcs["input"]]
        with damage_named(self.name):
            return fst._replace(arcs=arcs).graph(self._system.transitions.pdf_of)

    def wanted(self, key: str) -> Wanted:
        pdfs = self._system.transitions.pdf_of[self._fst(key).arcs["input"]]
        row = np.isin(np.arange(self._system.gmm.num_pdfs), pdfs)
        return lambda frames: np.tile(row, (frames.stop - frames.start, 1))

    def attempts(self, share: float | None) -> Sequence[Pruning]:
        return [Pruning(beam, NO_LIMIT, MIN_ACTIVE) for beam in self._beams]


class StoredGraphSearcher(GraphSearcher):
    """`lang` spells the graphs' words. `frame_shift` is in seconds."""

    def __init__(
        self, table: KeyedTable[Fst], lang: Lang, system: System, options: AlignmentOptions, frame_shift: float
    ) -> None:
        search = SearchOptions(options.acoustic_scale, boost_silence=options.boost_silence)
        super().__init__(
            _StoredGraphs(table, system, options), system, search, GraphTiming(lang.name, system, frame_shift)
        )
        self._lang = lang
        self.silence_phones = lang.silence_phones

    def spell(self, key: str, numbers: list[int]) -> list[str]:
        if strangers := set(numbers) - self._lang.symbols.keys():
            raise FormatError(
                f"the graph of {key} has the word {min(strangers)}, which '{self._lang.name}' lacks; "
                "give the lang directory that the graphs were compiled with"
            )
        return [self._lang.symbols[number] for number in numbers]
