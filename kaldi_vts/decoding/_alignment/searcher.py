"""The `Searcher` that follows transcripts."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._host import Lattice
from ...arrays import Array, Ints
from ...errors import UtteranceError
from ...methods.gmm.scores import BLOCK, Scores, Wanted, every_pdf
from ...models._tree import Tree
from ...models.system import System
from .._digital_silence import lattice_with_skipped_frames, searched_frames, silent_frame
from .._searcher import Ahead, _Blocks
from .._viterbi import BestPath, Likelihoods, Viterbi
from .._word_lattice import WordLattice, joined_lattices
from .cuts import CutTuning, edges_between_words
from .edges import EdgeTuning, noise_weight, with_true_edges
from .fsts import Fst
from .graphs import WORD, GraphCompiler, TranscriptGraph
from .lattices import lattice_of
from .lexicon import Lang, Lexicon
from .options import AlignmentOptions
from .paths import AlignedPath
from .result import AlignedResult, PhoneTiming
from .search import Frames, TranscriptSearch
from .windows import align_in_windows

Cut = tuple[str, int, int]  # a piece's key, its first frame, and the one after its last

_MOST_WORDS = 200  # in one graph; a longer transcript is aligned in windows
_NO_WORDS = np.empty((0, 3), np.int32)


@dataclass(frozen=True)
class BandTuning:
    """A later pass scores only the words between those that the pass before was sure of. Tuned on libri's dev sets."""

    margin: int = 10  # frames
    sure_frames: int = 15  # that a word must last,
    sure_fit: float = -0.5  # and its least fit, in nats a frame


