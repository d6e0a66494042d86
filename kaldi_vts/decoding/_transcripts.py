"""Transcripts as the word numbers of a decoding graph, and the words that the graph lacks."""

import collections
import threading
from collections.abc import Sequence

from ..errors import UsageError, UtteranceError
from ..io.tables import read_word_table
from ..log import logger
from .graph import _read_words

_NAMED = 10  # words in one message


def _some(words: Sequence[str]) -> str:
    named = ", ".join(f"'{word}'" for word in words[:_NAMED])
    return named if len(words) <= _NAMED else f"{named} and {len(words) - _NAMED} more"


class Transcripts:
    """`oov`, a word or its number, stands for the words that the graph lacks, if the graph has it.

    A words.txt lists the whole lexicon, and a graph has only the words of its grammar. Threads may share this.
    """

    def __init__(self, text: str, symbols: dict[int, str], oov: str, words_path: str, graph_path: str) -> None:
        self._text = text
        self._graph_path = graph_path
        self._words = read_word_table(text)
        self._symbols = symbols
        self._oov = symbols.get(int(oov), oov) if oov.isdecimal() else oov
        if oov and self._oov not in symbols.values():
            raise UsageError(f"--map-oov={oov} is not in '{words_path}'; give the word in lang/oov.txt")
        self._lock = threading.Lock()
        self._numbers: dict[str, int] | None = None  # of the graph's words, once it has been read
        self._missing: dict[str, list[str]] = {}  # by utterance

    def _vocabulary(self) -> dict[str, int]:
        with self._lock:
            if self._numbers is None:
                known = self._symbols.keys() & _read_words(self._graph_path)
                self._numbers = {self._symbols[number]: number for number in sorted(known)}
            return self._numbers

    def numbers(self, key: str) -> list[int]:
        if key not in self._words:
            raise UtteranceError(f"'{self._text}' has no transcript for it")
        vocabulary = self._vocabulary()
        words = self._words[key]
        if missing := list(dict.fromkeys(word for word in words if word not in vocabulary)):
            self._missing[key] = missing
            if self._oov not in vocabulary:
                raise UtteranceError(f"its transcript has {_some(missing)}, which '{self._graph_path}' lacks")
        return [vocabulary[word if word in vocabulary else self._oov] for word in words]

    def report_missing_words(self) -> None:
        """One warning for all the utterances so far, with the commonest words first."""
        if not (self._missing and self._numbers is not None):
            return
        counts = collections.Counter(word for words in self._missing.values() for word in words)
        words = sorted(counts, key=lambda word: (-counts[word], word))
        found = f"{len(self._missing)} utterance(s) have {len(words)} word(s) that '{self._graph_path}' lacks"
        if self._oov in self._numbers:
            logger.warning(f"{found}, which were aligned as '{self._oov}': {_some(words)}")
            return
        remedy = "give a graph whose grammar has every word of the transcripts, or run steps/align_fmllr.sh"
        if self._oov:
            remedy = f"it lacks '{self._oov}' too, so --map-oov cannot help; {remedy}"
        else:
            remedy = f"{remedy}; if the graph has a word for unknown ones, give --map-oov"
        logger.warning(f"{found}, and were not aligned: {_some(words)}; {remedy}")
