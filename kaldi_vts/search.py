"""The search itself, by Kaldi's own decoder as packaged in kaldi-decoder, here or in worker processes."""

from __future__ import annotations

import contextlib
import math
import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass

import kaldi_decoder
import kaldifst
import numpy as np

from .arrays import Array, Ints
from .errors import KaldiVtsError, UtteranceError

_CHUNK = 32  # frames expanded from pdfs to transition-ids at a time
_ALIGNMENT_BEAM = 200.0
_MIN_ACTIVE = 20  # as in Kaldi

Path = tuple[list[int], list[int]]  # word numbers and transition-ids


@dataclass(frozen=True, eq=False)
class Task:
    graph: str
    kind: str
    pdf_of: Ints
    acoustic_scale: float
    beam: float
    max_active: int
    first_beam: float = math.inf


class Search:
    def __init__(self, task: Task) -> None:
        self._graph = (kaldifst.StdConstFst if task.kind == "const" else kaldifst.StdVectorFst).read(task.graph)
        if self._graph is None:
            raise KaldiVtsError(f"OpenFst cannot read '{task.graph}'; run mkgraph.sh again")
        self._task, self._columns = task, task.pdf_of[1:].astype(np.intp)
        # Holding a least number of states alive costs a quarter of the time, so it is kept for a second try.
        self._decoders = [
            kaldi_decoder.FasterDecoder(self._graph, kaldi_decoder.FasterDecoderOptions(beam, task.max_active, least))
            for beam, least in ((min(task.first_beam, task.beam), 0), (task.beam, 0), (task.beam, _MIN_ACTIVE))
        ]

    def _run(self, decoder: kaldi_decoder.FasterDecoder, likelihoods: Array) -> Path:
        decoder.init_decoding()
        for start in range(0, len(likelihoods), _CHUNK):
            scaled = likelihoods[start : start + _CHUNK] * np.float32(self._task.acoustic_scale)
            decoder.advance_decoding(kaldi_decoder.DecodableCtc(np.take(scaled, self._columns, axis=1), start))
        found, path = decoder.get_best_path()
        if not found:
            raise UtteranceError("no path through the graph fits it; try a wider --beam")
        _, alignment, words, _ = kaldifst.get_linear_symbol_sequence(path)
        return words, alignment

    def __call__(self, likelihoods: Array, words: list[int] | None, first: bool = False) -> Path:
        """With `words`, only the paths that say them are searched. A `first` pass may use the narrower beam."""
        if words is None:
            quick, careful = self._decoders[0 if first else 1], self._decoders[-1]
            with contextlib.suppress(UtteranceError):
                if (path := self._run(quick, likelihoods)) and quick.reached_final():
                    return path
            return self._run(careful, likelihoods)
        graph = kaldifst.compose(self._graph, kaldifst.make_linear_acceptor(words), match_side="right")
        if not graph.num_states:
            raise UtteranceError("the graph does not allow its transcript")
        decoder = kaldi_decoder.FasterDecoder(
            graph, kaldi_decoder.FasterDecoderOptions(beam=_ALIGNMENT_BEAM, min_active=0)
        )
        path = self._run(decoder, likelihoods)
        if not decoder.reached_final():
            raise UtteranceError("it is too short for its transcript, or says something else")
        return path

    def close(self) -> None:
        self._decoders.clear()


_worker_search: Search | KaldiVtsError


def _start_worker(task: Task) -> None:
    global _worker_search

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()
    try:
        _worker_search = Search(task)
    except KaldiVtsError as error:
        _worker_search = error


def _search_in_worker(likelihoods: Array, words: list[int] | None, first: bool) -> Path:
    if isinstance(_worker_search, KaldiVtsError):
        raise _worker_search
    return _worker_search(likelihoods, words, first)


class ParallelSearch:
    """The library holds Python's lock while it searches, so each thread's search runs in a process."""

    def __init__(self, task: Task, workers: int) -> None:
        self._pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker, (task,))

    def __call__(self, likelihoods: Array, words: list[int] | None, first: bool = False) -> Path:
        try:
            return self._pool.submit(_search_in_worker, likelihoods, words, first).result()
        except BrokenProcessPool:
            raise KaldiVtsError(
                "a decoding process died, perhaps for lack of memory; use fewer --num-threads"
            ) from None

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
