"""A small network that says, for every 40 ms of a log mel spectrum, how much it looks like speech.

A mixture judges each frame alone, and with a free channel it fits music or a crowd about as well as faint speech. The
difference lies in how the spectrum moves over most of a second. The network sees only the telephone band, less its
own floor, so it does not depend on the level, the channel, the sample rate or the MFCC settings.
scripts/train_speech_detector.py trains it.
"""

import functools
import itertools
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

import numpy as np

from ..arrays import Array, Floats
from .config import MfccConfig
from .stft import mel

WEIGHTS = Path(__file__).with_name("speech_detector.npz")
STEP = 0.04  # seconds between the network's outputs
BANDS = np.linspace(mel(np.array(250.0)), mel(np.array(3500.0)), 14)
REACHES = 1, 2, 4, 1  # steps on each side that each residual block reads
_FRAME_SHIFT = 10.0  # milliseconds, in training
_FLOOR_PERCENTILE = 30
_PIECE = 125  # steps that share a floor, so that the noise may change

Layers = Sequence[tuple[Array, Array]]  # weights and biases


@functools.cache
def trained_layers() -> Layers:
    with np.load(WEIGHTS) as file:
        arrays = list(file.values())
    return list(zip(arrays[::2], arrays[1::2], strict=True))


@functools.lru_cache(8)
def to_bands(config: MfccConfig) -> Floats:
    """Mel bins x `BANDS`, by interpolation."""
    centres = mel(config.mel_edges()[1:-1])
    return np.array([np.interp(BANDS, centres, unit) for unit in np.eye(len(centres))], np.float32)


def network_inputs(bands: Array) -> Floats:
    """From log powers, 10 ms apart, to one row for each step, with both its halves side by side."""
    halves = bands[: len(bands) // 4 * 4].reshape(-1, 2, len(BANDS)).mean(axis=1)
    rank = len(halves) * _FLOOR_PERCENTILE // 100
    floor = np.partition(halves, rank, axis=0)[rank]
    return np.arcsinh(halves - floor, dtype=np.float32).reshape(-1, 2 * len(BANDS))


def _with_neighbours(rows: Array, reach: int, xp: ModuleType) -> Array:
    steps = xp.arange(len(rows))[:, None] + xp.array([-reach, 0, reach])
    return rows[steps.clip(0, len(rows) - 1)].reshape(len(rows), -1)


def network(layers: Layers, inputs: Array, xp: ModuleType = np) -> Array:
    """The log odds of speech at each step. Training gives JAX's NumPy as `xp`."""
    first, *blocks, last = layers
    hidden = xp.maximum(_with_neighbours(inputs, 1, xp) @ first[0] + first[1], 0)
    for (weights, biases), reach in zip(blocks, REACHES, strict=True):
        hidden = hidden + xp.maximum(_with_neighbours(hidden, reach, xp) @ weights + biases, 0)
    return (hidden @ last[0] + last[1])[:, 0]


def log_odds(spectrum: Array, config: MfccConfig) -> Floats:
    """For each `STEP` of a log mel spectrum, frames x bins."""
    bands = spectrum @ to_bands(config)
    if config.frame_shift != _FRAME_SHIFT:
        times = np.arange(0, len(bands) * config.frame_shift, _FRAME_SHIFT)
        bands = bands[(times / config.frame_shift).astype(int)]
    steps = len(bands) // 4
    borders = 4 * np.linspace(0, steps, max(round(steps / _PIECE), 1) + 1).astype(int)
    pieces = (network_inputs(bands[start:end]) for start, end in itertools.pairwise(borders))
    return np.concatenate([network(trained_layers(), inputs) for inputs in pieces])
