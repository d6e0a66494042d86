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
from .silence import DigitalSilence

# Chosen on the dev sets and training talkers at 0 dB, against the training noises. Shorter stretches cannot be told
# from a word or two at that SNR, so they are taken for speech.
_MIN_SECONDS = 3.0
_ENOUGH = 15.0  # summed log odds that a burst of speech must reach
_ENOUGH_BESIDE_SPEECH = 4.0  # the same, once one burst has shown that someone speaks in the utterance
_SURE_SECONDS, _LEAST_SURENESS = 5.0, 0.1  # an utterance shorter than this needs less, down to this share
_MAX_ODDS = 3.0  # of one step, either way; neighbouring steps are far from independent
_MARGIN = 1.0  # seconds beside speech that stay with it, and show its noise


def _runs_of_noise(odds: Array, enough: float) -> list[tuple[int, int]]:
    """Their first steps and their ends, on the best path through the states noise and speech."""
    fits = np.zeros((len(odds) + 2, 2), np.float32)
    fits[1:-1, 1] = np.minimum(np.maximum(odds, -_MAX_ODDS), _MAX_ODDS)
    fits[0, 1] = fits[-1, 1] = -2 * enough  # so that the path starts and ends in noise
    path = steadiest_path(fits, enough / 2)[0]
    borders = [0, *np.nonzero(path[1:] != path[:-1])[0].tolist(), len(odds)]
    return list(zip(borders[::2], borders[1::2], strict=True))


def speechless_frames(basis: Basis, statics: Array) -> Array | None:
    """Whether each frame is in a long stretch without speech, or None if no frame is."""
    config = basis.config
    shift = config.frame_shift / 1000
    seconds = len(statics) * shift
    if seconds < _MIN_SECONDS:
        return None
    odds = log_odds(statics, basis.expand, config)
    sureness = min(max((seconds - _MIN_SECONDS) / (_SURE_SECONDS - _MIN_SECONDS), _LEAST_SURENESS), 1)
    speechless = np.zeros(len(statics), bool)
    runs = _runs_of_noise(odds, sureness * _ENOUGH)
    if len(runs) > 1 and any(STEP * (last - first) >= _MIN_SECONDS for first, last in runs):
        runs = _runs_of_noise(odds, sureness * _ENOUGH_BESIDE_SPEECH)
    for first, last in runs:
        start = STEP * first + _MARGIN if first else 0
        end = STEP * last - _MARGIN if last < len(odds) else seconds
        if end - start >= _MIN_SECONDS:
            speechless[round(start / shift) : round(end / shift)] = True
    return speechless if speechless.any() else None


def speechless_between_gaps(basis: Basis, silence: DigitalSilence, statics: Array) -> Array | None:
    """As `speechless_frames`, for an utterance that may have digital silence. That is not marked."""
    gaps = silence.find(statics)
    found = speechless_frames(basis, gaps.cut(statics) if gaps else statics)
    if found is None or gaps is None:
        return found
    frames = np.zeros(len(statics), bool)
    frames[~gaps.silent] = found
    return frames
