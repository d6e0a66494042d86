"""Audio on Kaldi's scale, where 16-bit samples keep their integer values."""

import io
import struct
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..log import logger
from .objects import Codec
from .reader import MAX_OBJECT_BYTES, Reader

FULL_SCALE = 32768
# What programs put in the header when they write to a pipe and cannot know the length.
_UNKNOWN_LENGTH = 0x7FFF0000


@dataclass(frozen=True)
class Audio:
    samples: Floats  # samples x channels
    rate: int


def _wave_bytes(reader: Reader, to_end: bool) -> bytes:
    """One RIFF file, with true lengths in its header."""
    head = bytearray(reader.read(12))
    total = struct.unpack("<I", head[4:8])[0] + 8
    while True:
        name, size = struct.unpack("<4sI", reader.read(8))
        if name == b"data":
            break
        head += struct.pack("<4sI", name, size) + reader.read(reader.checked_size(size + size % 2, 1))
    if size >= _UNKNOWN_LENGTH or (size == 0 and (to_end or total <= 8)) or (to_end and reader.from_pipe):
        data = reader.rest(MAX_OBJECT_BYTES)
        # A true length is kept when only other chunks follow it.
        data = data[:size] if 0 < size < len(data) == total - len(head) - 8 else data
    elif to_end:
        data = reader.rest(MAX_OBJECT_BYTES)[:size]
        if len(data) < size:
            logger.warning(
                f"{reader.where} has {len(data)} of the {size} bytes that its header says; was it cut short?"
            )
    else:
        data = reader.read(reader.checked_size(size, 1))
        trailing = max(total - len(head) - 8 - size, 0)
        reader.read(reader.checked_size(trailing, 1) if trailing > 1 else int(reader.peek(1) == b"\0"))
    head[4:8] = struct.pack("<I", len(head) + len(data))
    return b"".join((head, struct.pack("<4sI", b"data", len(data)), data))


def _read_audio(reader: Reader) -> Audio:
    import soundfile

    riff = reader.peek(4) == b"RIFF"
    data = _wave_bytes(reader, reader.whole_file) if riff else reader.rest(MAX_OBJECT_BYTES)
    try:
        with soundfile.SoundFile(io.BytesIO(data)) as file:
            reader.checked_size(file.frames * file.channels, 4)
            if file.subtype == "PCM_16":  # libsndfile's own conversion takes several times as long
                return Audio(file.read(dtype="int16", always_2d=True).astype(np.float32), file.samplerate)
            samples = file.read(dtype="float32", always_2d=True)
            with np.errstate(over="ignore", invalid="ignore"):
                return Audio(samples * np.float32(FULL_SCALE), file.samplerate)
    except soundfile.LibsndfileError as error:
        reader.fail(f"this is not audio that can be read ({error.error_string}); convert it to WAV, with sox for one")


def _encode_audio(audio: Audio, binary: bool) -> bytes:
    import soundfile

    data = io.BytesIO()
    samples = np.rint(audio.samples).clip(-FULL_SCALE, FULL_SCALE - 1).astype(np.int16)
    soundfile.write(data, samples, audio.rate, "PCM_16", format="WAV")
    return data.getvalue()


AUDIO: Codec[Audio] = Codec(_read_audio, _encode_audio, marked=False)
