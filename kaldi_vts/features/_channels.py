"""Which channel of a recording is used."""

import numpy as np

from ..errors import UtteranceError
from ..io._long_arrays import blocks_of
from ..io.audio import Audio

CHANNEL_HELP = "channel of the audio, counting from 0; -1 for the first that is not silent"
_SILENT = 1e-3  # a channel with less than this share of the loudest one's power


def channel_of(audio: Audio, wanted: int) -> int:
    """For -1, the first that is not silent."""
    channels = audio.samples.shape[1]
    if wanted >= channels:
        raise UtteranceError(f"it has {channels} channel(s), counted from 0, so there is no --channel={wanted}")
    if wanted >= 0 or channels == 1 or not len(audio.samples):
        return max(wanted, 0)
    with np.errstate(over="ignore", invalid="ignore"):
        powers = np.array([sum(len(block) * block.var() for block in blocks_of(x)) for x in audio.samples.T])
    return int(np.argmax(powers >= _SILENT * powers.max()))
