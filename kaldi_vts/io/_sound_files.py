"""Decoding by libsndfile, to the true end of a file whatever its header says.

libsndfile is always given a descriptor. A Python stream would be read through callbacks, which swallow the
exception that a signal raises, so that a stopped run would go on.
"""

import contextlib
import functools
import itertools
import os
import tempfile
import threading
from collections.abc import Generator, Iterable, Iterator
from typing import IO, Any

import numpy as np

from ..arrays import Floats
from ..errors import FormatError
from ..log import logger
from ._containers import FileBytes, mpeg_streams, ogg_streams
from ._long_arrays import BLOCK_VALUES, concatenated

FULL_SCALE = 32768
UNKNOWN_FRAMES = 2**63 - 1
MAX_DECODED_BYTES = 16 << 30  # in a temporary file, at four bytes a sample
_FEEDER_SECONDS = 1.0  # for a thread to notice that its pipe is closed
_LOUDEST_FLOAT = 64  # times full scale. Floats that go beyond it were stored on the 16-bit scale


def float_scale(peak: float) -> float:
    """The factor that puts floating-point samples with this peak on the 16-bit scale."""
    return 1 if peak > _LOUDEST_FLOAT else FULL_SCALE


@functools.cache
def _sound_file_class() -> Any:
    import soundfile

    class ForwardFile(soundfile.SoundFile):
        def seekable(self) -> bool:
            """Or soundfile would seek after every read, which fails in a file of unknown length."""
            return False

    return ForwardFile


@contextlib.contextmanager
def explained(where: str) -> Iterator[None]:
    import soundfile

    try:
        yield
    except soundfile.LibsndfileError as error:
        raise FormatError(
            f"{where}: this is not audio that can be read ({error.error_string}); convert it to WAV, with ffmpeg or sox"
        ) from None


def open_sound(file: IO[bytes]) -> Any:
    file.flush()
    os.lseek(file.fileno(), 0, os.SEEK_SET)
    return _sound_file_class()(os.dup(file.fileno()))


def _feed(descriptor: int, pieces: Iterable[bytes]) -> None:
    with contextlib.suppress(BrokenPipeError), open(descriptor, "wb") as pipe:
        pipe.writelines(pieces)


def _streams(file: IO[bytes]) -> Generator[Any, None, None]:
    """Each stream of the file, open."""
    with open_sound(file) as sound:
        is_mpeg = sound.subtype.startswith("MPEG")
        if not (is_mpeg or sound.format == "OGG"):
            yield sound
            return
    data = FileBytes(file)
    if is_mpeg:
        for stream in mpeg_streams(data):
            # In a file, libsndfile stops at a length that it guesses from the first frame. A pipe it reads to the end.
            reading, writing = os.pipe()
            feeder = threading.Thread(target=_feed, args=(writing, data.pieces(stream)), daemon=True)
            feeder.start()
            try:
                with _sound_file_class()(reading) as sound:
                    yield sound
            finally:
                feeder.join(_FEEDER_SECONDS)  # it reads the file, which is about to be closed
        return
    for span in ogg_streams(data):
        with tempfile.TemporaryFile() as link:
            link.writelines(data.pieces([span]))
            with open_sound(link) as sound:
                yield sound


def scale_of(sound: Any) -> float:
    """The factor from what `read_frames` finds in this file to the 16-bit scale."""
    if sound.subtype not in ("FLOAT", "DOUBLE"):
        return FULL_SCALE
    peak = 0.0
    while len(block := sound.read(max(BLOCK_VALUES // sound.channels, 1), "float32")):
        peak = max(peak, float(np.abs(block[np.isfinite(block)]).max(initial=0)))
    sound.seek(0)
    return float_scale(peak)


def read_frames(sound: Any, count: int, scale: float) -> Floats:
    """The next so many samples x channels, or those that are left."""
    if sound.subtype == "PCM_16":  # libsndfile's own conversion takes several times as long
        return np.asarray(sound.read(count, "int16", always_2d=True), np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(sound.read(count, "float32", always_2d=True) * np.float32(scale))


def _decoded_blocks(file: IO[bytes], where: str, limit: int) -> Generator[tuple[Floats, int], None, None]:
    """All the samples x channels, in at least one block, each with its rate. They may take up `limit` bytes."""
    too_long = FormatError(
        f"{where}: its samples pass the limit of {limit >> 20} MiB; cut the recording with a segments file, or with sox"
    )
    layout, size = None, 0
    with explained(where), contextlib.closing(_streams(file)) as streams:
        for sound in streams:
            layout = layout or (sound.samplerate, sound.channels)
            if layout != (sound.samplerate, sound.channels):
                raise FormatError(
                    f"{where}: its sample rate or channels change part way; convert it to WAV with ffmpeg"
                )
            declared = 0 if sound.frames == UNKNOWN_FRAMES else sound.frames
            if 4 * declared * sound.channels > limit:
                raise too_long
            scale, wanted, found = scale_of(sound), max(BLOCK_VALUES // sound.channels, 1), 0
            while True:
                block = read_frames(sound, min(wanted, max(declared - found, 1)) if declared else wanted, scale)
                found += len(block)
                size += block.nbytes
                if size > limit:
                    raise too_long
                if len(block) or not found:
                    yield block, sound.samplerate
                if not len(block):
                    break
            if found < declared:
                logger.warning(f"{where} has {found} of the {declared} samples that its header says; was it cut short?")


def decoded(file: IO[bytes], where: str) -> tuple[Floats, int]:
    """All the samples x channels, and their rate."""
    with contextlib.closing(_decoded_blocks(file, where, MAX_DECODED_BYTES)) as blocks:
        first, rate = next(blocks)
        return concatenated(itertools.chain([first], (block for block, _ in blocks))), rate
