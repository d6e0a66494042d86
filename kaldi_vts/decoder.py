"""Best-path decoding with a Kaldi graph directory."""

from __future__ import annotations

import os
from dataclasses import dataclass

import numpy as np

from .arrays import Array, Ints
from .errors import KaldiVtsError, UtteranceError
from .io.graph import inspect_graph
from .io.tables import read_word_table
from .io.text import read_lines, read_symbols
from .models.system import System
from .settings import Settings, option


@dataclass(frozen=True)
class SearchOptions(Settings):
    acoustic_scale: float = option(1 / 15, "scale on the log-likelihoods", low=1e-6, high=100)
    beam: float = option(16.0, "decoding beam", low=0.01, high=1e4)
    max_active: int = option(7000, "most states alive at a frame", low=21, high=2**31 - 1)
    first_beam: float = option(8.0, "beam of the first pass of mvts, if narrower than --beam", low=0.01, high=1e4)


@dataclass(frozen=True, eq=False)
class Hypothesis:
    words: list[str]
    alignment: Ints  # transition-ids


class Decoder:
    """Use in a `with` block. As many threads as there are `workers` may call it at once.

    With a table of transcripts as `text`, it aligns.
    """

    def __init__(
        self, graph_dir: str, system: System, options: SearchOptions, workers: int = 1, text: str = ""
    ) -> None:
        from .search import ParallelSearch, Search, Task

        self.graph_dir = graph_dir = os.path.dirname(graph_dir) if os.path.isfile(graph_dir) else graph_dir
        path, words = os.path.join(graph_dir, "HCLG.fst"), os.path.join(graph_dir, "words.txt")
        summary, transitions = inspect_graph(path), system.transitions
        self._symbols, self._words_path = read_symbols(words), words
        self._text, self._transcripts = text, read_word_table(text) if text else {}
        self._numbers = {word: number for number, word in self._symbols.items()} if text else {}
        sizes = os.path.join(graph_dir, "num_pdfs")
        num_pdfs = [line for _, line in read_lines(sizes)] if os.path.isfile(sizes) else []
        if summary.max_input > transitions.num_ids or num_pdfs not in ([], [str(system.gmm.num_pdfs)]):
            raise KaldiVtsError(
                f"'{path}' (transition-ids up to {summary.max_input}, {''.join(num_pdfs) or 'unknown'} pdfs) was not "
                f"made for '{system.name}' ({transitions.num_ids} and {system.gmm.num_pdfs}); use that model's graph"
            )
        pruning = options.beam, options.max_active, options.first_beam
        task = Task(path, summary.kind, transitions.pdf_of, options.acoustic_scale, *pruning)
        self._search = Search(task) if workers == 1 else ParallelSearch(task, workers)

    def _transcript(self, key: str) -> list[int]:
        if key not in self._transcripts:
            raise UtteranceError(f"'{self._text}' has no transcript for it")
        try:
            return [self._numbers[word] for word in self._transcripts[key]]
        except KeyError as error:
            raise UtteranceError(f"its word {error} is not in '{self._words_path}'") from None

    def __call__(self, key: str, likelihoods: Array, first: bool = False) -> Hypothesis:
        """`likelihoods` is frames x pdfs, unscaled. A `first` pass, which only guides an estimate, is narrower."""
        if not np.isfinite(likelihoods).all():
            raise UtteranceError("its likelihoods are not finite; check that these are the model's features")
        words, alignment = self._search(likelihoods, self._transcript(key) if self._text else None, first)
        try:
            return Hypothesis([self._symbols[word] for word in words], np.array(alignment, np.int32))
        except KeyError as error:
            raise KaldiVtsError(f"'{self._words_path}' has no word {error}; use the graph's own words.txt") from None

    def __enter__(self) -> Decoder:
        return self

    def __exit__(self, *_: object) -> None:
        self._search.close()
