"""One pass along a transcript: first word for word, as in Kaldi, and if that fits badly, with leave to find fault."""

import copy
import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Floats, Ints
from ...errors import UtteranceError
from ...models._tree import Tree
from ...models.system import System
from .._searcher import _Blocks
from .._viterbi import MIN_ACTIVE, NO_LIMIT, Pruning, Viterbi
from .._word_lattice import WordLattice
from .any_speech import AnySpeech
from .graphs import WORD, ErrorCosts, GraphCompiler, TranscriptGraph
from .lexicon import Lang, Lexicon
from .options import NO_PRUNING, AlignmentOptions
from .paths import AlignedPath, Place, read_stretches
from .repairs import RepairTuning, repaired

_KEPT_VALUES = 12 << 20  # of likelihoods, which another attempt then need not compute again; 48 MB
_KEPT_GRAPHS = 64  # of a few kB a word, since each serves several passes


@dataclass(frozen=True)
class SearchTuning:
    """Fits are in nats a frame, against any speech. Tuned on libri's dev sets."""

    phone_cost: float = 6.0  # nats, for beginning a phone in any speech
    filler_fit: float = -2.0  # the best that a filler is given
    filler_margin: float = 5.0  # by which it stays below the fit of the utterance's better words,
    worst_filler_fit: float = -6.0  # down to this
    better_words: float = 0.75  # the share of its words that fit worse than those
    misfit: float = 100.0  # nats by which a run of frames must fall short of a filler for the transcript to be doubted
    pin_words: int = 3  # on each side of a place, that must have
    pin_fit: float = -1.0  # at least this fit for the path to be taken as right there
    beam: float = 400.0  # nats before the acoustic scale, of the search that may find fault
    few_words: int = 2  # that it may lose, and
    few_frames: int = 150  # that it may give to fillers, without being repeated in full


class _Block(NamedTuple):
    likelihoods: Floats  # frames x pdfs, with any boost
    any_speech: Floats  # for each frame, its log-likelihood
    leaders: Ints  # and its transition-id


class Frames:
    """An utterance's blocks, which are kept if they are few, and otherwise made again."""

    def __init__(self, likelihoods: Iterable[Array], any_speech: AnySpeech, boosts: Floats | None) -> None:
        self.likelihoods = likelihoods
        self._any_speech = any_speech
        self._boosts = boosts
        self._kept: list[_Block] | None = None

    def __iter__(self) -> Iterator[_Block]:
        if self._kept is not None:
            yield from self._kept
            return
        kept: list[_Block] = []
        size = 0
        limit = math.inf if isinstance(self.likelihoods, list) else _KEPT_VALUES  # a list is in memory anyway
        scores = self._any_speech.start()
        for likelihoods in self.likelihoods:
            boosted = likelihoods if self._boosts is None else likelihoods + self._boosts
            kept.append(block := _Block(boosted, *self._any_speech.advance(boosted, scores)))
            size += likelihoods.size
            if size > limit:
                kept.clear()
            yield block
        self._kept = kept if size <= limit else None

    @property
    def are_kept(self) -> bool:
        return self._kept is not None

    def between(self, first: int, end: int) -> "Frames":
        """Some of those that are kept."""
        part = copy.copy(self)
        part._kept = []
        for block in self:
            if first < len(block.leaders) and end > 0:
                part._kept.append(_Block._make(rows[max(first, 0) : end] for rows in block))
            first -= len(block.leaders)
            end -= len(block.leaders)
        return part

    def at(self, frames: Array, pdfs: Array) -> Floats:
        """The likelihoods at these places, which are broadcast together."""
        frames, pdfs = np.broadcast_arrays(frames, pdfs)
        values = np.empty(frames.shape, np.float32)
        first = 0
        for block in self:
            inside = (first <= frames) & (frames < first + len(block.likelihoods))
            values[inside] = block.likelihoods[frames[inside] - first, pdfs[inside]]
            first += len(block.likelihoods)
        return values

    def for_graph(self, graph: TranscriptGraph, filler_fit: float) -> Iterable[Floats]:
        """The likelihoods, with a last column for any fillers."""

        def columns(block: _Block) -> Floats:
            if not graph.has_fillers:
                return block.likelihoods
            return np.column_stack([block.likelihoods, block.any_speech + np.float32(filler_fit)])

        return _Blocks(lambda: map(columns, self))


