"""Pronouncing dictionaries: Kaldi's lexicon.txt and lexiconp.txt, the Montreal Forced Aligner's, and CMUdict.

A line is a word, up to four numbers, and phones. The numbers are the probability of the pronunciation, that of silence
after it, and the factors for silence and for no silence before it.
"""

import collections
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ...errors import FormatError
from ...io._prose import read_prose
from ...log import logger
from ...models._phones import PhoneSet, aligner_settings, phones_of
from ...models.system import System
from .lexicon import Lexicon, Pronunciation
from .normalisation import fold, is_bracketed

UNKNOWN_WORD = "<unk>"

_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]{1,2})?")
_VARIANT = re.compile(r"(?<=.)\([0-9]+\)$")  # CMUdict writes a second pronunciation as word(2)
_LAUGHTER = re.compile(r".(laugh|laughing|laughter|lachen|lg).")
_MAX_NUMBERS = 4
_FLOOR = 0.01  # under a probability, as in the Montreal Forced Aligner, so that no choice is ruled out
_MAX_SHOWN = 12  # phones in a message


class _Entry(NamedTuple):
    spelling: str
    numbers: Sequence[str]
    phones: Sequence[str]


class _Pronunciations(Mapping[str, Sequence[Pronunciation]]):
    """Each word is converted when it is asked for, since a corpus uses few of a large dictionary's.

    A word is found in any case. Unless `ignore_case`, entries that are spelt exactly like it hide the others.
    """

    def __init__(self, entries: Mapping[str, Sequence[_Entry]], phones: PhoneSet, ignore_case: bool) -> None:
        self._entries = entries
        self._phones = phones
        self._ignore_case = ignore_case

    def __len__(self) -> int:
        return len(self._entries)

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def _find(self, word: str) -> Sequence[_Entry]:
        """Any note in brackets is said as the dictionary's [laughter] or [bracketed], or else as an unknown word."""
        folded = fold(word)
        if folded in self._entries or not is_bracketed(folded):
            return self._entries.get(folded, ())
        general = "[laughter]" if _LAUGHTER.fullmatch(folded) else "[bracketed]"
        return self._entries.get(general) or self._entries.get(UNKNOWN_WORD, ())

    def __contains__(self, word: object) -> bool:
        return isinstance(word, str) and bool(self._find(word))

    def __getitem__(self, word: str) -> Sequence[Pronunciation]:
        entries = self._find(word)
        if not entries:
            raise KeyError(word)
        if not self._ignore_case:
            entries = [entry for entry in entries if entry.spelling == word] or entries
        distinct: dict[tuple[int, ...], Pronunciation] = {}
        for entry in entries:
            phones = self._phones.of_word(entry.phones)
            distinct.setdefault(phones, _pronunciation(phones, entry.numbers))
        return list(distinct.values())


def _value(number: str) -> float:
    return float(number.replace(",", "."))


def _pronunciation(phones: tuple[int, ...], numbers: Sequence[str]) -> Pronunciation:
    """A zero among the numbers for silence means that it is not known."""
    probability, after, before, not_before = [*map(_value, numbers), 0.0, 0.0, 0.0, 0.0][:_MAX_NUMBERS]
    return Pronunciation(
        phones,
        probability=max(probability, _FLOOR) if numbers else 1.0,
        silence_after=min(after, 1 - _FLOOR) or None,
        silence_before_factor=before or 1.0,
        no_silence_before_factor=not_before or 1.0,
    )


class _Parser:
    """Reads the lines of one dictionary, and keeps count of those that the model cannot say."""

    def __init__(self, name: str, phones: PhoneSet) -> None:
        self._name = name
        self._usable = phones.usable
        self._numbers: set[str] = set()  # those met so far; a large dictionary has few that differ
        self.entries: dict[str, list[_Entry]] = {}
        self.missing_phones: collections.Counter[str] = collections.Counter()
        self.unusable: list[tuple[int, str]] = []  # line and word

    def _is_number(self, field: str, line: int) -> bool:
        """In X-SAMPA some phones are digits."""
        if field in self._numbers:
            return True
        if field in self._usable or not _NUMBER.fullmatch(field):
            return False
        if not 0 <= _value(field) < 1e30:
            raise FormatError(f"'{self._name}', line {line}: {field[:40]} cannot be a probability; correct it")
        self._numbers.add(field)
        return True

    def add(self, line: int, text: str) -> None:
        fields = text.split()
        if not fields or fields[0].startswith(";;;"):
            return
        first = 1
        while first < min(len(fields), 1 + _MAX_NUMBERS) and self._is_number(fields[first], line):
            first += 1
        phones = fields[first:]
        if not (phones and self._usable.issuperset(phones)):
            if fields[0].startswith("#"):
                return
            phones = text.partition(" #")[0].split()[first:]
            if not phones:
                raise FormatError(
                    f"'{self._name}', line {line}: '{text.strip()[:60]}' has no phones; write the word, a space or "
                    "a tab, and its phones with spaces between them"
                )
            if missing := set(phones) - self._usable:
                self.missing_phones.update(sorted(missing))
                self.unusable.append((line, fields[0]))
                return
        spelling = _VARIANT.sub("", fields[0]) if fields[0].endswith(")") else fields[0]
        self.entries.setdefault(fold(spelling), []).append(_Entry(spelling, fields[1:first], phones))


