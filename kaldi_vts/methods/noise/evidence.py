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


@dataclass(frozen=True)
class _EvidenceTuning:
    """A gain is in nats of log-likelihood a frame. A ramp has the values at which something begins to count, and counts
    in full. docs/maths.md gives the reason for each correction; the data behind each value is not on record."""

    noise_cost: float = 100.0  # nats that an utterance gains merely by having a noise and a channel fitted to it
    steady_spread: float = 0.25  # nats that the level of a noise's frames varies by
    unsteady_cost: float = 6.0  # the gain that is lost for each nat more
    noise_ramp: tuple[float, float] = (0.75, 1.6)  # the gain that is left
    short_cost: float = 150.0  # nats more that it takes to count in full, since a few frames give a poor estimate
    filled_gain: float = 2.0  # added where noise has filled the range of the level
    ample_gain: float = 4.0  # up to which it is added
    filled_ramp: tuple[float, float] = (0.7, 0.45)  # the share of the model's range that is left
    clean_range: float = 7.5  # nats that the level of clean speech spans
    pauses_ramp: tuple[int, int] = (60, 150)  # frames from which an utterance can be expected to have pauses
    max_gain: float = 3.0  # that one utterance adds to its speaker's evidence
    loud_ramp: tuple[float, float] = (0.6, 1.6)  # the gain on the loud frames
    first_frames: int = 32  # that are tried before all the others
    decisive_gain: float = 4.5  # on those, which needs no more frames
    mean_cost: float = 100.0  # as `noise_cost`, for a speaker's mean under a model without CMN
    mean_ramp: tuple[float, float] = (0.5, 1.5)  # the gain from that mean
    speaker_frames: float = 300.0  # that the speaker's evidence counts as, beside the utterance's own


_TUNING = _EvidenceTuning()


def ramp(value: float, low: float, high: float) -> float:
    share = min(max((value - low) / (high - low), 0.0), 1.0)
    return share * share * (3 - 2 * share)


def noise_weight(gain: float, frames: float = math.inf) -> float:
    """For a gain in log-likelihood a frame, and an utterance's length."""
    return ramp(gain, _TUNING.noise_ramp[0], _TUNING.noise_ramp[1] + _TUNING.short_cost / frames)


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
    shortfall: float = 0.0  # of the loud frames' gain from `max_gain`, times all the frames

    @classmethod
    def of(cls, estimator: NoiseEstimator, estimate: Estimate, features: Array, channels: Array) -> Evidence:
        """`channels` has the one that leaves the features as they are, and last the one that matches the means."""
        count = len(features)
        at = estimate.environment.values
        # Noise is a floor, on which the quietest frames lie together. The fading ends of a word do not.
        spread = estimator.floor_spread(estimate, features)
        full = estimator.step_for(features)
        coarse = math.ceil(count / _TUNING.first_frames)
        for step in (coarse, full) if coarse > full else (full,):
            noisy, *plain = estimator.distortion.packed.compare_fits(estimator.gmm.packed, at, features, step, channels)
            gain = noisy - max(plain) - _TUNING.unsteady_cost * max(spread - _TUNING.steady_spread, 0)
            if gain > _TUNING.decisive_gain:
                break
        loud = _TUNING.max_gain
        if gain < _TUNING.ample_gain:
            # A model trained in noise fits noisy frames well as they are, and yet does better on compensated ones.
            kept = estimator.range_of(features) / max(min(estimator.model_range, _TUNING.clean_range), 1e-3)
            gain += _TUNING.filled_gain * ramp(kept, *_TUNING.filled_ramp) * ramp(count, *_TUNING.pauses_ramp)
            gain = min(gain, _TUNING.ample_gain)
            loud = min(_loud_gain(estimator, at, features, channels), _TUNING.max_gain)
        # One noisy utterance must not speak for all of a speaker's clean ones.
        noise = min(count * gain - _TUNING.noise_cost, count * _TUNING.max_gain + _TUNING.short_cost)
        return cls(count, noise, count * (plain[-1] - plain[0]), count * (_TUNING.max_gain - loud))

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
        pooled = self.noise + _TUNING.speaker_frames * speaker.noise / speaker.frames
        shortfall = self.shortfall + _TUNING.speaker_frames * speaker.shortfall / speaker.frames
        frames = self.frames + _TUNING.speaker_frames
        # A model that fits its talkers badly gains in the pauses from any noise, and then loses their weak sounds.
        # So the loud frames, which are surely speech, must gain too.
        for_speech = ramp(_TUNING.max_gain - shortfall / frames, *_TUNING.loud_ramp)
        weight = max(min(noise_weight(pooled / frames, self.frames), for_speech), least)
        at = estimate.environment
        if weight == 1:
            return estimate
        matching = ramp((speaker.mean - _TUNING.mean_cost) / speaker.frames, *_TUNING.mean_ramp)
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
    silent, silent_fit, other, other_fit, cut_fit = fits
    return bool(silent_fit * other > other_fit * silent and other_fit >= cut_fit)
