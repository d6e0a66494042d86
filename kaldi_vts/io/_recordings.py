"""Recordings of any length, of which memory holds only the stretch that is asked for."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, Any

from ..arrays import Floats
from ..errors import FormatError
from ._long_arrays import BLOCK_VALUES, blocks_of, concatenated
from ._sound_files import UNKNOWN_FRAMES, decoded, explained, open_sound, read_frames, scale_of
from ._wave import MAX_FILE_BYTES, UNKNOWN_LENGTH, copy_audio, wave_header
from .audio import Audio
from .reader import open_reader
from .streams import describe, open_file

_EXACT_SEEKS = ("PCM_", "FLOAT", "DOUBLE", "ULAW", "ALAW")  # libsndfile's names; those of FLAC are PCM too


@dataclass(frozen=True)
class Recording:
    rate: int
    channels: int
    length: int  # in samples
    read: Callable[[int, int], Floats]  # samples x channels, from the first number up to the second

    @classmethod
    def of(cls, audio: Audio) -> "Recording":
        length, channels = audio.samples.shape
        return cls(audio.rate, channels, length, lambda first, end: concatenated(blocks_of(audio.samples[first:end])))


def _readable_in_place(name: str) -> bool:
    """Not if it is a pipe, is packed by gzip, or is a WAV file whose header has a false length."""
    if not os.path.isfile(name):
        return False
    with open_file(name) as file:
        if file.read(2) in (b"", b"\x1f\x8b"):
            return False
    with open_reader(name) as reader:
        if reader.peek(4) != b"RIFF":
            return True
        head, size, _ = wave_header(reader)
    after_header = os.path.getsize(name) - len(head) - 8
    return 0 < size <= after_header and (size < UNKNOWN_LENGTH or after_header - size < 1 << 16)


def _by_seeking(sound: Any, where: str) -> Recording:
    scale = scale_of(sound)
    step = max(BLOCK_VALUES // sound.channels, 1)

    def read(first: int, end: int) -> Floats:
        counts = [min(step, end - start) for start in range(first, end, step)] or [0]
        with explained(where):
            sound.seek(first)
            samples = concatenated(read_frames(sound, count, scale) for count in counts)
        if len(samples) < end - first:
            raise FormatError(f"{where} ends before its header says; it was cut short, so make it again")
        return samples

    return Recording(sound.samplerate, sound.channels, sound.frames, read)


@contextlib.contextmanager
def open_recording(name: str) -> Iterator[Recording]:
    """`name` is a file or a command. Audio in which one cannot seek waits in a temporary file."""
    where = describe(name)
    with contextlib.ExitStack() as stack:
        file: IO[bytes]
        if _readable_in_place(name):
            file = stack.enter_context(open_file(name))
        else:
            file = stack.enter_context(tempfile.TemporaryFile())
            with open_reader(name) as reader:
                reader.whole_file = True
                copy_audio(reader, file, MAX_FILE_BYTES)
        with explained(where):
            sound = stack.enter_context(open_sound(file))
            if sound.subtype.startswith(_EXACT_SEEKS) and sound.frames != UNKNOWN_FRAMES:
                recording = _by_seeking(sound, where)
            else:
                recording = Recording.of(Audio(*decoded(file, where)))
        yield recording