def _worst_run(values: Array) -> float:
    """The least sum of any run of them."""
    sums = np.cumsum(np.append(0, values), dtype=np.float64)
    return float((sums - np.maximum.accumulate(sums)).min())


class TranscriptSearch:
    """Threads may share one. Likelihoods come as blocks of frames x pdfs, which may be gone through more than once."""

    def __init__(self, system: System, tree: Tree, lexicon: Lexicon | Lang, options: AlignmentOptions) -> None:
        self._transitions = transitions = system.transitions
        self.lexicon = lexicon
        self._options = options
        self.tuning = SearchTuning()
        self.errors = ErrorCosts()
        self.repairs = RepairTuning()
        self.any_speech = AnySpeech(system, self.tuning.phone_cost)
        self.compiler = GraphCompiler(system, tree, lexicon, options)
        self.graph = functools.lru_cache(_KEPT_GRAPHS)(self.compiler.compile)
        self._boosts = None
        if options.boost_silence != 1:
            self._boosts = np.zeros(system.gmm.num_pdfs, np.float32)
            silence_pdfs = transitions.pdf_of[transitions.phone_of == lexicon.optional_silence]
            self._boosts[silence_pdfs[silence_pdfs >= 0]] = np.log(options.boost_silence)

    def frames(self, likelihoods: Iterable[Array]) -> Frames:
        return Frames(likelihoods, self.any_speech, self._boosts)

    def _best_path(
        self, graph: TranscriptGraph, frames: Frames, beam: float, filler_fit: float, max_active: int = NO_LIMIT
    ) -> AlignedPath | None:
        """None if it does not reach the end."""
        transitions = self._transitions
        viterbi = Viterbi(self.lexicon.name, self._options.acoustic_scale)
        found, _ = viterbi.search(
            graph.graph, frames.for_graph(graph, filler_fit), [Pruning(beam, max_active, MIN_ACTIVE)]
        )
        if not found.final:
            return None

        is_filler = found.alignment > transitions.num_ids
        alignment = np.where(is_filler, found.alignment - transitions.num_ids, found.alignment)
        pdfs = transitions.pdf_of[alignment]
        fits = np.empty(len(alignment), np.float32)
        leaders = np.empty(len(alignment), np.int32)
        first = 0
        for block in frames:
            rows = np.arange(len(block.leaders))
            own = slice(first, first + len(rows))
            fits[own] = block.likelihoods[rows, pdfs[own]] - block.any_speech
            leaders[own] = block.leaders
            first = own.stop
        fits[is_filler] = filler_fit
        guide = np.where(is_filler, leaders, alignment)
        stretches = read_stretches(found.words, alignment, transitions, self.lexicon.optional_silence)
        return AlignedPath(alignment, guide, fits, stretches, graph.unknown)

    def forced_path(self, graph: TranscriptGraph, frames: Frames) -> AlignedPath | None:
        """One attempt with the wider of the two beams."""
        return self._best_path(graph, frames, max(self._options.beam, self._options.retry_beam), self.tuning.filler_fit)

    def limited_path(
        self, graph: TranscriptGraph, frames: Frames, filler_fit: float, max_active: int
    ) -> AlignedPath | None:
        """One attempt through a graph that allows errors, with at most `max_active` states alive."""
        return self._best_path(graph, frames, self.tuning.beam * self._options.acoustic_scale, filler_fit, max_active)

    def lenient_path(self, graph: TranscriptGraph, frames: Frames, filler_fit: float, thorough: bool) -> AlignedPath:
        """Through a graph that allows errors.

        During speech that the transcript lacks, a path that takes later words out of turn may lead by more than any
        beam. It has many faults in the end, and a `thorough` search then starts again and prunes nothing.
        """
        tuning = self.tuning
        beam = tuning.beam * self._options.acoustic_scale
        path = self._best_path(graph, frames, beam, filler_fit) or self._best_path(graph, frames, 2 * beam, filler_fit)
        if path and thorough:
            others = [one for one in path.stretches if one.kind != WORD and not path.is_unknown(one)]
            lost = np.count_nonzero(~path.unknown) - sum(one.kind == WORD for one in path.stretches)
            if lost > tuning.few_words or sum(one.end - one.first for one in others) > tuning.few_frames:
                path = None
        if path := path or self._best_path(graph, frames, NO_PRUNING, filler_fit):
            return path
        raise UtteranceError("it is shorter than any phone")

    def _filler_fit(self, path: AlignedPath | None) -> float:
        """Where the model suits the speech badly, so that even right words fit worse than any speech, a filler must be
        held back with them."""
        tuning = self.tuning
        fits = np.sort(path.mean_fits[path.table[:, 0] == WORD]) if path else ()
        if not len(fits):
            return tuning.filler_fit
        better = fits[int(tuning.better_words * len(fits))]
        return float(np.clip(better - tuning.filler_margin, tuning.worst_filler_fit, tuning.filler_fit))

    def _is_doubtful(self, path: AlignedPath, filler_fit: float) -> bool:
        margins = path.fits - filler_fit
        for _, _, first, end in path.table[path.unknown[path.table[:, 1]]]:
            margins[first:end] = 0
        return _worst_run(margins) < -self.tuning.misfit

    def _pins(self, forced: AlignedPath) -> list[Place]:
        """The starts of the words that have only well-fitting ones around them, and so are where they belong."""
        reach = self.tuning.pin_words
        _, positions, firsts, _ = forced.table.T
        good = (forced.mean_fits > self.tuning.pin_fit) & ~forced.unknown[positions]
        good_before = np.cumsum(np.append(0, good))
        pinned = reach + np.flatnonzero(good_before[2 * reach :] - good_before[: -2 * reach] == 2 * reach)
        return list(map(Place, firsts[pinned].tolist(), positions[pinned].tolist()))

    def mended(self, words: Sequence[str], frames: Frames, forced: AlignedPath) -> AlignedPath:
        """Searches each doubtful part of a path again, with leave to find fault with its words."""
        filler_fit = self._filler_fit(forced)
        pins = self._pins(forced) if frames.are_kept else []
        parts = []
        for start, end in itertools.pairwise([Place(0, 0), *pins, forced.end]):
            part = forced.between(start, end)
            if self._is_doubtful(part, filler_fit):
                graph = self.graph(tuple(words[start.position : end.position]), self.errors)
                own = frames.between(start.frame, end.frame) if pins else frames
                part = repaired(part, self.lenient_path(graph, own, filler_fit, thorough=True), self.repairs)
            parts.append(part)
        mended = AlignedPath.joined(parts)
        # If even the words that it keeps fit badly, the model is at fault, and cannot judge the transcript.
        return mended if self._filler_fit(mended) > self.tuning.worst_filler_fit else forced

    def align(self, words: tuple[str, ...], frames: Frames) -> AlignedPath:
        options = self._options
        path = None
        for beam in options.beams(exhaustive=not options.allow_errors):
            path = self._best_path(self.graph(words, None), frames, beam, self.tuning.filler_fit) or path
            if path and not self._is_doubtful(path, self._filler_fit(path)):
                return path
            if path and beam >= options.retry_beam:
                return self.mended(words, frames, path) if options.allow_errors else path
        if not options.allow_errors:
            raise UtteranceError("it is too short for its transcript")
        return self.lenient_path(self.graph(words, self.errors), frames, self.tuning.filler_fit, thorough=True)

    def lattice(self, graph: TranscriptGraph, frames: Frames, path: AlignedPath, beam: float) -> WordLattice:
        """Of a graph that has the words and fillers of `path`. It keeps the graph's labels."""
        options, num_ids = self._options, self._transitions.num_ids
        # A path that was found only with a wide beam may need as much again.
        beams = {max(wider, beam, options.retry_beam) for wider in options.beams(exhaustive=True)}
        attempts = [Pruning(wider, NO_LIMIT, MIN_ACTIVE) for wider in sorted(beams)]
        likelihoods = frames.for_graph(graph, self._filler_fit(path))
        viterbi = Viterbi(self.lexicon.name, options.acoustic_scale)
        _, lattice = viterbi.search_words(graph.graph, likelihoods, attempts, beam, forced=True)
        return replace(lattice, transition_ids=(lattice.transition_ids - 1) % num_ids + 1)
