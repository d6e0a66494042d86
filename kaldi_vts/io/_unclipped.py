"""Two ways to store audio that passes full scale: turned down, or as floats."""

import numpy as np

from ..log import logger
from ._long_arrays import blocks_of, concatenated
from ._wave import wave_pieces
from .audio import AUDIO, FULL_SCALE, Audio
from .objects import Codec


def within_full_scale(audio: Audio, name: str = "") -> Audio:
    """Turned down, if 16 bits would clip it. With a `name`, the log says so."""
    extremes = np.array([(block.max(initial=0), block.min(initial=0)) for block in blocks_of(audio.samples)], float)
    excess = float((extremes / (FULL_SCALE - 1, -FULL_SCALE)).max())
    if not 1 + 0.5 / FULL_SCALE < excess < np.inf:
        return audio
    if name:
        logger.warning(f"{name} is turned down by {20 * np.log10(excess):.2g} dB, since 16 bits would clip it")
    return Audio(concatenated(block / np.float32(excess) for block in blocks_of(audio.samples)), audio.rate)


def _encode_floats(audio: Audio, binary: bool) -> bytes:
    return b"".join(wave_pieces(audio.samples, audio.rate, floats=True))


# For temporary files, since Kaldi cannot read it.
FLOAT_AUDIO: Codec[Audio] = Codec(AUDIO.read, _encode_floats, marked=False)