def _listed(names: Sequence[str]) -> str:
    shown = " ".join(name[:20] for name in names[:_MAX_SHOWN])
    return f"{shown} and {len(names) - _MAX_SHOWN} more" if len(names) > _MAX_SHOWN else shown


def _remedy(missing: Sequence[str], phones: PhoneSet) -> str:
    usable = phones.usable
    if all(name.upper() in usable for name in missing):
        return "write the phones in upper case"
    if all(name.lower() in usable for name in missing):
        return "write the phones in lower case"
    if all(name.rstrip("012") in usable for name in missing):
        return "take the stress digits off the phones"
    own = sorted(set(phones.names.values()) - phones.silences)
    return f"use the dictionary that the model was trained with, or write them in its phones ({_listed(own)})"


def _report_missing_phones(parser: _Parser, name: str, system: System, phones: PhoneSet) -> None:
    """A few pronunciations that cannot be used are left out. If there are many, the dictionary is another model's."""
    missing = [phone for phone, _ in parser.missing_phones.most_common()]
    line, word = parser.unusable[0]
    total = len(parser.unusable) + sum(map(len, parser.entries.values()))
    problem = (
        f"{len(parser.unusable)} of the {total} pronunciations in '{name}' have phones that '{system.name}' lacks "
        f"({_listed(missing)}), first '{word[:40]}' on line {line}"
    )
    if 2 * len(parser.unusable) > total:
        raise FormatError(f"{problem}; {_remedy(missing, phones)}")
    logger.warning(f"{problem}. They are left out; to keep them, {_remedy(missing, phones)}")


def _setting(meta: Mapping[str, Any], key: str, default: float, high: float = 1 - _FLOOR) -> float:
    value = meta.get(key)
    return min(float(value), high) if isinstance(value, (int, float)) and value > 0 else default


def read_dictionary(name: str, system: System, ignore_case: bool = False) -> Lexicon:
    """The dictionary in the file `name`, in the phones of `system`.

    A Montreal Forced Aligner model also says how likely silence is. An unknown word is said as the dictionary's <unk>,
    or else as the model's spoken noise.
    """
    if name.lower().endswith((".yaml", ".yml")):
        raise FormatError(f"'{name}' lists a dictionary for each speaker; align their folders apart, each with its own")
    if os.path.isdir(name):
        raise FormatError(f"'{name}' is a folder; give a dictionary, such as the lexicon.txt of a Kaldi recipe")
    phones = phones_of(system)
    parser = _Parser(name, phones)
    for line, text in enumerate(read_prose(name).split("\n"), 1):
        parser.add(line, text)
    if parser.unusable:
        _report_missing_phones(parser, name, system, phones)
    if not parser.entries:
        raise FormatError(
            f"'{name}' holds no pronunciations; give a dictionary with a word and its phones on each line"
        )
    if phones.spoken_noise in phones.usable:
        parser.entries.setdefault(UNKNOWN_WORD, [_Entry(UNKNOWN_WORD, (), [phones.spoken_noise])])
    meta = aligner_settings(system)
    return Lexicon(
        name=name,
        pronunciations=_Pronunciations(parser.entries, phones, ignore_case),
        phone_names=phones.names,
        optional_silence=phones.numbers[phones.pause] if phones.pause else None,
        silence_phones=sorted(number for number, phone in phones.names.items() if phone in phones.silences),
        unknown_word=UNKNOWN_WORD if UNKNOWN_WORD in parser.entries else None,
        silence_probability=_setting(meta, "silence_probability", 0.5),
        initial_silence_probability=_setting(meta, "initial_silence_probability", 0.5),
        final_silence_factor=_setting(meta, "final_silence_correction", 1.0, high=1e3),
        final_no_silence_factor=_setting(meta, "final_non_silence_correction", 1.0, high=1e3),
    )
