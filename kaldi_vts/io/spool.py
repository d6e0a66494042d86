"""Values kept in a temporary file, so that a stream can be read again in any order."""

from __future__ import annotations

import contextlib
import io
import os
import tempfile
from collections.abc import Iterator
from typing import IO, Generic, TypeVar

from ._long_arrays import temporary_space
from .objects import Codec
from .reader import Reader

T = TypeVar("T")


class Spool(Generic[T]):
    """Memory holds only the keys. The file is in TMPDIR and has no name. Threads may read at once."""

    def __init__(self, codec: Codec[T]) -> None:
        self._codec = codec
        self._file: IO[bytes] | None = None
        self._places: dict[str, tuple[int, int]] = {}
        self._order: list[tuple[str, tuple[int, int]]] = []

    def add(self, key: str, value: T) -> None:
        data = self._codec.dump(value)
        with temporary_space():
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            self._places[key] = self._file.tell(), len(data)
            self._order.append((key, self._places[key]))
            self._file.write(data)
            self._file.flush()

    def __getitem__(self, key: str) -> T:
        return self._load(*self._places[key])

    def get(self, key: str) -> T | None:
        return self._load(*self._places[key]) if key in self._places else None

    def _load(self, offset: int, size: int) -> T:
        assert self._file
        return self._codec.load(Reader(io.BytesIO(os.pread(self._file.fileno(), size, offset)), "a temporary file"))

    def __contains__(self, key: str) -> bool:
        return key in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def items(self) -> Iterator[tuple[str, T]]:
        """All that was added, in order, even where a key came twice."""
        return ((key, self._load(*place)) for key, place in self._order)

    def close(self) -> None:
        if self._file:
            with contextlib.suppress(OSError):
                self._file.close()

    def __enter__(self) -> Spool[T]:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
