"""How words are said: from a dictionary's entries, or from the L.fst of a lang directory."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._host import Speller
from ...errors import FormatError, KaldiVtsError, UsageError
from ...io.streams import open_file
from ...io.text import read_lines, read_symbols
from ...models.system import System
from .._timing import _PLACES, read_silence_phones
from ..graph import MAGIC, read_graph
from .fsts import ARC, Fst


class Spelling(NamedTuple):
    """A lexicon as a graph, and the number in it of each of a transcript's words, or 0 if it lacks the word."""

    speller: Speller
    numbers: list[int]
    unknown: int  # the number of the word that stands for those, or 0


@dataclass(frozen=True)
class Pronunciation:
    """The last three fields are those of Kaldi's lexiconp_silprob.txt."""

    phones: tuple[int, ...]  # the model's numbers
    probability: float = 1.0
    silence_after: float | None = None  # the probability of optional silence; None for the lexicon's own
    silence_before_factor: float = 1.0
    no_silence_before_factor: float = 1.0


def _cost(probability: float) -> float:
    return -math.log(probability) if probability > 0 else math.inf


_START, _AFTER_SPEECH, _AFTER_SILENCE, _BEFORE_SILENCE = range(4)  # the states of a Lexicon's graph between words


@dataclass(frozen=True, eq=False)
class Lexicon:
    """`pronunciations` is only looked up word by word, so it may work them out when asked."""

    name: str  # for messages
    pronunciations: Mapping[str, Sequence[Pronunciation]]
    phone_names: Mapping[int, str]
    optional_silence: int | None
    silence_phones: Sequence[int]
    unknown_word: str | None = None  # without one, a word that the lexicon lacks is aligned as any speech
    silence_probability: float = 0.5
    initial_silence_probability: float | None = None
    final_silence_factor: float = 1.0
    final_no_silence_factor: float = 1.0

    def _endings(self, silence: float | None) -> list[tuple[int, float]]:
        """The states that may follow a word or the start, with their costs."""
        if not self.optional_silence:
            return [(_AFTER_SPEECH, 0.0)]
        silence = self.silence_probability if silence is None else silence
        return [(_AFTER_SPEECH, _cost(1 - silence)), (_BEFORE_SILENCE, _cost(silence))]

    def spelling(self, words: Sequence[str]) -> Spelling:
        """Its graph has only these words. The paths and costs are those of make_lexicon_fst_silprob.py."""
        arcs = [(_START, 0, 0, cost, state) for state, cost in self._endings(self.initial_silence_probability)]
        arcs.append((_BEFORE_SILENCE, self.optional_silence or 0, 0, 0.0, _AFTER_SILENCE))
        numbers: dict[str | None, int] = {}
        state = _BEFORE_SILENCE
        for word in dict.fromkeys([*words, self.unknown_word] if self.unknown_word else words):
            for entry in dict.fromkeys(self.pronunciations.get(word, ())):
                if not entry.phones:
                    continue
                number = numbers.setdefault(word, len(numbers) + 1)
                first, *others = entry.phones
                state += 1
                factors = {_AFTER_SPEECH: entry.no_silence_before_factor, _AFTER_SILENCE: entry.silence_before_factor}
                arcs += [(at, first, number, _cost(entry.probability * factors[at]), state) for at in factors]
                for phone in others:
                    arcs.append((state, phone, 0, 0.0, state + 1))
                    state += 1
                arcs += [(state, 0, 0, cost, target) for target, cost in self._endings(entry.silence_after)]
        # Detours leave only where a word may begin, so there must be one even if the transcript has none.
        arcs += [(at, 0, len(numbers) + 1, 0.0, at) for at in (_AFTER_SPEECH, _AFTER_SILENCE)]
        final_costs = np.full(state + 1, np.inf, np.float32)
        final_costs[_AFTER_SPEECH] = _cost(self.final_no_silence_factor)
        final_costs[_AFTER_SILENCE] = _cost(self.final_silence_factor)
        table = np.array(arcs, ARC)
        graph = Fst(_START, final_costs, table[np.isfinite(table["weight"])]).graph()
        return Spelling(Speller(graph), [numbers.get(word, 0) for word in words], numbers.get(self.unknown_word, 0))


