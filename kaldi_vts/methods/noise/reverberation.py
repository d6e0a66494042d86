"""Late reverberation, from features alone: the power of earlier frames, decayed, is taken off each frame.

The model of the decay is that of Lebart, Boucher and Denbigh (2001). Its rate comes from the speech: in a room, no
sound can die away faster than the room does.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...features.gains import smoothed
from .basis import Basis
from .evidence import ramp

_FALLS = np.linspace(0, 10, 201)  # the edges of the histograms
_SHARES = np.linspace(0, 1, 101)


@dataclass(frozen=True)
class _RoomTuning:
    """A ramp has the values at which a room begins to count, and counts in full. How they were chosen is not on
    record."""

    lag: float = 0.08  # seconds over which a fall in level is measured
    headroom: float = 4.0  # nats above a channel's floor from which a fall counts
    floor: float = 5  # the percentile of a channel that is its floor
    fall_ramp: tuple[float, float] = (4.8, 3.9)  # nats of a quick fall
    share_ramp: tuple[float, float] = (0.75, 0.62)  # the same as a share of the headroom, since noise cuts falls short
    count_ramp: tuple[int, int] = (300, 1500)  # falls that it takes to tell
    rate: float = 0.67  # of the room's decay against that of a quick fall, which begins with the direct sound's own
    delay: float = 0.05  # seconds after which reverberation is late
    memory: float = 0.5  # seconds of earlier frames that count
    carry: float = 0.5  # the weight of each earlier frame against the one after it
    strength: float = 0.7  # share of the late magnitude that is taken off; all of it would cost weak speech
    min_gain: float = 0.2  # share of a frame's magnitude that always stays
    gain_smoothing: float = 0.02  # seconds; a gain that flickers upsets the deltas


_TUNING = _RoomTuning()


def _counts(values: Array, edges: Array) -> Array:
    return np.bincount(np.searchsorted(edges[:-1], values), minlength=len(edges))


@dataclass(frozen=True, eq=False)
class Falls:
    """Histograms of how far loud sounds fall. They add across a speaker's utterances."""

    sizes: Array
    shares: Array

    @classmethod
    def of(cls, basis: Basis, statics: Array) -> Falls:
        spectrum = basis.expand(statics)
        lag = max(round(1000 * _TUNING.lag / basis.config.frame_shift), 1)
        headroom = (spectrum - np.percentile(spectrum, _TUNING.floor, axis=0))[:-lag]
        loud = headroom > _TUNING.headroom
        falls = (spectrum[:-lag] - spectrum[lag:])[loud]
        return cls(_counts(falls, _FALLS), _counts(falls / headroom[loud], _SHARES))

    def __add__(self, other: Falls) -> Falls:
        return Falls(self.sizes + other.sizes, self.shares + other.shares)

    def room(self) -> Room:
        count = int(self.sizes.sum())
        fall = float(_FALLS[np.searchsorted(np.cumsum(self.sizes), 0.95 * count)])
        share = float(_SHARES[np.searchsorted(np.cumsum(self.shares), 0.9 * count)])
        weight = ramp(fall, *_TUNING.fall_ramp) * ramp(share, *_TUNING.share_ramp) * ramp(count, *_TUNING.count_ramp)
        return Room(_TUNING.rate * max(fall, 1) / _TUNING.lag, weight)


@dataclass(frozen=True)
class Room:
    decay: float  # of power, in nats a second
    weight: float  # 0 for a dry room

    def dry(self, basis: Basis, statics: Array) -> Array:
        shift = basis.config.frame_shift / 1000
        spectrum = basis.expand(statics)
        power = np.exp(spectrum - spectrum.max()) + 1e-30
        delay = max(round(_TUNING.delay / shift), 1)
        kept = np.exp(-self.decay * shift)
        taps = (1 - _TUNING.carry) * _TUNING.carry ** np.arange(max(round(_TUNING.memory / shift), 1)) * kept**delay
        late = np.column_stack([np.convolve(channel, np.pad(taps, (delay, 0)))[: len(power)] for channel in power.T])
        gains = 2 * np.log(np.maximum(1 - _TUNING.strength * np.sqrt(late / power), _TUNING.min_gain))
        gains = smoothed(gains, _TUNING.gain_smoothing / shift)
        return np.asarray(statics + self.weight * gains @ basis.to_features.T, np.float32)
