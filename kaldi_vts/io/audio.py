"""Audio on Kaldi's scale, where 16-bit samples keep their integer values."""

import io
import tempfile
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ._sound_files import FULL_SCALE as FULL_SCALE
from ._sound_files import decoded_blocks
from ._wave import copy_audio, plain_samples, sixteen_bits, wave_file
from .objects import Codec
from .reader import MAX_OBJECT_BYTES, Reader


@dataclass(frozen=True)
class Audio:
    samples: Floats  # samples x channels
    rate: int


def _read_audio(reader: Reader) -> Audio:
    copy = io.BytesIO()
    copy_audio(reader, copy, MAX_OBJECT_BYTES)
    if plain := plain_samples(copy.getbuffer(), MAX_OBJECT_BYTES):
        return Audio(*plain)
    with tempfile.TemporaryFile() as file:
        file.write(copy.getbuffer())
        copy.close()
        blocks, rates = zip(*decoded_blocks(file, reader.where, MAX_OBJECT_BYTES), strict=True)
    return Audio(np.concatenate(blocks) if len(blocks) > 1 else blocks[0], rates[0])


def _encode_audio(audio: Audio, binary: bool) -> bytes:
    return wave_file(sixteen_bits(audio.samples), audio.rate)


AUDIO: Codec[Audio] = Codec(_read_audio, _encode_audio, marked=False)
