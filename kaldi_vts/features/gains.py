"""From the share of each band that is speech to the gain that a recogniser does best with.

Before compensation, such a gain gives about two points fewer errors than mixing a denoiser's output with its input.
"""

import functools
from dataclasses import dataclass

import numpy as np

from .._host import filter_rows
from ..arrays import Array

TINY = 1e-6  # a band's power, far below that of one bit
_STRETCH, _QUIET_SHARE = 1500, 0.2
_WIENER_SMOOTH, _WIENER_FLOOR = 2, 0.2  # frames, and its least gain: it knows less of the speech than a network does


def shifted(frames: Array, reach: int) -> list[Array]:
    padded = np.pad(frames, ((reach, reach), (0, 0)), "symmetric")
    return [padded[first : first + len(frames)] for first in range(2 * reach + 1)]


def smoothed(frames: Array, deviation: float) -> Array:
    """By a Gaussian over time. Importing SciPy's filter would add a fifth to the memory of a decoding."""
    reach = int(4 * deviation + 0.5)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / deviation) ** 2)
    return filter_rows(np.ascontiguousarray(frames), (taps / taps.sum()).tolist())


@dataclass(frozen=True)
class GainRule:
    """An estimate of the speech cuts away weak speech with the noise, and flickers. Its gain is softened for that."""

    power: float  # of the gain
    floor: float  # under the gain, before that power
    doubt: int = 0  # frames on each side, any of which keeps a band open

    def log_gains(self, shares: Array) -> Array:
        """`shares` is frames x bands: the speech's magnitude over the input's."""
        known = functools.reduce(np.maximum, shifted(np.minimum(shares, 1), self.doubt))
        return np.asarray(np.log(smoothed((self.floor + (1 - self.floor) * known) ** self.power, 1)))


def stretches(powers: Array) -> list[Array]:
    """The frames that are not digital silence, in runs over which the noise is taken as steady."""
    frames = np.flatnonzero(powers.any(axis=1))
    return np.array_split(frames, max(round(len(frames) / _STRETCH), 1)) if len(frames) else []


def quiet_frames(powers: Array) -> Array:
    """Those that show the noise."""
    return np.argsort(np.log(powers).mean(axis=1))[: max(int(_QUIET_SHARE * len(powers)), 1)]


def wiener_log_gains(powers: Array) -> Array:
    """For frames x bands. It subtracts magnitudes, which recognisers prefer to powers."""
    log_gains = np.zeros_like(powers)
    for frames in stretches(powers):
        smooth = smoothed(powers[frames], _WIENER_SMOOTH) + TINY
        quiet = frames[quiet_frames(smooth)]
        noise_share = np.sqrt(np.minimum(powers[quiet].mean(axis=0) / smooth, 1))
        log_gains[frames] = np.log1p(-(1 - _WIENER_FLOOR) * noise_share)
    return log_gains


BEFORE_COMPENSATION = GainRule(0.45, 0.01)
BEFORE_GMM = GainRule(0.8, 0.01)
BEFORE_NEURAL = GainRule(0.5, 0.1, 1)
