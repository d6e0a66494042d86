"""The kinds of value that Kaldi's files and tables hold."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ..arrays import Array, Floats, Ints
from .matrices import encode_compressed, encode_integer, encode_matrix, encode_vector, read_matrix, read_vector
from .reader import SIZED_INTEGER, Reader, open_reader
from .streams import split_offset, write_file
from .text import fields, to_bytes, to_text

T = TypeVar("T")

_PAIR = np.dtype([("size", "i1"), ("id", "<i4"), ("weight_size", "i1"), ("weight", "<f4")])
_FRAME = re.compile(rb"\[([^\[\]]*)\]")


@dataclass(frozen=True)
class Codec(Generic[T]):
    """How one kind of value is read and written. A `marked` value says when it is binary."""

    read: Callable[[Reader], T]
    encode: Callable[[T, bool], bytes]
    marked: bool = True

    def load(self, reader: Reader) -> T:
        reader.begin_object()
        return self.read(reader)

    def marker(self, binary: bool) -> bytes:
        return b"\0B" if binary and self.marked else b""

    def dump(self, value: T, binary: bool = True) -> bytes:
        return self.marker(binary) + self.encode(value, binary)


def read_object(name: str, codec: Codec[T]) -> T:
    """Reads a file, or the output of a command, that holds one value and no key."""
    with open_reader(name) as reader:
        reader.whole_file = split_offset(name)[1] is None
        return codec.load(reader)


def write_object(name: str, codec: Codec[T], value: T, binary: bool = True) -> None:
    write_file(name, codec.dump(value, binary))


def _read_integers(reader: Reader) -> Ints:
    if not reader.binary:
        return reader.numbers(reader.line().strip().removeprefix(b"[").removesuffix(b"]"), np.int32)
    if reader.peek(1) != b"\4":
        reader.unexpected(reader.token(), "a vector of integers, such as an alignment,")
    items = reader.array(SIZED_INTEGER, reader.integer())
    if (items["size"] != 4).any():
        reader.fail("this is not a vector of integers, such as an alignment; check the file's type")
    return items["value"].astype(np.int32)


def _encode_integers(values: Ints, binary: bool) -> bytes:
    if not binary:
        return b"".join(b"%d " % value for value in values.tolist()) + b"\n"
    items = np.empty(len(values), SIZED_INTEGER)
    items["size"], items["value"] = 4, values
    return encode_integer(len(values), True) + items.tobytes()


@dataclass(frozen=True)
class Posterior:
    """Entry i gives `weights[i]` to `ids[i]` at `frames[i]`. Frames are in order."""

    num_frames: int
    frames: Ints
    ids: Ints
    weights: Floats

    @classmethod
    def from_alignment(cls, alignment: Ints) -> Posterior:
        count = len(alignment)
        return cls(count, np.arange(count, dtype=np.int32), alignment, np.ones(count, np.float32))

    @classmethod
    def joined(cls, parts: Sequence[Posterior]) -> Posterior:
        """Of utterances laid end to end."""
        starts = np.cumsum([0] + [part.num_frames for part in parts], dtype=np.int32)
        frames = np.concatenate([part.frames + start for part, start in zip(parts, starts, strict=False)])
        ids = np.concatenate([part.ids for part in parts])
        weights = np.concatenate([part.weights for part in parts])
        return cls(int(starts[-1]), frames, ids, weights)

    def heaviest(self) -> Ints:
        """The id with the most weight at each frame, or 0 where there is none."""
        ids, order = np.zeros(self.num_frames, np.int32), np.argsort(self.weights, kind="stable")
        ids[self.frames[order]] = self.ids[order]
        return ids

    def renamed(self, new_ids: Ints) -> Posterior:
        return Posterior(self.num_frames, self.frames, new_ids[self.ids], self.weights)


def _read_posterior(reader: Reader) -> Posterior:
    if reader.binary:
        frames = [reader.read(reader.count(_PAIR.itemsize) * _PAIR.itemsize) for _ in range(reader.count(5))]
        sizes = [len(frame) // _PAIR.itemsize for frame in frames]
        pairs = np.frombuffer(b"".join(frames), _PAIR)
        ids, weights = pairs["id"].astype(np.int32), pairs["weight"].astype(np.float32)
        whole = bool((pairs["size"] == 4).all() and (pairs["weight_size"] == 4).all())
    else:
        line = reader.line()
        texts = [frame.split() for frame in _FRAME.findall(line)]
        sizes, words = [len(text) // 2 for text in texts], [word for text in texts for word in text]
        ids = reader.numbers(b" ".join(words[::2]), np.int32)
        weights = reader.numbers(b" ".join(words[1::2]), np.float32)
        whole = not _FRAME.sub(b"", line).strip() and not any(len(text) % 2 for text in texts)
    if not whole:
        reader.fail("these are not posteriors, which are '[ id weight ... ]' for each frame; check the file's type")
    return Posterior(len(sizes), np.repeat(np.arange(len(sizes), dtype=np.int32), sizes), ids, weights)


def _encode_posterior(posterior: Posterior, binary: bool) -> bytes:
    pairs = np.empty(len(posterior.ids), _PAIR)
    pairs["size"], pairs["id"], pairs["weight_size"], pairs["weight"] = 4, posterior.ids, 4, posterior.weights
    frames = np.split(pairs, np.searchsorted(posterior.frames, np.arange(1, posterior.num_frames + 1)))[:-1]
    if binary:
        return encode_integer(len(frames), True) + b"".join(encode_integer(len(f), True) + f.tobytes() for f in frames)
    spelt = (b"".join(b"%d %.9g " % (pair["id"], pair["weight"]) for pair in frame) for frame in frames)
    return b"".join(b"[ " + text + b"] " for text in spelt) + b"\n"


def _read_words(reader: Reader) -> list[str]:
    return fields(to_text(reader.line().rstrip(b"\r")))


def _encode_words(words: list[str], binary: bool) -> bytes:
    return to_bytes(" ".join(words) + "\n")


MATRIX: Codec[Array] = Codec(read_matrix, encode_matrix)
COMPRESSED_MATRIX: Codec[Array] = Codec(read_matrix, encode_compressed)
VECTOR: Codec[Array] = Codec(read_vector, encode_vector)
INTEGERS: Codec[Ints] = Codec(_read_integers, _encode_integers)
POSTERIOR: Codec[Posterior] = Codec(_read_posterior, _encode_posterior)
WORDS: Codec[list[str]] = Codec(_read_words, _encode_words, marked=False)
