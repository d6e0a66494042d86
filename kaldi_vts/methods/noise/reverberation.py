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

_LAG = 0.08  # seconds over which a fall in level is measured
_HEADROOM, _FLOOR = 4.0, 5  # nats above a channel's floor from which a fall counts; the percentile that is its floor
_FALLS, _SHARES = np.linspace(0, 10, 201), np.linspace(0, 1, 101)
_FALL_RAMP = 4.8, 3.9  # nats of a quick fall, between a dry room and a reverberant one
_SHARE_RAMP = 0.75, 0.62  # the same as a share of the headroom, since a noise cuts falls short too
_COUNT_RAMP = 300, 1500  # falls that it takes to tell
_RATE = 0.67  # of the room's decay against that of a quick fall, which begins with the direct sound's own
_DELAY = 0.05  # seconds after which reverberation is late
_MEMORY = 0.5  # seconds of earlier frames that count
_SMOOTH = 0.5  # the weight of each earlier frame against the one after it
_STRENGTH, _MIN_GAIN = 0.7, 0.2  # on magnitudes; taking off all that is late, or digging deeper, costs weak speech
_GAIN_SMOOTH = 0.02  # seconds; a gain that flickers upsets the deltas


def _counts(values: Array, edges: Array) -> Array:
    return np.bincount(np.searchsorted(edges[:-1], values), minlength=len(edges))


@dataclass(frozen=True, eq=False)
class Falls:
    """Histograms of how far loud sounds fall. They add across a speaker's utterances."""

    sizes: Array
    shares: Array

    @classmethod
    def of(cls, basis: Basis, statics: Array) -> Falls:
        spectrum, lag = basis.expand(statics), max(round(1000 * _LAG / basis.config.frame_shift), 1)
        headroom = (spectrum - np.percentile(spectrum, _FLOOR, axis=0))[:-lag]
        loud = headroom > _HEADROOM
        falls = (spectrum[:-lag] - spectrum[lag:])[loud]
        return cls(_counts(falls, _FALLS), _counts(falls / headroom[loud], _SHARES))

    def __add__(self, other: Falls) -> Falls:
        return Falls(self.sizes + other.sizes, self.shares + other.shares)

    def room(self) -> Room:
        count = int(self.sizes.sum())
        fall = float(_FALLS[np.searchsorted(np.cumsum(self.sizes), 0.95 * count)])
        share = float(_SHARES[np.searchsorted(np.cumsum(self.shares), 0.9 * count)])
        weight = ramp(fall, *_FALL_RAMP) * ramp(share, *_SHARE_RAMP) * ramp(count, *_COUNT_RAMP)
        return Room(_RATE * max(fall, 1) / _LAG, weight)


@dataclass(frozen=True)
class Room:
    decay: float  # of power, in nats a second
    weight: float  # 0 for a dry room

    def dry(self, basis: Basis, statics: Array) -> Array:
        shift, spectrum = basis.config.frame_shift / 1000, basis.expand(statics)
        power, delay = np.exp(spectrum - spectrum.max()) + 1e-30, max(round(_DELAY / shift), 1)
        kept = np.exp(-self.decay * shift)
        taps = (1 - _SMOOTH) * _SMOOTH ** np.arange(max(round(_MEMORY / shift), 1)) * kept**delay
        late = np.column_stack([np.convolve(channel, np.pad(taps, (delay, 0)))[: len(power)] for channel in power.T])
        gains = 2 * np.log(np.maximum(1 - _STRENGTH * np.sqrt(late / power), _MIN_GAIN))
        gains = smoothed(gains, _GAIN_SMOOTH / shift)
        return np.asarray(statics + self.weight * gains @ basis.to_features.T, np.float32)
