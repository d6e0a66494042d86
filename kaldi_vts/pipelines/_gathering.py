"""Gathers a stream of utterances into speakers, in bounded memory."""

from __future__ import annotations

import collections
import dataclasses
import itertools
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..errors import KaldiVtsError
from ..io.scp import read_script
from ..io.specifiers import ReadSpecifier
from ..io.spool import Spool
from ._speaker import Utterance
from .data.sources import Source
from .data.speakers import Speakers
from .jobs.batch import Batch

_MEMORY = 48 << 20  # bytes of waiting utterances; it holds ten minutes of one speaker under any method


def _matrices(utterance: Utterance) -> dict[str, np.ndarray]:
    return {name: value for name, value in vars(utterance).items() if isinstance(value, np.ndarray) and value.ndim == 2}


@dataclass(frozen=True, eq=False)
class Held:
    """An utterance that waits. `spooled` has the place in the temporary file of each matrix that was taken from it."""

    utterance: Utterance
    length: int  # in frames
    size: int  # bytes that it has in memory
    spooled: dict[str, str]
    original: Held | None


class WaitingRoom:
    """Keeps utterances in memory while they are few, and else in a temporary file. Only `read` is for other threads."""

    def __init__(self, spool: Spool[np.ndarray]) -> None:
        self._spool = spool
        self._size = 0

    def hold(self, utterance: Utterance) -> Held:
        original = self.hold(utterance.original) if utterance.original else None
        matrices = _matrices(utterance)
        size = sum(matrix.nbytes for matrix in matrices.values())
        emptied: dict = {"original": None} if original else {}
        spooled = {}
        if self._size and self._size + size > _MEMORY:
            size = 0
            for name, matrix in matrices.items():
                spooled[name] = str(len(self._spool))
                self._spool.add(spooled[name], matrix)
                emptied[name] = None
        self._size += size
        kept = dataclasses.replace(utterance, **emptied) if emptied else utterance
        return Held(kept, len(utterance.matrix), size, spooled, original)

    def read(self, held: Held) -> Utterance:
        restored: dict = {name: self._spool[place] for name, place in held.spooled.items()}
        if held.original:
            restored["original"] = self.read(held.original)
        return dataclasses.replace(held.utterance, **restored) if restored else held.utterance

    def take(self, held: Held) -> Utterance:
        """Reads it for the last time."""
        self._size -= held.size + (held.original.size if held.original else 0)
        return self.read(held)


@dataclass(eq=False)
class Group:
    """One speaker's utterances, in the input's order."""

    name: str
    members: list[Held] = field(default_factory=list)
    named: bool = True  # if not, it is one utterance of which nothing is known


class Pieces(NamedTuple):
    """A long key that has been cut. Each of its groups is read when its turn comes."""

    key: str
    num_groups: int
    groups: Iterator[list[Utterance]]


def _listed_keys(source: Source) -> set[str] | None:
    """Those of an scp file. Any other input would have to be read to be listed."""
    if not isinstance(source, str):
        return None
    specifier = ReadSpecifier.parse(source)
    if not (specifier.script and os.path.isfile(specifier.name)):
        return None
    return {key for key, _ in read_script(specifier.name)}


class _Awaited:
    """How many utterances of each speaker are still to come."""

    def __init__(self, source: Source, speakers: Speakers, batch: Batch) -> None:
        self._source = source
        self._batch = batch
        self._keys = dict(speakers.table)
        self._skipped = len(batch.skipped)
        self._listing_read = False
        self.counts = collections.Counter(self._keys.values())

    def cross_off(self, key: str) -> bool:
        """Returns whether it was awaited."""
        speaker = self._keys.pop(key, None)
        if speaker is not None:
            self.counts[speaker] -= 1
        return speaker is not None

    def cross_off_absent(self) -> None:
        """Those that were skipped as unusable, and those that utt2spk lists but the input does not."""
        for key in self._batch.skipped[self._skipped :]:
            self.cross_off(key)
        self._skipped = len(self._batch.skipped)
        if not self._listing_read:
            self._listing_read = True
            listed = _listed_keys(self._source)
            for key in self._keys.keys() - listed if listed is not None else ():
                self.cross_off(key)


def gather(
    utterances: Iterable[Utterance | Pieces], source: Source, speakers: Speakers, batch: Batch, room: WaitingRoom
) -> Iterator[Group]:
    """Gives each speaker as soon as utt2spk shows that it and all earlier ones are whole.

    So input that is sorted by speaker, as a data directory is, streams. Any other waits in `room`. A long key's pieces
    go with their speaker's other utterances if they are one group, and otherwise each group stands for a speaker.
    """

    def held(utterances: Iterable[Utterance]) -> list[Held]:
        return [room.hold(utterance) for utterance in utterances]

    if not speakers:
        for utterance in utterances:
            if isinstance(utterance, Pieces):
                yield from (Group(utterance.key, held(group)) for group in utterance.groups)
            else:
                yield Group(utterance.key, held([utterance]), named=False)
        return
    awaited = _Awaited(source, speakers, batch)
    groups: collections.OrderedDict[str, Group] = collections.OrderedDict()
    for utterance in utterances:
        key = utterance.key
        if key in speakers and not awaited.cross_off(key):
            raise KaldiVtsError(f"'{source}' has the key {key} twice; remove one")
        name = speakers.of(key)
        if isinstance(utterance, Pieces) and utterance.num_groups > 1:
            yield from (Group(name, held(group)) for group in utterance.groups)
        else:
            own = next(utterance.groups) if isinstance(utterance, Pieces) else [utterance]
            groups.setdefault(name, Group(name)).members += held(own)
        if len(groups) > 1:
            awaited.cross_off_absent()
        for whole in list(itertools.takewhile(lambda name: not awaited.counts[name], groups)):
            yield groups.pop(whole)
    while groups:
        yield groups.popitem(last=False)[1]