class TranscriptSearcher:
    """Threads share one. `transcripts` is looked up when an utterance is searched, and `frame_shift` is in seconds.

    With a `lattice_beam`, each result has a lattice.
    """

    def __init__(
        self,
        system: System,
        tree: Tree,
        lexicon: Lexicon | Lang,
        transcripts: Mapping[str, Sequence[str]],
        options: AlignmentOptions | None = None,
        frame_shift: float = 0.01,
        lattice_beam: float = 0,
    ) -> None:
        self._system = system
        self._tree = tree
        self._transcripts = transcripts
        self._options = options = options or AlignmentOptions()
        self.silence_phones = lexicon.silence_phones
        self._search = TranscriptSearch(system, tree, lexicon, options)
        self.lexicon = lexicon
        self._timing = PhoneTiming(system.transitions, lexicon.phone_names, frame_shift)
        self._lattice_beam = lattice_beam
        self._always_wanted = np.isin(np.arange(system.gmm.num_pdfs), self._search.any_speech.pdfs)
        self._band = BandTuning()
        self._pieces: dict[str, Sequence[str]] = {}  # the shares of long transcripts
        self._sure_words: dict[str, Ints] = {}  # rows of position, first frame and end, from a key's latest pass

    def forget(self) -> None:
        """Drops what earlier passes have noted, so that their keys may stand for other utterances."""
        self._pieces.clear()
        self._sure_words.clear()

    def _words(self, key: str) -> tuple[str, ...]:
        words = self._pieces[key] if key in self._pieces else self._transcripts.get(key)
        if words is None:
            raise UtteranceError("there is no transcript for it")
        return tuple(words)

    def wanted(self, key: str) -> Wanted:
        words = self._words(key)
        if len(words) > _MOST_WORDS:
            return every_pdf
        return lambda frames: self._mask(self._search.graph(words, None), self._sure_words.get(key, _NO_WORDS), frames)

    def _mask(self, graph: TranscriptGraph, sure: Ints, frames: slice) -> Array:
        times = np.arange(frames.start, frames.stop)
        positions, firsts, ends = sure.T
        lows = np.append(0, positions)[np.searchsorted(ends + self._band.margin, times)]
        highs = np.append(positions + 1, len(graph.unknown))[np.searchsorted(firsts - self._band.margin, times)]
        changes = np.flatnonzero(np.diff(lows + highs, prepend=-1))
        rows = np.tile(self._always_wanted, (len(changes), 1))
        for row, pdfs in zip(rows, graph.pdfs_of_words(lows[changes], highs[changes]), strict=True):
            row[pdfs] = True
        return np.repeat(rows, np.diff(changes, append=len(times)), axis=0)

    @cached_property
    def _search_in_noise(self) -> TranscriptSearch:
        """Noisy frames say less about where a boundary is, so the states' usual durations count for more."""
        options, factor = self._options, EdgeTuning.durations
        options = replace(
            options,
            acoustic_scale=max(options.acoustic_scale / factor, 1e-6),
            self_loop_scale=min(options.self_loop_scale * factor, 100),
        )
        return TranscriptSearch(self._system, self._tree, self.lexicon, options)

    def _align(self, search: TranscriptSearch, words: tuple[str, ...], frames: Frames) -> AlignedPath:
        if len(words) > _MOST_WORDS and self._options.allow_errors:
            return align_in_windows(words, frames.likelihoods, search)
        return search.align(words, frames)

    def _guiding_pass(self, key: str, likelihoods: Likelihoods) -> AlignedPath:
        blocks = [likelihoods] if isinstance(likelihoods, np.ndarray) else likelihoods
        path = self._align(self._search, self._words(key), self._search.frames(blocks))
        kinds, _, firsts, ends = path.table.T
        sure = (kinds == WORD) & (ends - firsts >= self._band.sure_frames) & (path.mean_fits > self._band.sure_fit)
        self._sure_words[key] = path.table[sure, 1:]
        return path

    def search(self, key: str, likelihoods: Likelihoods, first: bool = False) -> BestPath:
        """Its words are places in the transcript, and it has no cost."""
        path = self._guiding_pass(key, likelihoods)
        return BestPath([one.position for one in path.stretches if one.kind == WORD], path.guide, 0.0, True)

    def search_lattice(self, key: str, likelihoods: Iterable[Array], share: float) -> tuple[Ints, Lattice | None]:
        """It gives no lattice, since `wanted` narrows the later passes as well as one would."""
        return self._guiding_pass(key, likelihoods).guide, None

    def rescore(self, likelihoods: Iterable[Array], lattice: Lattice) -> Ints:
        return Viterbi(self.lexicon.name, self._options.acoustic_scale).rescore(likelihoods, lattice).alignment

    def _last_pass(
        self, key: str, scores: Scores, ahead: Ahead, lattice_beam: float
    ) -> tuple[AlignedPath, WordLattice | None]:
        """Its frames are the true ones, with any digital silence."""
        compensation = scores.compensation
        search = self._search_in_noise if noise_weight(compensation) > EdgeTuning.least_weight else self._search
        if gaps := scores.gaps:
            searched = searched_frames(gaps.silent)
            scores = scores.with_rows(gaps.silent[searched], silent_frame(self._system))
        words = self._words(key)
        frames = self._search.frames(_Blocks(lambda: ahead(scores.in_blocks(BLOCK))))
        try:
            path = self._align(search, words, frames)
            lattice = lattice_of(self._search, words, path, frames, lattice_beam) if lattice_beam else None
        finally:
            self._sure_words.pop(key, None)
        transitions = self._system.transitions
        path = with_true_edges(path, frames, transitions, compensation)
        if not gaps:
            return path, lattice
        if lattice:
            lattice = lattice_with_skipped_frames(lattice, searched, transitions)
        return path.spread(searched, transitions), lattice

    def recognise(self, key: str, scores: Scores, ahead: Ahead = iter) -> AlignedResult:
        path, lattice = self._last_pass(key, scores, ahead, self._lattice_beam)
        return AlignedResult(path, self._words(key), self._timing, lattice)

    def split(self, key: str, scores: Scores, cuts: Sequence[Cut]) -> list[Cut]:
        """Shares a long recording's transcript among its pieces, and moves their edges so that none is in a word."""
        words = self._words(key)
        path, _ = self._last_pass(key, scores, iter, 0)
        edges = edges_between_words(path, [first for _, first, _ in cuts[1:]], CutTuning())
        moved = []
        for (piece, _, _), (start, end) in zip(cuts, itertools.pairwise(edges), strict=True):
            self._pieces[piece] = words[start.position : end.position]
            moved.append((piece, start.frame, end.frame))
        return moved

    def join(self, pieces: Sequence[AlignedResult], speakers: Sequence[str | None]) -> AlignedResult:
        """The result of a recording that was split, from those of all its pieces and who speaks in each."""
        path = AlignedPath.joined([piece._path for piece in pieces])
        lattices = [piece.lattice for piece in pieces if piece.lattice]
        owners = [speaker for piece, speaker in zip(pieces, speakers, strict=True) for _ in piece.positions]
        words = [word for piece in pieces for word in piece._transcript]
        return AlignedResult(path, words, self._timing, joined_lattices(lattices) if lattices else None, owners)

    @cached_property
    def _costless_compiler(self) -> GraphCompiler:
        options = replace(self._options, transition_scale=0, self_loop_scale=0)
        return GraphCompiler(self._system, self._tree, self.lexicon, options)

    def training_graph(self, key: str) -> Fst | None:
        """As in fsts.JOB.gz: with the lexicon's word numbers, and without the costs of transitions.

        There is none if a word is unknown and the lexicon has no word to stand for it.
        """
        graph = self._costless_compiler.plain(self._words(key))
        return Fst.of(graph) if graph else None
