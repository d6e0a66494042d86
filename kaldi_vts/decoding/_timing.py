"""The times of a path's words and phones, from the tables of a graph directory or a lang directory."""

import itertools
import os
from functools import cached_property

import numpy as np

from ..errors import FormatError
from ..io.text import read_lines, read_symbols
from ..log import logger
from ..models.system import System
from ._result import Hypothesis, Phone, seconds
from .word_times import Span, WordTimer, _lexicon_files, _without_silent_ends, split_phones

_PLACES = {"_B": "begin", "_I": "internal", "_E": "end", "_S": "singleton"}  # in a word, by the end of a phone's name


def read_silence_phones(graph_dir: str) -> list[int] | None:
    path = os.path.join(graph_dir, "phones", "silence.csl")
    if not os.path.isfile(path):
        return None
    try:
        return [int(phone) for _, line in read_lines(path) for phone in line.replace(":", " ").split()]
    except ValueError:
        raise FormatError(f"'{path}' is not a list such as 1:2:3; copy it again from lang/phones") from None


class GraphTiming:
    """It reads the directory's tables when times are first asked for. `frame_shift` is in seconds."""

    def __init__(self, graph_dir: str, system: System, frame_shift: float) -> None:
        self._graph_dir = graph_dir
        self._system = system
        self.frame_shift = frame_shift

    @cached_property
    def _timer(self) -> WordTimer | None:
        places = {phone: _PLACES[name[-2:]] for phone, name in self._phone_names.items() if name[-2:] in _PLACES}
        if places or any(map(os.path.isfile, _lexicon_files(self._graph_dir))):
            return WordTimer(self._graph_dir, self._system.transitions, places=places)
        return None

    @cached_property
    def _phone_names(self) -> dict[int, str]:
        for folder in (self._graph_dir, self._system.directory):
            if folder is not None and os.path.isfile(path := os.path.join(folder, "phones.txt")):
                return read_symbols(path)
        return {}

    @cached_property
    def _silence_phones(self) -> set[int]:
        transitions = self._system.transitions
        guessed = transitions.phone_of[np.isin(transitions.pdf_of, self._system.silence_pdfs)]
        return set(read_silence_phones(self._graph_dir) or guessed.tolist())

    @cached_property
    def _warned_of_estimates(self) -> bool:
        wanted = _lexicon_files(self._graph_dir)[0]
        logger.warning(f"there is no '{wanted}' or align_lexicon.int, so word times are rough; copy one from lang")
        return True

    def _estimated(self, path: Hypothesis) -> list[Span]:
        """The words share the phones of speech by the lengths of their spellings, with at least one each.

        That is exact where each word is one phone.
        """
        ids, starts = split_phones(self._system.transitions, path.alignment)
        speech = [index for index, phone in enumerate(ids) if phone not in self._silence_phones]
        spare = len(speech) - len(path.words)
        if spare:
            _ = self._warned_of_estimates
        letters = np.cumsum([0, *map(len, path.words)])
        shares = letters / letters[-1]
        if spare < 0:
            return list(itertools.pairwise(np.rint(shares * len(path.alignment)).astype(int).tolist()))
        cuts = np.arange(len(letters)) + np.rint(shares * spare).astype(int)
        return [(starts[speech[first]], starts[speech[end - 1] + 1]) for first, end in itertools.pairwise(cuts)]

    def require_exact_times(self) -> None:
        """Raises an error where word times would be estimates."""
        if not self._timer:
            WordTimer(self._graph_dir, self._system.transitions)  # whose error names the files that are missing

    def word_spans(self, path: Hypothesis) -> list[Span]:
        if not path.words:
            return []
        if self._timer:
            return self._timer(list(path.numbers), path.alignment, path.silent)
        return _without_silent_ends(self._estimated(path), path.silent)

    def phones(self, path: Hypothesis) -> list[Phone]:
        ids, starts = split_phones(self._system.transitions, path.alignment)
        times = itertools.pairwise(seconds(frame, self.frame_shift) for frame in starts)
        names = (self._phone_names.get(phone, str(phone)) for phone in ids)
        plain = (name[:-2] if name[-2:] in _PLACES else name for name in names)
        return [Phone(name, *span) for name, span in zip(plain, times, strict=True)]
