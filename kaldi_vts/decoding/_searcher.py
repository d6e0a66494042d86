"""The search as the methods see it: passes that guide an estimate, and a last pass that gives a Result."""

from __future__ import annotations

import abc
import copy
import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from .._host import Lattice
from ..arrays import Array, Floats, Ints
from ..log import logger
from ..methods.gmm.scores import BLOCK, Scores, Wanted
from ..models.system import System
from ._confidence import least_risk_path
from ._digital_silence import lattice_with_skipped_frames, searched_frames, silent_frame, with_skipped_frames
from ._graph_sources import GraphSource
from ._last_pass import LastPass, LastPassOptions
from ._result import Hypothesis, Result, Timing
from ._viterbi import GUIDING_LATTICE_BEAM, BestPath, Likelihoods, Pruning, Viterbi
from ._word_lattice import WordLattice, linear_lattice

if TYPE_CHECKING:
    from .decoder import SearchOptions

Ahead = Callable[[Iterable[Floats]], Iterable[Floats]]

_MANY_PDFS = 1000  # from which blocks of scores are most of the memory that a thread takes


class Searcher(Protocol):
    """Threads share one. All but `recognise` see the frames that are left once digital silence is cut."""

    @property
    def silence_phones(self) -> Sequence[int] | None:
        """The phones that count little in adapting to a speaker, or None if they are unknown."""

    def wanted(self, key: str) -> Wanted:
        """The pdfs that this utterance's graph can use."""

    def search(self, key: str, likelihoods: Likelihoods, first: bool = False) -> BestPath:
        """The path with its words as numbers. A `first` pass, which only guides an estimate, is narrower."""

    def search_lattice(self, key: str, likelihoods: Iterable[Array], share: float) -> tuple[Ints, Lattice | None]:
        """A guiding pass's alignment, with a `share` of its usual states, and any lattice."""

    def rescore(self, likelihoods: Iterable[Array], lattice: Lattice) -> Ints:
        """The alignment of the lattice's best path."""

    def recognise(self, key: str, scores: Scores, ahead: Ahead = iter) -> Result:
        """The last pass. It puts `scores.gaps` back, so that times are true.

        `ahead` wraps the blocks, so that a spare thread can score the next one.
        """


class _Blocks:
    """Each block is made when it is needed, and again if the search is repeated."""

    def __init__(self, make: Callable[[], Iterable[Array]]) -> None:
        self._make = make

    def __iter__(self) -> Iterator[Array]:
        return iter(self._make())


