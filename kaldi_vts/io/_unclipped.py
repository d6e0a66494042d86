"""Two ways to store audio that passes full scale: turned down, or as floats."""

import numpy as np

from ..log import logger
from ._wave import wave_file
from .audio import AUDIO, FULL_SCALE, Audio
from .objects import Codec


def within_full_scale(audio: Audio, name: str = "") -> Audio:
    """Turned down, if 16 bits would clip it. With a `name`, the log says so."""
    highest, lowest = float(audio.samples.max(initial=0)), float(audio.samples.min(initial=0))
    excess = max(highest / (FULL_SCALE - 1), lowest / -FULL_SCALE)
    if not 1 + 0.5 / FULL_SCALE < excess < np.inf:
        return audio
    if name:
        logger.warning(f"{name} is turned down by {20 * np.log10(excess):.2g} dB, since 16 bits would clip it")
    return Audio(audio.samples / np.float32(excess), audio.rate)


def _encode_floats(audio: Audio, binary: bool) -> bytes:
    return wave_file((audio.samples / FULL_SCALE).astype("<f4"), audio.rate)


# For temporary files, since Kaldi cannot read it.
FLOAT_AUDIO: Codec[Audio] = Codec(AUDIO.read, _encode_floats, marked=False)
