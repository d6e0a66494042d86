"""How far to believe an estimate: compensation fades to nothing unless it explains the frames better than no noise.

A noise can always be fitted. On clean speech it takes up the quietest sounds, and compensating for it does harm.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...models.gmm import Gmm
from .distortion import Environment
from .estimation import Estimate, NoiseEstimator

_NOISE_COST = 100.0  # nats that an utterance gains merely by having a noise and a channel fitted to it
_STEADY, _UNSTEADY_COST = 0.25, 6.0  # nats that the level of a noise's frames varies by; a frame's cost for each more
_NOISE_RAMP = 0.75, 1.6  # further gains a frame, at which the noise begins to count and counts in full
_SHORT_COST = 150.0  # nats more that it takes to count in full, since a few frames give a poor estimate
_FILLED_GAIN, _AMPLE = 2.0, 4.0  # a frame: added where noise has filled the range of the level, up to what is ample
_FILLED_RAMP, _CLEAN_RANGE = (0.7, 0.45), 7.5  # shares of the model's range that are left; nats that clean speech spans
_PAUSES_RAMP = 60, 150  # frames from which an utterance can be expected to have pauses
_MAX_GAIN = 3.0
_LOUD_RAMP = 0.6, 1.6  # gains a frame on the loud frames, at which the noise begins to count and counts in full
_GLANCE, _PLAIN_TO_SEE = 32, 4.5  # frames that are tried first, and a gain on them that needs no more
_MEAN_COST, _MEAN_RAMP = 100.0, (0.5, 1.5)  # the same for a speaker's mean, under a model without CMN
_SPEAKER_FRAMES = 300.0  # that the speaker's evidence counts as, beside the utterance's own


def ramp(value: float, low: float, high: float) -> float:
    share = min(max((value - low) / (high - low), 0.0), 1.0)
    return share * share * (3 - 2 * share)


def noise_weight(gain: float, frames: float = math.inf) -> float:
    """For a gain in log-likelihood a frame, and an utterance's length."""
    return ramp(gain, _NOISE_RAMP[0], _NOISE_RAMP[1] + _SHORT_COST / frames)


def _loud_gain(estimator: NoiseEstimator, values: Array, features: Array, channels: Array) -> float:
    loud = estimator.loud_frames(features)
    noisy, *plain = estimator.distortion.packed.compare_fits(estimator.gmm.packed, values, loud, 1, channels)
    return noisy - max(plain)


@dataclass(frozen=True)
class Evidence:
    """Gains in log-likelihood, which add across a speaker's utterances."""

    frames: int = 0
    noise: float = 0.0  # of the estimate over the better of the two channels without noise
    mean: float = 0.0  # of matching the model's mean over leaving the features as they are
    shortfall: float = 0.0  # of the loud frames' gain from `_MAX_GAIN`, times all the frames

    @classmethod
    def of(cls, estimator: NoiseEstimator, estimate: Estimate, features: Array, channels: Array) -> Evidence:
        """`channels` has the one that leaves the features as they are, and last the one that matches the means."""
        count, at = len(features), estimate.environment.values
        # Noise is a floor, on which the quietest frames lie together. The fading ends of a word do not.
        spread = estimator.floor_spread(estimate, features)
        full = estimator.step_for(features)
        for step in sorted({max(-(-count // _GLANCE), full), full}, reverse=True):
            noisy, *plain = estimator.distortion.packed.compare_fits(estimator.gmm.packed, at, features, step, channels)
            if (gain := noisy - max(plain) - _UNSTEADY_COST * max(spread - _STEADY, 0)) > _PLAIN_TO_SEE:
                break
        loud = _MAX_GAIN
        if gain < _AMPLE:
            # A model trained in noise fits noisy frames well as they are, and yet does better on compensated ones.
            kept = estimator.range_of(features) / max(min(estimator.model_range, _CLEAN_RANGE), 1e-3)
            gain = min(gain + _FILLED_GAIN * ramp(kept, *_FILLED_RAMP) * ramp(count, *_PAUSES_RAMP), _AMPLE)
            loud = min(_loud_gain(estimator, at, features, channels), _MAX_GAIN)
        # One noisy utterance must not speak for all of a speaker's clean ones.
        noise = min(count * gain - _NOISE_COST, count * _MAX_GAIN + _SHORT_COST)
        return cls(count, noise, count * (plain[-1] - plain[0]), count * (_MAX_GAIN - loud))

    def __add__(self, other: Evidence) -> Evidence:
        return Evidence(
            self.frames + other.frames,
            self.noise + other.noise,
            self.mean + other.mean,
            self.shortfall + other.shortfall,
        )

    def faded(self, estimate: Estimate, speaker: Evidence, channels: Array, least: float = 0) -> Estimate:
        """`speaker` is the sum over the utterances that share a channel, this one included.

        The noise keeps a weight of `least`, whatever the evidence.
        """
        pooled = self.noise + _SPEAKER_FRAMES * speaker.noise / speaker.frames
        shortfall = self.shortfall + _SPEAKER_FRAMES * speaker.shortfall / speaker.frames
        frames = self.frames + _SPEAKER_FRAMES
        # A model that fits its talkers badly gains in the pauses from any noise, and then loses their weak sounds.
        # So the loud frames, which are surely speech, must gain too.
        for_speech = ramp(_MAX_GAIN - shortfall / frames, *_LOUD_RAMP)
        weight = max(min(noise_weight(pooled / frames, self.frames), for_speech), least)
        at = estimate.environment
        if weight == 1:
            return estimate
        matching = ramp((speaker.mean - _MEAN_COST) / speaker.frames, *_MEAN_RAMP)
        plain = channels[0] + matching * (channels[-1] - channels[0])
        channel = np.asarray(plain + weight * (at.channel_mean - plain))
        return Estimate(Environment(at.dim, at.with_channel(channel).values, weight), estimate.prior, estimate.history)


def gap_fits(gmm: Gmm, features: Array, silent: Array, with_gaps: Array, without: Array) -> Array:
    """What `knows_gaps` takes, under the plain channels of a mean with and without the digital silence. It adds."""
    own, cut = (
        gmm.log_likelihoods(features - np.pad(channel, (0, gmm.dim - len(channel))))[:, 0]
        for channel in (with_gaps, without)
    )
    return np.array([silent.sum(), own[silent].sum(), (~silent).sum(), own[~silent].sum(), cut[~silent].sum()], float)


def knows_gaps(fits: Array) -> bool:
    """A model that was trained on such audio expects the zeros, and expects them to count in any cepstral mean."""
    silent, silent_fit, heard, heard_fit, cut_fit = fits
    return bool(silent_fit * heard > heard_fit * silent and heard_fit >= cut_fit)