class GraphSearcher(abc.ABC):
    """A `Searcher` of the graphs that a source gives. A subclass spells the words and knows the silence phones.

    Without `last_pass`, that pass is like the others: it has their acoustic scale, and no penalty.
    """

    silence_phones: Sequence[int] | None

    def __init__(
        self,
        graphs: GraphSource,
        system: System,
        options: SearchOptions,
        timing: Timing,
        last_pass: LastPass | None = None,
    ) -> None:
        self._graphs = graphs
        self._system = system
        self._options = options
        self._timing = timing
        self._viterbi = Viterbi(graphs.name, options.acoustic_scale)
        self._last = last_pass or LastPass(options.acoustic_scale, LastPassOptions(word_ins_penalty=0))
        self._last_viterbi = self._viterbi.at_scale(self._last.acoustic_scale)
        self._lattices = False

    def with_lattices(self) -> GraphSearcher:
        """The same, but each result has its lattice, and so its words have confidences."""
        other = copy.copy(self)
        other._lattices = True
        return other

    @abc.abstractmethod
    def spell(self, key: str, numbers: list[int]) -> list[str]:
        """The words that the output labels of this utterance's graph stand for."""

    @cached_property
    def _silent_frame(self) -> Floats:
        return silent_frame(self._system)

    def _boosted(self, likelihoods: Likelihoods) -> Likelihoods:
        if self._options.boost_silence == 1:
            return likelihoods
        boost = np.log(self._options.boost_silence) * (self._silent_frame == 0)
        blocks = [likelihoods] if isinstance(likelihoods, np.ndarray) else likelihoods
        return _Blocks(lambda: ((block + boost).astype(np.float32) for block in blocks))

    def _search(
        self, key: str, likelihoods: Likelihoods, share: float | None, lattice_beam: float = 0
    ) -> tuple[BestPath, Lattice | None]:
        graphs = self._graphs
        return self._viterbi.search(
            graphs.graph(key),
            self._boosted(likelihoods),
            graphs.attempts(share),
            forced=graphs.forced,
            lattice_beam=lattice_beam,
        )

    def wanted(self, key: str) -> Wanted:
        return self._graphs.wanted(key)

    def search(self, key: str, likelihoods: Likelihoods, first: bool = False) -> BestPath:
        return self._search(key, likelihoods, 1 if first else None)[0]

    def search_lattice(self, key: str, likelihoods: Iterable[Array], share: float) -> tuple[Ints, Lattice | None]:
        """A transcript's graph is as quick to search again as a lattice, so it gives none."""
        path, lattice = self._search(key, likelihoods, share, 0 if self._graphs.forced else GUIDING_LATTICE_BEAM)
        return path.alignment, lattice

    def rescore(self, likelihoods: Iterable[Array], lattice: Lattice) -> Ints:
        return self._viterbi.rescore(self._boosted(likelihoods), lattice).alignment

    def _best_path(self, key: str, likelihoods: Likelihoods, lattice: bool) -> tuple[BestPath, WordLattice | None]:
        graphs = self._graphs
        last = self._last.options
        attempts = graphs.attempts(None)
        if not graphs.forced:
            attempts = [Pruning(beam, most, min(last.min_active, most - 1)) for beam, most, _ in attempts]
        given = graphs.graph(key), self._boosted(likelihoods), attempts
        found = None
        if lattice:
            path, found = self._last_viterbi.search_words(
                *given, last.lattice_beam, forced=graphs.forced, word_penalty=last.word_ins_penalty
            )
            if found.beam < np.float32(last.lattice_beam):
                logger.warning(f"the lattice of {key} grew too large, so its beam was narrowed to {found.beam:.2g}")
        else:
            path, _ = self._last_viterbi.search(*given, forced=graphs.forced, word_penalty=last.word_ins_penalty)
        if not path.final:
            logger.warning(f"{key} reached no final state, so its best partial path is taken; a wider --beam may help")
        return path, found

    def _lattice_result(self, key: str, lattice: WordLattice, silent: Array | None) -> Result:
        numbers = sorted(set(lattice.arcs[:, 2].tolist()) - {0})
        lattice = dataclasses.replace(lattice, symbols=dict(zip(numbers, self.spell(key, numbers), strict=True)))
        path = least_risk_path(lattice) if self._last.options.mbr else lattice.costed().best_paths(1)[0]
        said = lattice.numbers(path)
        return Result(
            Hypothesis(self.spell(key, said), lattice.alignment(path), said, silent), self._timing, lattice, path
        )

    def recognise(self, key: str, scores: Scores, ahead: Ahead = iter) -> Result:
        if gaps := scores.gaps:
            searched = searched_frames(gaps.silent)
            scores = scores.with_rows(gaps.silent[searched], self._silent_frame)
        blocks = scores.in_blocks(BLOCK // 2 if self._system.gmm.num_pdfs > _MANY_PDFS else BLOCK)
        path, lattice = self._best_path(key, _Blocks(lambda: ahead(blocks)), self._lattices or self._last.options.mbr)
        numbers, alignment = path.words, path.alignment
        if gaps:
            transitions = self._system.transitions
            alignment = with_skipped_frames(alignment, searched, transitions)
            numbers = [] if gaps.total else numbers
            if lattice and gaps.total:
                lattice = linear_lattice(alignment, lattice.acoustic_scale)
            elif lattice:
                lattice = lattice_with_skipped_frames(lattice, searched, transitions)
        silent = gaps.silent if gaps else None
        if lattice:
            return self._lattice_result(key, lattice, silent)
        return Result(Hypothesis(self.spell(key, numbers), alignment, numbers, silent), self._timing)

    def close(self) -> None:
        self._viterbi.close()
