"""The names of a model's phones, and which of them are silence."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..errors import FormatError
from ..io.mfa import _read_meta, meta_in
from ..io.streams import read_file
from ..io.text import read_symbols, to_text
from .system import System

_POSITIONS = ("_B", "_E", "_I", "_S")  # a word's beginning, end and inside, and a word of a single phone
_PAUSES = ("sil", "<sil>", "pau", "h#")
_SPOKEN_NOISES = ("spn", "<spn>", "gbg")


def _without_position(name: str) -> str:
    return name[:-2] if name.endswith(_POSITIONS) and len(name) > 2 else name


@dataclass(frozen=True, eq=False)
class PhoneSet:
    numbers: Mapping[str, int]  # by the name in phones.txt, which may end in a word position
    pause: str | None  # the silence that may come between words
    spoken_noise: str | None  # how an unknown word is said
    silences: frozenset[str]  # those two and any other noises, without positions

    @cached_property
    def names(self) -> dict[int, str]:
        """Without word positions."""
        return {number: _without_position(name) for name, number in self.numbers.items()}

    @cached_property
    def usable(self) -> frozenset[str]:
        """The names that a pronunciation may have."""
        everywhere = (name for name in self.names.values() if all(name + end in self.numbers for end in _POSITIONS))
        return frozenset([*self.numbers, *everywhere])

    def of_word(self, names: Sequence[str]) -> tuple[int, ...]:
        """The numbers of a word's `usable` phones, each in its position if the model tells positions apart."""
        endings = ["_S"] if len(names) == 1 else ["_B", *["_I"] * (len(names) - 2), "_E"]
        pairs = zip(names, endings, strict=True)
        return tuple(self.numbers.get(name + ending) or self.numbers[name] for name, ending in pairs)


def aligner_settings(system: System) -> dict[str, Any]:
    """All that a Montreal Forced Aligner model says of itself. Any other model gives nothing."""
    path = meta_in(system.directory) if system.directory is not None else None
    return _read_meta(path) if path else {}


def _numbered_by_aligner(meta: Mapping[str, Any], count: int) -> dict[str, int]:
    """An older Montreal Forced Aligner model lists its phones without numbers: silences come first, then the rest in
    order. Whether there is an `sp` and whether there are positions shows in the `count` of the model's phones."""
    if isinstance(mapping := meta.get("phone_mapping"), dict):
        return {str(name): number for name, number in mapping.items() if isinstance(number, int)}
    listed = meta.get("phones")
    speech = sorted(map(str, listed)) if isinstance(listed, (list, set)) else []
    for silences in (("sil", "sp", "spn"), ("sil", "spn")):
        positional = [name + ending for name in silences for ending in ("", *_POSITIONS)]
        positional += [name + ending for name in speech for ending in _POSITIONS]
        for names in (positional, [*silences, *speech]):
            if speech and len(names) == count:
                return {name: number for number, name in enumerate(names, 1)}
    return {}


def _listed_silences(folder: str, name: str) -> list[int]:
    """From a file such as silence.csl, in the graph that a Kaldi model's folder may hold."""
    path = os.path.join(folder, "graph", "phones", name)
    words = to_text(read_file(path)).strip().split(":") if os.path.isfile(path) else []
    return [int(word) for word in words if word.isdecimal()]


def phones_of(system: System) -> PhoneSet:
    """From the phones.txt beside the model or in its graph, or else from a Montreal Forced Aligner model's settings."""
    folder = system.directory or ""
    meta = aligner_settings(system)
    modelled = {phone for topology in system.transitions.topologies for phone in topology.phones}
    places = (os.path.join(folder, "phones.txt"), os.path.join(folder, "graph", "phones.txt"))
    table = next(filter(os.path.isfile, places), None) if system.directory is not None else None
    if table:
        numbers = {name: number for number, name in read_symbols(table).items()}
    else:
        numbers = _numbered_by_aligner(meta, len(modelled))
    numbers = {name: number for name, number in numbers.items() if number in modelled and not name.startswith("#")}
    if len(numbers) < len(modelled):
        problem = f"'{table}' names only {len(numbers)}" if table else "no phones.txt beside it names them"
        raise FormatError(
            f"'{system.name}' has {len(modelled)} phones, but {problem}; "
            "copy the phones.txt of the lang directory that it was trained with into the model's folder"
        )
    names = {number: _without_position(name) for name, number in sorted(numbers.items(), key=lambda item: item[1])}
    pauses = [meta.get("optional_silence_phone")]
    pauses += [names.get(number) for number in _listed_silences(folder, "optional_silence.csl")]
    pauses += [name for name in names.values() if name.lower() in _PAUSES]
    pause = next((name for name in pauses if isinstance(name, str) and name in numbers), None)
    noises = [meta.get("oov_phone"), *(name for name in names.values() if name.lower() in _SPOKEN_NOISES)]
    spoken_noise = next((name for name in noises if name in names.values()), None)
    silences = {pause, spoken_noise, *(names.get(number) for number in _listed_silences(folder, "silence.csl"))}
    # Kaldi gives only silences a form without a position beside those with one.
    silences |= {name for name in numbers if name + "_S" in numbers}
    return PhoneSet(numbers, pause, spoken_noise, frozenset(filter(None, silences)))