def _beside(name: str, file: str) -> bool:
    return os.path.isfile(os.path.join(os.path.dirname(name) if os.path.isfile(name) else name, file))


def find_lang(name: str) -> str | None:
    """The lang directory, from its name or that of its L.fst. One with an HCLG.fst is a graph directory."""
    if os.path.isfile(name):
        return os.path.dirname(name) or "." if os.path.basename(name) == "L.fst" else None
    return name or "." if _beside(name, "L.fst") and not _beside(name, "HCLG.fst") else None


def is_dictionary(name: str) -> bool:
    """Whether it is a file that is neither a graph nor in a graph directory."""
    if not os.path.isfile(name) or name.endswith(".fst") or _beside(name, "HCLG.fst") or _beside(name, "HCLr.fst"):
        return False
    with open_file(name) as file:
        return file.read(len(MAGIC)) != MAGIC


def _without_place(phone: str) -> str:
    return phone[:-2] if phone[-2:] in _PLACES else phone


def _first_line(path: str) -> str:
    return next((line for _, line in read_lines(path)), "") if os.path.isfile(path) else ""


class Lang:
    """A lang directory, whose L.fst decides how words are said.

    `oov`, a word or its number, stands for the words that it lacks, in place of the one in oov.int.
    """

    def __init__(self, directory: str, oov: str = "") -> None:
        self.name = directory
        words_path = os.path.join(directory, "words.txt")
        self.symbols = read_symbols(words_path)
        self._speller = Speller(read_graph(os.path.join(directory, "L.fst"))[1])
        said = self._speller.words()
        if said and said[-1] > max(self.symbols, default=0):
            raise FormatError(f"'{words_path}' lacks words that L.fst has; run prepare_lang.sh again")
        self._numbers = {self.symbols[number]: number for number in said if number in self.symbols}

        unknown = oov or _first_line(os.path.join(directory, "oov.int"))
        unknown = self.symbols.get(int(unknown), unknown) if unknown.isdecimal() else unknown
        if oov and unknown not in self._numbers:
            raise UsageError(f"--map-oov={oov} is not a word of '{directory}'; give the word in its oov.txt")
        self.unknown_word = unknown if unknown in self._numbers else None

        self._phones_path = os.path.join(directory, "phones.txt")
        self._phones = read_symbols(self._phones_path) if os.path.isfile(self._phones_path) else {}
        self.phone_names = {number: _without_place(name) for number, name in self._phones.items()}
        self.silence_phones = read_silence_phones(directory)
        silence_path = os.path.join(directory, "phones", "optional_silence.csl")
        silence = _first_line(silence_path)
        if not silence.isdecimal():
            raise FormatError(f"'{silence_path}' is missing or is not one phone's number; run prepare_lang.sh again")
        self.optional_silence = int(silence)

    def spelling(self, words: Sequence[str]) -> Spelling:
        numbers = [self._numbers.get(word, 0) for word in words]
        return Spelling(self._speller, numbers, self._numbers.get(self.unknown_word or "", 0))

    def check_phones(self, system: System) -> None:
        """As check_phones_compatible.sh does, if both folders have a phones.txt."""
        path = os.path.join(system.directory or "", "phones.txt")
        if not (self._phones and system.directory is not None and os.path.isfile(path)):
            return
        tables = ({n: x for n, x in table.items() if x[0] != "#"} for table in (self._phones, read_symbols(path)))
        if next(tables) != next(tables):
            raise KaldiVtsError(
                f"'{self._phones_path}' and '{path}' number the phones differently; give the lang directory that the "
                "model was trained with, or run prepare_lang.sh with --phone-symbol-table"
            )
