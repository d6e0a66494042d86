"""A small network that says, for every 40 ms of a log mel spectrum, how much it looks like speech.

A mixture judges each frame alone, and with a free channel it fits music or a crowd about as well as faint speech. The
difference lies in how the spectrum moves over most of a second. The network sees only the telephone band, less its
own floor, so it depends little on the level, the channel, the sample rate or the MFCC settings.
scripts/dev/train_speech_detector.py trains it, and csrc/speech_detector.cc runs it.
"""

import functools
import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..arrays import Array, Floats
from ..kernels import native
from .config import MfccConfig
from .stft import mel

WEIGHTS = Path(__file__).with_name("speech_detector.npz")
STEP = 0.04  # seconds between the network's outputs
BANDS = np.linspace(mel(np.array(250.0)), mel(np.array(3500.0)), 14)
REACHES = 1, 1, 2, 4, 1, 0  # how many steps before and after its own each layer reads
_FRAME_SHIFT, _FRAMES_IN_STEP = 10.0, 4  # milliseconds, and frames of that shift
_PIECE = 125  # steps that share a floor, so that the noise may change
_LONE_LEVEL, _LONE_REACH, _SURE = 3.0, 3, 10.0  # nats above the floor; steps on each side that get these log odds
_STEADY_LEVEL, _BUSY_SHARE = 1.0, 0.25  # a background is steady if at most this share of the steps is that far above


@functools.cache
def _network() -> native.SpeechDetector:
    with np.load(WEIGHTS) as file:
        arrays = list(file.values())
    return native.SpeechDetector(list(zip(arrays[::2], arrays[1::2], REACHES, strict=True)))


@functools.lru_cache(8)
def to_bands(config: MfccConfig) -> Array:
    """Mel bins x `BANDS`, by interpolation."""
    centres = mel(config.mel_edges()[1:-1])
    return np.array([np.interp(BANDS, centres, unit) for unit in np.eye(len(centres))])


def _with_lone_sounds(odds: Floats, inputs: Floats) -> Floats:
    """A loud sound in a steady background is taken for speech. It may be one short word, which the network can miss,
    and losing that costs more than decoding a knock."""
    levels = np.sinh(inputs).mean(axis=1)  # nats above the floor
    if levels.max() < _LONE_LEVEL or np.mean(levels > _STEADY_LEVEL) > _BUSY_SHARE:
        return odds
    for step in np.flatnonzero(np.convolve(levels, np.full(3, 1 / 3), "same") >= _LONE_LEVEL):
        odds[max(step - _LONE_REACH, 0) : step + _LONE_REACH + 1] = _SURE
    return odds


def log_odds(statics: Array, expand: Callable[[Array], Array], config: MfccConfig) -> Floats:
    """For each `STEP`. `expand` gives the log mel spectrum of some of the static features."""
    if config.frame_shift != _FRAME_SHIFT:
        times = np.arange(0, len(statics) * config.frame_shift, _FRAME_SHIFT)
        statics = statics[np.minimum(times // config.frame_shift, len(statics) - 1).astype(int)]
    steps = len(statics) // _FRAMES_IN_STEP
    count = max(round(steps / _PIECE), 1)
    borders = [_FRAMES_IN_STEP * (steps * piece // count) for piece in range(count + 1)]
    odds = []
    for start, end in itertools.pairwise(borders):
        bands = expand(statics[start:end])[:, : config.num_mel_bins] @ to_bands(config)
        inputs = native.detector_inputs(bands)
        odds.append(_with_lone_sounds(_network().log_odds(inputs), inputs))
    return np.concatenate(odds)
