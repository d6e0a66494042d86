"""Where nobody speaks.

The channel is estimated by matching the loudest frames to the model's speech, and the evidence then only asks whether
there is noise. Both take it for granted that there is speech. Where there is none, the channel lifts the peaks of the
noise to the level of speech, and they are decoded as words. So the presence of speech is weighed first. A stretch
without it says nothing of the channel or the speaker, and its clean form is silence, just as for digital silence.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._host import steadiest_path
from ...arrays import Array
from ...features._speech_detector import STEP, log_odds, to_bands
from ...features.config import MfccConfig
from ...features.gains import smoothed
from ...io._long_arrays import excerpt
from .basis import Basis
from .silence import DigitalSilence

_BLOCK_SECONDS = 300.0  # of a long recording that are in memory at once
_MARGIN_SECONDS = 10.0


@dataclass(frozen=True)
class _PresenceTuning:
    """Chosen on the dev sets and training talkers at 0 dB, against the training noises."""

    min_seconds: float = 3.0  # a shorter stretch cannot be told from a word or two, and is taken for speech
    burst_odds: float = 15.0  # summed log odds that a burst of speech must reach
    later_odds: float = 4.0  # the same, once one burst has shown that someone speaks in the utterance
    sure_seconds: float = 5.0  # a shorter utterance needs less odds
    least_share: float = 0.1  # of the odds, that the shortest needs
    max_odds: float = 3.0  # of one step, either way; neighbouring steps are far from independent
    margin: float = 1.0  # seconds beside speech that stay with it, and show its noise


@dataclass(frozen=True)
class _BackgroundTuning:
    """Chosen on long recordings of the dev talkers, with distant talk, clatter or music in their pauses."""

    min_seconds: float = 40.0  # of audio, that show how loud its talkers are
    smoothing: float = 0.1  # seconds; the deviation over which a level is taken
    window: float = 5.0  # seconds that share a floor and a talkers' level
    floor_reach: float = 5.0  # seconds on each side of those, from which the floor is taken
    talker_reach: float = 60.0  # the same for the talkers' level
    least_speech: float = 3.0  # seconds within that reach
    below_talkers: float = 1.4  # nats under their loud sounds, from which a sound may be background
    above_floor: float = 3.0  # nats over the floor, from which it is not, since a quiet talker could be understood
    penalty: float = 4.0  # on the log odds of such a step


_TUNING = _PresenceTuning()
_BACKGROUND = _BackgroundTuning()


def _without_background(odds: Array, basis: Basis, statics: Array) -> Array:
    """Lowers the odds of sounds that are well below the talkers nearby, and hardly above the noise.

    The detector takes the talk at the next table for speech, which it is. Only a long recording shows that it is not
    the speech that was meant.
    """
    tuning, config = _BACKGROUND, basis.config
    shift = config.frame_shift / 1000
    powers = np.exp(basis.expand(statics)[:, : config.num_mel_bins] @ to_bands(config)).mean(axis=1)
    frames = np.minimum((np.arange(len(odds)) + 0.5) * STEP / shift, len(statics) - 1).astype(int)
    levels = np.log(smoothed(powers[:, None], tuning.smoothing / shift)[frames, 0])
    width, floor_reach, talker_reach = (
        round(x / STEP) for x in (tuning.window, tuning.floor_reach, tuning.talker_reach)
    )
    lowered = odds.copy()
    for first in range(0, len(odds), width):
        own = slice(first, first + width)
        near = slice(max(first - talker_reach, 0), own.stop + talker_reach)
        speech = levels[near][odds[near] > _TUNING.max_odds]
        if len(speech) * STEP < tuning.least_speech:
            continue
        floor = np.percentile(levels[max(first - floor_reach, 0) : own.stop + floor_reach], 10)
        limit = min(np.percentile(speech, 75) - tuning.below_talkers, floor + tuning.above_floor)
        lowered[own] -= tuning.penalty * (levels[own] < limit)
    return lowered


def _runs_of_noise(odds: Array, enough: float) -> list[tuple[int, int]]:
    """Their first steps and their ends, on the best path through the states noise and speech."""
    fits = np.zeros((len(odds) + 2, 2), np.float32)
    fits[1:-1, 1] = np.minimum(np.maximum(odds, -_TUNING.max_odds), _TUNING.max_odds)
    fits[0, 1] = fits[-1, 1] = -2 * enough  # so that the path starts and ends in noise
    path = steadiest_path(fits, enough / 2)[0]
    borders = [0, *np.nonzero(path[1:] != path[:-1])[0].tolist(), len(odds)]
    return list(zip(borders[::2], borders[1::2], strict=True))


def speechless_frames(basis: Basis, statics: Array) -> Array | None:
    """Whether each frame is in a long stretch without speech, or None if no frame is."""
    config = basis.config
    shift = config.frame_shift / 1000
    seconds = len(statics) * shift
    if seconds < _TUNING.min_seconds:
        return None
    odds = log_odds(statics, basis.expand, config)
    if seconds > _BACKGROUND.min_seconds:
        odds = _without_background(odds, basis, statics)
    sureness = (seconds - _TUNING.min_seconds) / (_TUNING.sure_seconds - _TUNING.min_seconds)
    sureness = min(max(sureness, _TUNING.least_share), 1)
    speechless = np.zeros(len(statics), bool)
    runs = _runs_of_noise(odds, sureness * _TUNING.burst_odds)
    if len(runs) > 1 and any(STEP * (last - first) >= _TUNING.min_seconds for first, last in runs):
        runs = _runs_of_noise(odds, sureness * _TUNING.later_odds)
    for first, last in runs:
        start = STEP * first + _TUNING.margin if first else 0
        end = STEP * last - _TUNING.margin if last < len(odds) else seconds
        if end - start >= _TUNING.min_seconds:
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


def overlapping_blocks(statics: Array, config: MfccConfig) -> Iterator[tuple[Array, slice]]:
    """Some minutes of a long recording at a time, with margins, and the frames of each block that are not margin."""
    most, margin = (math.ceil(1000 * seconds / config.frame_shift) for seconds in (_BLOCK_SECONDS, _MARGIN_SECONDS))
    step = math.ceil(len(statics) / math.ceil(len(statics) / most))
    for start in range(0, len(statics), step):
        first = max(start - margin, 0)
        yield excerpt(statics, first, start + step + margin), slice(start - first, start - first + step)


def speechless_in_blocks(basis: Basis, silence: DigitalSilence, statics: Array) -> Array:
    """The marks of `speechless_between_gaps`, in bounded memory."""
    marks = []
    for block, own in overlapping_blocks(statics, basis.config):
        found = speechless_between_gaps(basis, silence, block)
        marks.append((np.zeros(len(block), bool) if found is None else found)[own])
    return np.concatenate(marks)
