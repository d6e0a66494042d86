"""Reading Kaldi's tables, in order or by key."""

from __future__ import annotations

import contextlib
from collections.abc import Generator, Iterator
from typing import Generic, TypeVar

from ..errors import FormatError
from ..log import logger
from .objects import Codec
from .reader import Reader, open_reader
from .scp import Locations, read_script
from .specifiers import ReadSpecifier, is_specifier
from .spool import Spool
from .text import fields, is_comment, lines_of, to_bytes, to_text

T = TypeVar("T")


def _entries(reader: Reader, codec: Codec[T]) -> Iterator[tuple[str, T]]:
    source = reader.where
    while reader.skip_space():
        key = to_text(reader.word())
        if is_comment(key):
            reader.line()
            continue
        reader.where = f"{source}, key {key[:200]}"
        if "\0" in key:
            reader.where = source
            reader.fail("there is no key here; this is a single object or a damaged file, not an archive")
        if reader.peek(1) in (b" ", b"\t"):
            reader.read(1)
        yield key, codec.load(reader)
        reader.where = f"{source}, after key {key[:200]}"


def _read_archive(name: str, codec: Codec[T], permissive: bool) -> Generator[tuple[str, T], None, None]:
    try:
        with open_reader(name) as reader:
            yield from _entries(reader, codec)
    except FormatError as error:
        if not permissive:
            raise
        logger.warning(f"{error} (the 'p' flag takes this for the end)")


def _try_load(locations: Locations[T], key: str, location: str, permissive: bool) -> T | None:
    try:
        return locations.load(key, location)
    except FormatError as error:
        if not permissive:
            raise
        logger.warning(f"{error} (the 'p' flag skips it)")
        return None


def read_table(rspecifier: str, codec: Codec[T]) -> Generator[tuple[str, T], None, None]:
    """Yields the keys and values of a table, in its order."""
    spec = ReadSpecifier.parse(rspecifier)
    if not spec.script:
        yield from _read_archive(spec.name, codec, spec.permissive)
        return
    with contextlib.closing(Locations(spec.name, codec)) as locations:
        for key, location in read_script(spec.name):
            if (value := _try_load(locations, key, location, spec.permissive)) is not None:
                yield key, value


def read_word_table(name: str) -> dict[str, list[str]]:
    """A text table such as `text` or `spk2utt`, given as a plain file or as an rspecifier."""
    table: dict[str, list[str]] = {}
    with open_reader(ReadSpecifier.parse(name).name if is_specifier(name) else name) as reader:
        for place, line in lines_of(reader):
            if is_comment(line):
                continue
            key, *words = fields(line)
            if table.setdefault(key, words) != words:
                raise FormatError(f"{place}: the key {key} comes twice, with different values; remove one")
    return table


def read_map(name: str) -> dict[str, str]:
    """A text table with one value for each key, such as `utt2spk`."""
    table = read_word_table(name)
    for key, values in table.items():
        if len(values) != 1:
            raise FormatError(f"'{name}', key {key}: expected one value, as in utt2spk, but found {len(values)}")
    return {key: values[0] for key, values in table.items()}


class KeyedTable(Generic[T]):
    """Looks values up by key, in bounded memory.

    An archive is read only as far as needed. What is passed on the way goes to a temporary file,
    unless the flags `s,cs` promise that it will not be asked for.
    """

    def __init__(self, rspecifier: str, codec: Codec[T]) -> None:
        self.name = rspecifier
        self._spec = spec = ReadSpecifier.parse(rspecifier)
        self._asked = self._reached = b""
        self._locations = Locations(spec.name, codec)
        self._script = dict(read_script(spec.name)) if spec.script else {}
        self._ahead = None if spec.script else _read_archive(spec.name, codec, spec.permissive)
        self._latest: tuple[str, T] | None = None
        self._passed = Spool(codec)

    def _out_of_order(self, flag: str, later: bytes, earlier: bytes) -> FormatError:
        return FormatError(
            f"'{self.name}': {to_text(later)} comes after {to_text(earlier)}, which breaks the promise of the flag "
            f"'{flag}'; sort the tables with LC_ALL=C, or drop the flag"
        )

    def get(self, key: str) -> T | None:
        if self._ahead is None:
            location = self._script.get(key)
            return None if location is None else _try_load(self._locations, key, location, self._spec.permissive)
        wanted = to_bytes(key)
        if self._spec.called_sorted and wanted < self._asked:
            raise self._out_of_order("cs", wanted, self._asked)
        self._asked = wanted
        if key in self._passed:
            return self._passed[key]
        while not self._latest or self._latest[0] != key:
            if (self._spec.sorted and self._reached > wanted) or not self._advance():
                return None
        return self._latest[1]

    def _advance(self) -> bool:
        entry = next(self._ahead, None) if self._ahead else None
        if entry is None:
            return False
        if self._spec.sorted and to_bytes(entry[0]) < self._reached:
            raise self._out_of_order("s", to_bytes(entry[0]), self._reached)
        if self._latest and not (self._spec.called_sorted and self._reached < self._asked):
            self._passed.add(*self._latest)
        self._latest, self._reached = entry, to_bytes(entry[0])
        return True

    def __enter__(self) -> KeyedTable[T]:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """Reads to the end, so that a failed producer or a broken order is not taken for a missing key."""
        try:
            self._latest = None
            while kind is None and self._advance():
                self._latest = None
        finally:
            self._locations.close()
            self._passed.close()
            if self._ahead:
                self._ahead.close()
