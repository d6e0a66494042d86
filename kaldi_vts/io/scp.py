"""Kaldi's script (scp) files: a key, then where its value is."""

import io
import os
import re
from collections.abc import Iterator
from typing import Generic, TypeVar, cast

import numpy as np

from ..arrays import Array
from ..errors import FormatError
from ..log import logger
from .objects import Codec, read_object
from .reader import Reader, open_reader
from .streams import open_file, seek, split_offset
from .text import fields, is_comment, read_lines

T = TypeVar("T")

_RANGE = re.compile(r"(.+)\[([-\d:, ]*)\]")
_SPAN = re.compile(r"(\d{1,10}):(\d{1,10})")
_FIRST_KEY = re.compile(rb"[^\s\0\[]+ (?=\0B| *\[|RIFF)")
_ROW_TOLERANCE = 3  # segment times are rounded, so a range may overshoot by a few frames


def read_script(name: str) -> Iterator[tuple[str, str]]:
    """Yields each key and its location."""
    for place, line in read_lines(name):
        if is_comment(line):
            continue
        parts = fields(line, 1)
        if len(parts) != 2:
            raise FormatError(f"{place}: '{line[:80]}' has no location; each line is a key, then a file or a command")
        yield parts[0], parts[1]


def _cut(key: str, matrix: Array, ranges: str) -> Array:
    """Both ends of a range are inclusive."""
    spans = [span.strip() for span in ranges.split(",")]
    slices = []
    for span, size, tolerance in zip(spans, matrix.shape, (_ROW_TOLERANCE, 0), strict=False):
        match = _SPAN.fullmatch(f"0:{size - 1}" if span == ":" else span)
        if match and int(match[1]) <= int(match[2]) < size + tolerance and int(match[1]) < size:
            slices.append(slice(int(match[1]), int(match[2]) + 1))
    if len(slices) != len(spans):
        raise FormatError(
            f"the range [{ranges}] does not fit a matrix of {matrix.shape[0]} by {matrix.shape[1]}; "
            "write [first:last] or [first:last,first:last], counting from 0 with both ends included"
        )
    if slices[0].stop > len(matrix):
        logger.warning(f"the range [{ranges}] of {key} ends past its {len(matrix)} rows, and is clipped")
    return np.ascontiguousarray(matrix[tuple(slices)])


def _refuse_archive(location: str) -> None:
    if os.path.isfile(location):
        with open_reader(location) as reader:
            if match := _FIRST_KEY.match(reader.peek(256)):
                raise FormatError(
                    f"'{location}' is a whole archive; give each entry's offset, as in {location}:{match.end()}, "
                    f"or read it as ark:{location}"
                )


class Locations(Generic[T]):
    """Reads the values that a script points to, keeping the latest archive open."""

    def __init__(self, script: str, codec: Codec[T]) -> None:
        self._script, self._codec = script, codec
        self._path = ""
        self._file: io.BufferedReader | None = None

    def load(self, key: str, location: str) -> T:
        try:
            match = _RANGE.fullmatch(location) if location.endswith("]") else None
            value = self._load(match[1] if match else location)
            if not match:
                return value
            if not isinstance(value, np.ndarray) or value.ndim != 2:
                raise FormatError("only a matrix can have a range; remove it")
            return cast(T, _cut(key, value, match[2]))
        except FormatError as error:
            raise type(error)(f"'{self._script}', key {key}: {error}") from None

    def _load(self, location: str) -> T:
        path, offset = split_offset(location)
        if offset is None:
            try:
                return read_object(location, self._codec)
            except FormatError:
                _refuse_archive(location)
                raise
        if self._file is None or path != self._path:
            self.close()
            self._file, self._path = open_file(path), path
        seek(self._file, path, offset)
        return self._codec.load(Reader(self._file, f"'{location}'"))

    def close(self) -> None:
        if self._file:
            self._file.close()
            self._file = None
