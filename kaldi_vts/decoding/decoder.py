"""Best-path decoding with a Kaldi graph directory."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from .._host import Lattice
from ..arrays import Array, Ints
from ..errors import FormatError, KaldiVtsError
from ..io.streams import open_file
from ..io.text import read_symbols
from ..log import logger
from ..models.system import System
from ..settings import Settings, option
from ._graph_checks import check_model, check_words
from ._transcripts import Transcripts
from .graph import LOOK_AHEAD, MAGIC
from .search import BestPath, Search, Task


@dataclass(frozen=True)
class SearchOptions(Settings):
    acoustic_scale: float = option(1 / 15, "scale on the log-likelihoods", low=1e-6, high=100)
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


@dataclass(frozen=True, eq=False)
class Hypothesis:
    words: list[str]
    alignment: Ints  # transition-ids
    numbers: Sequence[int] = ()  # of the words
    silent: Array | None = None  # the frames of digital silence, if there are any


class _Boosted:
    """Each block is made when it is needed, and again if the search is repeated."""

    def __init__(self, blocks: Iterable[Array], boost: Array) -> None:
        self._blocks, self._boost = blocks, boost

    def __iter__(self) -> Iterator[Array]:
        return ((block + self._boost).astype(np.float32) for block in self._blocks)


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


def _search_for(task: Task, system: System) -> Search:
    search = Search(task)
    check_model(task.graph, search.graph, system)
    return search


class Decoder:
    """Any number of threads may call it at once, whatever `workers` says.

    With a table of transcripts as `text`, it aligns; `oov`, a word or its number, then stands for unknown words.
    In the `background`, another thread reads the graph until `wait`.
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
    ) -> None:
        self.graph_dir, path = find_graph(graph_dir)
        transitions, pruning = (
            system.transitions,
            (options.beam, options.max_active, options.first_beam, options.first_max_active),
        )
        self._boost = (
            np.log(options.boost_silence) * np.isin(np.arange(system.gmm.num_pdfs), system.silence_pdfs)
            if options.boost_silence != 1
            else None
        )
        task = Task(path, "", transitions.pdf_of, options.acoustic_scale, *pruning)
        if background and os.path.isfile(path):
            reader = ThreadPoolExecutor(1)
            self._reading = reader.submit(_search_for, task, system)
            reader.shutdown(wait=False)
        else:
            self._reading = Future()
            self._reading.set_result(_search_for(task, system))
        self._words_path = os.path.join(self.graph_dir, "words.txt")
        self._symbols = read_symbols(self._words_path)
        self._graph_path = path
        self.transcripts = Transcripts(text, self._symbols, oov, self._words_path, path) if text else None
        self._checked = False
        if not background:
            self.wait()

    @property
    def _search(self) -> Search:
        return self._reading.result()

    def wait(self) -> None:
        """For the graph. It raises whatever is wrong with that."""
        graph = self._search.graph
        if not self._checked:
            check_words(self._graph_path, graph, self._words_path, self._symbols)
            self._checked = True

    def _boosted(self, likelihoods: Array | Iterable[Array]) -> Array | Iterable[Array]:
        if (boost := self._boost) is None:
            return likelihoods
        return _Boosted([likelihoods] if isinstance(likelihoods, np.ndarray) else likelihoods, boost)

    def search(self, key: str, likelihoods: Array | Iterable[Array], first: bool = False) -> BestPath:
        """The path with its words as numbers, which is all that an earlier pass needs."""
        if self.transcripts:
            return self._search.align(self._boosted(likelihoods), self.transcripts.numbers(key))
        return self._search.decode(self._boosted(likelihoods), first)

    def search_lattice(self, key: str, likelihoods: Iterable[Array], share: float) -> tuple[Ints, Lattice | None]:
        """An earlier pass's alignment, with a `share` of its usual states, and any lattice."""
        if self.transcripts:
            return self.search(key, likelihoods).alignment, None
        path, lattice = self._search.decode_lattice(self._boosted(likelihoods), share)
        return path.alignment, lattice

    def rescore(self, likelihoods: Iterable[Array], lattice: Lattice) -> Ints:
        return self._search.rescore(self._boosted(likelihoods), lattice).alignment

    def __call__(self, key: str, likelihoods: Array | Iterable[Array], first: bool = False) -> Hypothesis:
        """`likelihoods` is frames x pdfs, unscaled, or blocks of that. A `first` pass, which only guides an estimate,
        is narrower."""
        path = self.search(key, likelihoods, first)
        if not (path.final or first):
            logger.warning(f"{key} reached no final state, so its best partial path is taken; a wider --beam may help")
        try:
            return Hypothesis([self._symbols[word] for word in path.words], path.alignment, path.words)
        except KeyError as error:
            raise KaldiVtsError(f"'{self._words_path}' has no word {error}; use the graph's own words.txt") from None

    def __enter__(self) -> Decoder:
        return self

    def __exit__(self, *_: object) -> None:
        if self._reading.exception() is None:
            self._search.close()
