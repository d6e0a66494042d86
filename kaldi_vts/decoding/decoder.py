"""Decoding with a Kaldi graph directory."""

from __future__ import annotations

import os
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

from .._host import Graph
from ..errors import FormatError, KaldiVtsError
from ..io.streams import open_file
from ..io.text import read_symbols
from ..models.system import System
from ..settings import Settings, option
from ._graph_checks import check_model, check_words
from ._graph_sources import DecodingGraph, GraphSource, RestrictedGraphs
from ._last_pass import LastPass
from ._result import Hypothesis as Hypothesis
from ._searcher import GraphSearcher
from ._timing import GraphTiming, read_silence_phones
from ._transcripts import Transcripts
from ._viterbi import Likelihoods, Pruning
from .graph import LOOK_AHEAD, MAGIC, read_graph


@dataclass(frozen=True)
class SearchOptions(Settings):
    acoustic_scale: float = option(
        1 / 15,
        "scale on the log-likelihoods; unless it is given, the last pass of a decoding takes 1/12",
        low=1e-6,
        high=100,
    )
    beam: float = option(16.0, "decoding beam", low=0.01, high=1e4)
    max_active: int = option(7000, "most states alive at a frame", low=21, high=2**31 - 1)
    first_beam: float = option(
        8.0,
        "beam of passes that only guide an estimate, if narrower; 11 for best; none and fvts: --beam",
        low=0.01,
        high=1e4,
    )
    first_max_active: int = option(
        700, "the same for --max-active; 2000 for best", low=21, high=2**31 - 1, kw_only=True
    )
    boost_silence: float = option(1.0, "factor on the likelihood of optional silence", low=1e-3, high=1e3, kw_only=True)


def find_graph(name: str) -> tuple[str, str]:
    """The graph directory and the graph, from the name of either. Any other file there means the directory."""
    folder = os.path.dirname(name) if os.path.isfile(name) else name
    if os.path.isfile(name):
        with open_file(name) as file:
            if name.endswith(".fst") or file.peek(4).startswith(MAGIC):
                return folder, name
    path = os.path.join(folder, "HCLG.fst")
    if not os.path.exists(path) and os.path.exists(os.path.join(folder, "HCLr.fst")):
        raise FormatError(f"'{folder}' holds {LOOK_AHEAD}")
    return folder, path


def _checked_graph(path: str, system: System) -> Graph:
    graph = read_graph(path, system.transitions.pdf_of.tolist())[1]
    check_model(path, graph, system)
    return graph


def _start_reading(path: str, system: System, background: bool) -> Future[Graph]:
    if background and os.path.isfile(path):
        reader = ThreadPoolExecutor(1)
        reading = reader.submit(_checked_graph, path, system)
        reader.shutdown(wait=False)
    else:
        reading = Future()
        reading.set_result(_checked_graph(path, system))
    return reading


class Decoder(GraphSearcher):
    """Any number of threads may call it at once, whatever `workers` says.

    With a table of transcripts as `text`, it aligns; `oov`, a word or its number, then stands for unknown words.
    In the `background`, another thread reads the graph until `wait`. `frame_shift` is in seconds.
    Without `last_pass`, that pass has the acoustic scale of the others, and no penalty.
    """

    def __init__(
        self,
        graph_dir: str,
        system: System,
        options: SearchOptions,
        workers: int = 1,
        text: str = "",
        oov: str = "",
        *,
        background: bool = False,
        frame_shift: float = 0.01,
        last_pass: LastPass | None = None,
    ) -> None:
        self.graph_dir, path = find_graph(graph_dir)
        _ = system.transitions  # refuses a bare GMM
        last = Pruning(options.beam, options.max_active)
        guiding = Pruning(options.first_beam, options.first_max_active)
        self._reading = _start_reading(path, system, background)
        self._whole = DecodingGraph(path, self._reading.result, last, guiding)
        self._words_path = os.path.join(self.graph_dir, "words.txt")
        self._symbols = read_symbols(self._words_path)
        self.transcripts = Transcripts(text, self._symbols, oov, self._words_path, path) if text else None
        graphs: GraphSource = self._whole
        if self.transcripts:
            graphs = RestrictedGraphs(self._whole, self.transcripts.numbers)
        timing = GraphTiming(self.graph_dir, system, frame_shift)
        super().__init__(graphs, system, options, timing, None if text else last_pass)
        self._checked = False
        if not background:
            self.wait()

    @cached_property
    def silence_phones(self) -> Sequence[int] | None:  # type: ignore[override]
        return read_silence_phones(self.graph_dir)

    def spell(self, key: str, numbers: list[int]) -> list[str]:
        try:
            return [self._symbols[number] for number in numbers]
        except KeyError as error:
            raise KaldiVtsError(f"'{self._words_path}' has no word {error}; use the graph's own words.txt") from None

    def wait(self) -> None:
        """For the graph. It raises whatever is wrong with that."""
        graph = self._whole.graph()
        if not self._checked:
            check_words(self._whole.name, graph, self._words_path, self._symbols)
            self._checked = True

    def __call__(self, key: str, likelihoods: Likelihoods, first: bool = False) -> Hypothesis:
        """`likelihoods` is frames x pdfs, unscaled, or blocks of that. A `first` pass, which only guides an estimate,
        is narrower."""
        path = self.search(key, likelihoods, first) if first else self._best_path(key, likelihoods, lattice=False)[0]
        return Hypothesis(self.spell(key, path.words), path.alignment, path.words)

    def __enter__(self) -> Decoder:
        return self

    def __exit__(self, *_: object) -> None:
        self._reading.exception()  # waits for the reader
        self.close()
