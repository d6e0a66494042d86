"""Where nobody speaks.

The channel is estimated by matching the loudest frames to the model's speech, and the evidence then only asks whether
there is noise. Both take it for granted that there is speech. Where there is none, the channel lifts the peaks of the
noise to the level of speech, and they are decoded as words. So the presence of speech is weighed first. A stretch
without it says nothing of the channel or the speaker, and its clean form is silence, just as for digital silence.
"""

import numpy as np

from ..._host import steadiest_path
from ...arrays import Array
from ...features._speech_detector import STEP, log_odds
from .basis import Basis

# Chosen on the dev sets and training talkers at 0 dB, against the training noises. Shorter stretches cannot be told
# from a word or two at that SNR, so they are taken for speech.
_MIN_SECONDS = 3.0
_SURE_SECONDS = 5.0  # from which an utterance needs the whole of `_ENOUGH`
_ENOUGH = 20.0  # summed log odds that a burst of speech must reach
_MAX_ODDS = 3.0  # of one step, either way; neighbouring steps are far from independent
_MARGIN = 1.0  # seconds beside speech that stay with it, and show its noise


def _speech_steps(odds: Array, enough: float) -> Array:
    """The best path through the states noise and speech, which starts and ends in noise."""
    fits = np.zeros((len(odds) + 2, 2), np.float32)
    fits[1:-1, 1] = odds.clip(-_MAX_ODDS, _MAX_ODDS)
    fits[[0, -1], 1] = -2 * enough
    return np.asarray(steadiest_path(fits, enough / 2)[0][1:-1])


def speechless_frames(basis: Basis, statics: Array) -> Array | None:
    """Whether each frame is in a long stretch without speech, or None if no frame is."""
    config = basis.config
    shift = config.frame_shift / 1000
    seconds = len(statics) * shift
    if seconds < _MIN_SECONDS:
        return None
    enough = np.interp(seconds, (_MIN_SECONDS, _SURE_SECONDS), (0.1, 1)) * _ENOUGH
    speech = _speech_steps(log_odds(basis.expand(statics)[:, : config.num_mel_bins], config), enough)
    if not speech.any():
        return np.ones(len(statics), bool)
    # The borders of the runs of noise, in seconds, drawn back from any speech beside them.
    borders = STEP * np.flatnonzero(np.diff(speech, prepend=1, append=1)).reshape(-1, 2)
    starts = np.where(borders[:, 0] > 0, borders[:, 0] + _MARGIN, 0)
    ends = np.where(borders[:, 1] < STEP * len(speech), borders[:, 1] - _MARGIN, seconds)
    long = ends - starts >= _MIN_SECONDS
    if not long.any():
        return None
    speechless = np.zeros(len(statics), bool)
    for start, end in zip(starts[long], ends[long], strict=True):
        speechless[round(start / shift) : round(end / shift)] = True
    return speechless
