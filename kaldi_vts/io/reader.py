"""A cursor over a byte stream, with Kaldi's basic types in their binary and text forms."""

import codecs
import contextlib
import io
import re
import struct
from collections.abc import Callable, Iterator
from typing import NoReturn

import numpy as np

from ..arrays import Array
from ..errors import FormatError
from .streams import describe, open_input

MAX_OBJECT_BYTES = 1 << 30
MAX_TOKEN_BYTES = 4096
MAX_LINE_BYTES = 1 << 26
SIZED_INTEGER = np.dtype([("size", "i1"), ("value", "<i4")])

_CHUNK = 1 << 14
_SPACE = re.compile(rb"\s*")
_BLANK = re.compile(rb"[ \t\r]*")
_TOKEN = re.compile(rb"\S*")


def _utf16_of(head: bytes) -> str | None:
    if head[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return "utf-16"
    if len(head) >= 8:
        for encoding, text, zeros in (("utf-16-le", head[0:8:2], head[1:8:2]), ("utf-16-be", head[1:8:2], head[0:8:2])):
            if not any(zeros) and all(text):
                return encoding
    return None


class Reader:
    """`where` names the source in errors. `binary` is the mode of the object being read."""

    def __init__(self, stream: io.BufferedIOBase, where: str) -> None:
        self.where = where
        self.binary = False
        self.whole_file = False  # whether nothing follows the object
        self.from_pipe = not stream.seekable()
        self._more: Callable[[int], bytes] = stream.read1
        self._buffer = b""
        self._at = 0

    @property
    def buffered(self) -> int:
        """Bytes that have left the stream but not been read."""
        return len(self._buffer) - self._at

    def fail(self, problem: str) -> NoReturn:
        raise FormatError(f"{self.where}: {problem}")

    def _cut_short(self) -> NoReturn:
        self.fail("the data ends too early; it was cut short or its writer failed, so make it again")

    def _fill(self) -> bool:
        chunk = self._more(_CHUNK)
        self._buffer = self._buffer[self._at :] + chunk
        self._at = 0
        return bool(chunk)

    def undo_text_encoding(self) -> None:
        """At the start of a file: drops a byte-order mark, and turns UTF-16 into UTF-8."""
        head = self.peek(8)
        if head.startswith(codecs.BOM_UTF8):
            self._at += len(codecs.BOM_UTF8)
        elif encoding := _utf16_of(head):
            decoder, source = codecs.getincrementaldecoder(encoding)(), self._more

            def recode(raw: bytes) -> bytes:
                try:
                    return decoder.decode(raw, final=not raw).encode()
                except UnicodeError:
                    self.fail("this starts like UTF-16 text but is not; save it as UTF-8")

            def more(size: int) -> bytes:
                while True:
                    raw = source(size)
                    if (text := recode(raw)) or not raw:
                        return text

            self._buffer, self._at, self._more = recode(self._buffer[self._at :]), 0, more

    def peek(self, size: int) -> bytes:
        while len(self._buffer) - self._at < size and self._fill():
            pass
        return self._buffer[self._at : self._at + size]

    def read(self, size: int) -> bytes:
        data = self._buffer[self._at : self._at + size]
        self._at += len(data)
        if len(data) == size:
            return data
        # Memory follows the bytes that arrive, not the size that a header claims.
        parts, missing = [data], size - len(data)
        while missing > 0:
            part = self._more(min(max(missing, _CHUNK), 1 << 22)) or self._cut_short()
            parts.append(part[:missing])
            self._buffer, self._at = part[missing:], 0
            missing -= len(part)
        return b"".join(parts)

    def until(self, mark: bytes, limit: int, *, or_end: bool = False) -> bytes:
        """The bytes before the next one-byte `mark`, which is consumed."""
        parts, size = [], 0
        while (end := self._buffer.find(mark, self._at)) < 0:
            parts.append(self._buffer[self._at :])
            self._at = len(self._buffer)
            size += len(parts[-1])
            if size > limit:
                self.fail(f"no {mark.decode()!r} in {limit} bytes, which is the limit; check the file's type")
            if not self._fill():
                return b"".join(parts) if or_end else self._cut_short()
        parts.append(self._buffer[self._at : end])
        self._at = end + 1
        return b"".join(parts)

    def pieces(self, limit: int) -> Iterator[bytes]:
        """All that is left, as it arrives."""
        size = 0
        while piece := self.read(self.buffered) or self._more(1 << 20):
            if (size := size + len(piece)) > limit:
                self.fail(f"there is more than the limit of {limit >> 20} MiB; cut it into pieces")
            yield piece

    def rest(self, limit: int) -> bytes:
        return b"".join(self.pieces(limit))

    def line(self) -> bytes:
        return self.until(b"\n", MAX_LINE_BYTES, or_end=True)

    def _match_end(self, pattern: re.Pattern[bytes]) -> int:
        match = pattern.match(self._buffer, self._at)
        assert match
        return match.end()

    def skip_space(self, *, lines: bool = True) -> bool:
        """Returns whether anything follows."""
        while True:
            self._at = self._match_end(_SPACE if lines else _BLANK)
            if self._at < len(self._buffer):
                return True
            if not self._fill():
                return False

    def word(self) -> bytes:
        """The next run of non-space bytes. What ends it is left unread."""
        if not self.skip_space():
            self._cut_short()
        while (end := self._match_end(_TOKEN)) == len(self._buffer) and end - self._at <= MAX_TOKEN_BYTES:
            if not self._fill():
                end = len(self._buffer)
                break
        if end - self._at > MAX_TOKEN_BYTES:
            self.fail(f"a key or token is longer than the limit of {MAX_TOKEN_BYTES} bytes; check the file's type")
        word, self._at = self._buffer[self._at : end], end
        return word

    def token(self) -> str:
        word = self.word()
        if self.binary:
            self.read(1)
        return word.decode(errors="replace")

    def unexpected(self, found: str, wanted: str) -> NoReturn:
        self.fail(f"expected {wanted} but found {found[:40]!r}; the file is damaged or of another type")

    def expect(self, wanted: str) -> None:
        if (found := self.token()) != wanted:
            self.unexpected(found, wanted)

    def expect_version(self, known: int) -> None:
        self.expect("<Version>")
        if (version := self.integer()) != known:
            self.fail(f"this has format version {version}, and this release reads {known}; upgrade kaldi-vts")

    def begin_object(self) -> None:
        """Reads the marker that a binary object starts with, and sets the mode."""
        self.binary = self.peek(1) == b"\0"
        if self.binary and (marker := self.read(2)) != b"\0B":
            self.unexpected(marker.decode("latin-1"), "Kaldi's binary marker")

    def integer(self) -> int:
        if self.binary:
            size, value = struct.unpack("<bi", self.read(5))
            return value if size == 4 else self.unexpected(chr(size % 256), "a 32-bit integer")
        return int(self.numbers(self.word(), np.int32)[0])

    def integers(self, count: int) -> Array:
        """So many, each written as `integer` takes it."""
        if not self.binary:
            return np.array([self.integer() for _ in range(count)], np.int32)
        items = self.array(SIZED_INTEGER, count)
        if len(others := items["size"][items["size"] != 4]):
            self.unexpected(chr(int(others[0]) % 256), "a 32-bit integer")
        return items["value"].astype(np.int32)

    def count(self, item_bytes: int = 1) -> int:
        return self.checked_size(self.integer(), item_bytes)

    def checked_size(self, count: int, item_bytes: int) -> int:
        if not 0 <= count * item_bytes <= MAX_OBJECT_BYTES:
            self.fail(
                f"the header claims {count} values, outside the limit of {MAX_OBJECT_BYTES >> 20} MiB an object; "
                "the file is damaged, or the recording needs cutting into segments"
            )
        return count

    def real(self) -> float:
        if not self.binary:
            return float(self.numbers(self.word(), np.float32)[0])
        size = self.read(1)[0]
        return float(self.array(f"<f{size}", 1)[0]) if size in (4, 8) else self.unexpected(chr(size), "a real number")

    def array(self, dtype: str | np.dtype, count: int) -> Array:
        size = np.dtype(dtype).itemsize
        return np.frombuffer(self.read(self.checked_size(count, size) * size), dtype)

    def numbers(self, text: bytes, dtype: type[np.number]) -> Array:
        words = text.split()
        kind = int if issubclass(dtype, np.integer) else float
        try:
            with np.errstate(over="ignore"):
                return np.array(list(map(kind, words)), np.int64 if kind is int else None).astype(dtype)
        except (ValueError, OverflowError) as error:
            self.fail(f"expected {kind.__name__} values, with a point for decimals ({str(error)[:100]})")


@contextlib.contextmanager
def open_reader(name: str) -> Iterator[Reader]:
    """A Reader on a Kaldi rxfilename."""
    with open_input(name) as stream:
        reader = Reader(stream, describe(name))
        reader.undo_text_encoding()
        yield reader
