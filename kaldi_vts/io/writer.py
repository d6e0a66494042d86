"""Writing Kaldi's tables."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Iterable
from typing import Generic, TypeVar

from ..errors import KaldiVtsError
from .objects import Codec
from .scp import read_script
from .specifiers import WriteSpecifier
from .streams import Output
from .text import to_bytes

T = TypeVar("T")

_KEY = re.compile(rb"[^\s\0]+")
# A stream cannot be taken back, so a failed one ends in an entry that no reader accepts as whole.
_BROKEN_END = b"kaldi-vts-failed \0B"


class TableWriter(Generic[T]):
    """Use in a `with` block. Files appear when it ends well, and not at all when it does not."""

    def __init__(self, wspecifier: str, codec: Codec[T]) -> None:
        self.name = wspecifier
        self._spec = spec = WriteSpecifier.parse(wspecifier)
        self._codec = codec
        self._offset = 0
        self._outputs: list[Output] = []
        # With scp: alone, the script already exists and says where each value goes.
        self._targets = dict(read_script(spec.script)) if spec.archive is None and spec.script else {}
        if spec.archive is None:
            return
        try:
            self._outputs.append(Output(spec.archive))
            if spec.script is not None:
                if not self._outputs[0].is_file:
                    raise KaldiVtsError(f"'{wspecifier}': an scp can point only into a file; give the archive a path")
                self._outputs.append(Output(spec.script))
        except BaseException:
            self._discard()
            raise

    def write(self, key: str, value: T) -> None:
        self._put(key, self.encode(value))

    def encode(self, value: T) -> bytes:
        """The half of `write` that any thread may do."""
        return self._codec.encode(value, self._spec.binary)

    @property
    def binary(self) -> bool:
        return self._spec.binary

    @property
    def flushes(self) -> bool:
        return self._spec.flush

    def write_all(self, encoded: Iterable[tuple[str, bytes | Iterable[bytes | memoryview]]]) -> None:
        """A value may come in pieces."""
        for key, body in encoded:
            self._put(key, body)

    def _put(self, key: str, body: bytes | Iterable[bytes | memoryview]) -> None:
        pieces = [body] if isinstance(body, bytes) else body
        name, marker = to_bytes(key), self._codec.marker(self._spec.binary)
        if not _KEY.fullmatch(name):
            raise KaldiVtsError(f"'{self.name}': {key!r} cannot be a key; a key is not empty and has no spaces")
        if not self._outputs:
            if key in self._targets:
                with Output(self._targets[key]) as output:
                    for piece in itertools.chain([marker], pieces):
                        output.write(piece)
            elif not self._spec.permissive:
                raise KaldiVtsError(f"'{self.name}' has no line for the key {key}; add one, or use ark,scp:")
            return
        head = name + b" " + marker
        archive, *scripts = self._outputs
        for script in scripts:
            script.write(b"%s %s:%d\n" % (name, to_bytes(archive.name), self._offset + len(name) + 1))
        for piece in itertools.chain([head], pieces):
            archive.write(piece)
            self._offset += len(piece)
        if self._spec.flush:
            for output in self._outputs:
                output.flush()

    def _discard(self) -> None:
        for output in self._outputs:
            output.discard()

    def __enter__(self) -> TableWriter[T]:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None:
                for output in self._outputs:
                    output.finish()
                for output in self._outputs:
                    output.commit()
            elif self._offset and not self._outputs[0].is_file:
                with contextlib.suppress(OSError, KaldiVtsError):
                    self._outputs[0].write(_BROKEN_END)
        finally:
            self._discard()


def write_table(wspecifier: str, codec: Codec[T], entries: Iterable[tuple[str, T]]) -> None:
    with TableWriter(wspecifier, codec) as writer:
        for key, value in entries:
            writer.write(key, value)
