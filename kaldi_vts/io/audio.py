"""Audio on Kaldi's scale, where 16-bit samples keep their integer values."""

import io
import tempfile
from dataclasses import dataclass

from ..arrays import Floats
from ._long_arrays import IN_MEMORY_BYTES
from ._sound_files import FULL_SCALE as FULL_SCALE
from ._sound_files import decoded
from ._wave import MAX_FILE_BYTES, copy_audio, plain_samples, wave_pieces
from .objects import Codec
from .reader import Reader


@dataclass(frozen=True)
class Audio:
    samples: Floats  # samples x channels; those of a long recording are in a temporary file (see _long_arrays)
    rate: int


def _read_audio(reader: Reader) -> Audio:
    with tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES // 2) as copy:
        copy_audio(reader, copy, MAX_FILE_BYTES)
        if copy.seek(0, io.SEEK_END) <= IN_MEMORY_BYTES // 2:
            copy.seek(0)
            if plain := plain_samples(copy.read()):
                return Audio(*plain)
        copy.rollover()
        return Audio(*decoded(copy, reader.where))


def _encode_audio(audio: Audio, binary: bool) -> bytes:
    return b"".join(wave_pieces(audio.samples, audio.rate))


AUDIO: Codec[Audio] = Codec(_read_audio, _encode_audio, marked=False)
