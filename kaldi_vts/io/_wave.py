"""The bytes of WAV files, whose headers often have false lengths."""

import struct
from collections.abc import Iterator
from typing import IO

import numpy as np

from ..arrays import Array, Floats
from ..errors import KaldiVtsError
from ..log import logger
from ._long_arrays import blocks_of
from ._sound_files import FULL_SCALE
from .reader import Reader

# What programs put in the header when they write to a pipe and cannot know the length.
UNKNOWN_LENGTH = 0x7FFF0000
MAX_FILE_BYTES = 2**32 - 1  # the most that a WAV file holds
_PLAIN_HEADER = struct.Struct("<4sI12sHHIIHH4sI")
_COPIED_BYTES = 1 << 22  # at once
_MAX_CHANNELS = 1024  # as in libsndfile


def wave_header(reader: Reader) -> tuple[bytearray, int, int]:
    """The chunks before the data, the data's size, and the size of the chunks after it, as the header has them."""
    head = bytearray(reader.read(12))
    total = struct.unpack("<I", head[4:8])[0] + 8
    while True:
        name, size = struct.unpack("<4sI", reader.read(8))
        if name == b"data":
            return head, size, total - len(head) - 8 - size
        head += struct.pack("<4sI", name, size) + reader.read(reader.checked_size(size + size % 2, 1))


def _copy_wave(reader: Reader, file: IO[bytes], limit: int) -> None:
    """One RIFF file, with true lengths in its header."""
    head, size, trailing = wave_header(reader)
    to_end = reader.whole_file
    unwritten = size == 0 and (to_end or len(head) + trailing <= 0)  # the writer never came back to its header
    file.seek(len(head) + 8)
    if size >= UNKNOWN_LENGTH or unwritten or (to_end and reader.from_pipe):
        found = sum(map(file.write, reader.pieces(limit)))
        # A true length is kept when only other chunks follow it.
        size = size if 0 < size < found == size + trailing else found
    elif to_end:
        found = sum(map(file.write, reader.pieces(limit)))
        if found < size:
            logger.warning(f"{reader.where} has {found} of the {size} bytes that its header says; was it cut short?")
        size = min(size, found)
    else:
        file.writelines(reader.read(min(_COPIED_BYTES, size - done)) for done in range(0, size, _COPIED_BYTES))
        reader.read(reader.checked_size(trailing, 1) if trailing > 1 else int(reader.peek(1) == b"\0"))
    head[4:8] = struct.pack("<I", min(len(head) + size, 2**32 - 1))
    file.seek(0)
    file.write(head + struct.pack("<4sI", b"data", size))
    file.truncate(len(head) + 8 + size)


def copy_audio(reader: Reader, file: IO[bytes], limit: int) -> None:
    """The next audio file in a stream, which may take up `limit` bytes."""
    if not reader.peek(1):
        reader.fail("it is empty; make it again, or leave it out")
    if reader.peek(4) == b"RIFF":
        _copy_wave(reader, file, limit)
    else:
        file.writelines(reader.pieces(limit))


def plain_samples(data: bytes) -> tuple[Floats, int] | None:
    """The samples x channels and the rate, if `copy_audio` gave the commonest form, which needs no decoder."""
    if len(data) < _PLAIN_HEADER.size:
        return None
    riff, _, opening, encoding, channels, rate, _, _, bits, chunk, size = _PLAIN_HEADER.unpack_from(data)
    if (riff, opening, encoding, bits, chunk) != (b"RIFF", b"WAVEfmt \x10\0\0\0", 1, 16, b"data"):
        return None
    if not (0 < channels <= _MAX_CHANNELS and 0 < rate < 2**31):
        return None
    samples = np.frombuffer(data, "<i2", size // (2 * channels) * channels, _PLAIN_HEADER.size)
    return samples.reshape(-1, channels).astype(np.float32), rate


def wave_pieces(samples: Array, rate: int, floats: bool = False) -> Iterator[bytes]:
    """The bytes of a WAV file, for samples on the 16-bit scale. It holds 16-bit integers, or else floats."""
    channels = samples.shape[1] if samples.ndim == 2 else 1
    width = 4 if floats else 2
    encoding = 3 if floats else 1
    size = samples.size * width
    if _PLAIN_HEADER.size + size > MAX_FILE_BYTES:
        raise KaldiVtsError("this audio passes the 4 GiB that a WAV file holds; write a .flac file, or cut it first")
    layout = struct.pack("<HHIIHH", encoding, channels, rate, rate * channels * width, channels * width, 8 * width)
    head = struct.pack("<4sI4s4sI", b"RIFF", 36 + size, b"WAVE", b"fmt ", len(layout))
    yield head + layout + struct.pack("<4sI", b"data", size)
    for block in blocks_of(samples):
        yield ((block / FULL_SCALE).astype("<f4") if floats else sixteen_bits(block)).tobytes()


def sixteen_bits(samples: Array) -> Array:
    return np.rint(samples).clip(-FULL_SCALE, FULL_SCALE - 1).astype("<i2")
