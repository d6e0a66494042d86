"""Where a recording can be cut without cutting a word."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...features._speech_detector import STEP, log_odds
from ...features.gains import smoothed
from ..noise.enhancement import EnhanceOptions, _corrected
from ..noise.estimation import NoiseEstimator

Span = tuple[int, int]  # a first frame, and the frame after the last


@dataclass(frozen=True)
class PauseTuning:
    """Chosen by the share of cuts that fall inside words, on long recordings of LibriSpeech's dev talkers."""

    noise_seconds: float = 10.0  # that share an estimate of the noise
    odds_weight: float = 0.2  # nats of level that one unit of the speech detector's log odds counts for
    narrow: float = 0.08  # seconds; the deviation of the smoothing that finds a pause between words
    wide: float = 0.3  # seconds; that of the smoothing that prefers a long pause, and its middle
    wide_weight: float = 0.5
    least_speech: float = 0.2  # seconds on each side of a cut, so that no piece is a pause alone


@dataclass(frozen=True, eq=False)
class Activity:
    """One value for each frame."""

    level: Array  # of the speech once the noise is taken off, smoothed, in nats above the clean model's mean
    silent: Array  # whether it is digital silence

    @classmethod
    def of(
        cls,
        estimator: NoiseEstimator,
        with_deltas: Callable[[Array], Array],
        statics: Array,
        tuning: PauseTuning,
    ) -> Activity:
        """Of some minutes of static features."""
        basis, gmm = estimator.distortion.basis, estimator.gmm
        shift = basis.config.frame_shift / 1000
        gaps = estimator.silence.find(statics)
        silent = gaps.silent if gaps else np.zeros(len(statics), bool)
        model_levels = gmm.means[:, basis.config.level_index] / basis.level_per_nat
        level = np.full(len(statics), model_levels.min(), np.float32)
        if not silent.all():
            level[~silent] = _speech_level(estimator, with_deltas(statics[~silent]), tuning)
        level -= gmm.weights @ model_levels
        narrow, wide = (smoothed(level[:, None], seconds / shift)[:, 0] for seconds in (tuning.narrow, tuning.wide))
        return cls(narrow + tuning.wide_weight * wide, silent)

    def loudness(self, frames: Array, reach: int) -> Array:
        """Of these frames, from 0 in a pause to 1 in loud speech, by the levels within `reach` frames of each."""
        around = (self.level[max(frame - reach, 0) : frame + reach] for frame in frames)
        low, high = np.array([np.percentile(levels, (3, 80)) for levels in around]).T
        return np.asarray(np.clip((self.level[frames] - low) / (high - low + 1e-6), 0, 1))

    def __getitem__(self, frames: slice) -> Activity:
        return Activity(self.level[frames], self.silent[frames])

    @classmethod
    def joined(cls, parts: list[Activity]) -> Activity:
        return cls(
            np.concatenate([part.level for part in parts]),
            np.concatenate([part.silent for part in parts]),
        )


def _speech_level(estimator: NoiseEstimator, features: Array, tuning: PauseTuning) -> Array:
    """In nats on the clean model's scale, moved by the speech detector's opinion."""
    basis = estimator.distortion.basis
    shift = basis.config.frame_shift / 1000
    options = EnhanceOptions(correct_deltas=False)
    levels = []
    for block in np.array_split(features, max(round(len(features) * shift / tuning.noise_seconds), 1)):
        environment = estimator.fit(block).environment
        enhanced = _corrected(estimator.distortion, estimator.gmm, environment, block, options)
        levels.append(enhanced[:, basis.config.level_index] / basis.level_per_nat)
    level = np.concatenate(levels)
    if len(features) * shift < 1:
        return level
    odds = log_odds(features[:, : basis.dim], basis.expand, basis.config)
    steps = np.minimum((np.arange(len(level)) * shift / STEP).astype(int), len(odds) - 1)
    return np.asarray(level + tuning.odds_weight * odds[steps])


def runs(flags: Array) -> list[Span]:
    """Of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def cut_at_pauses(level: Array, span: Span, shortest: int, longest: int, least_speech: int) -> list[Span]:
    """Cuts `span` at its lowest `level`, and then the parts, until none has more than `longest` frames.

    No part has fewer than `shortest`, which is at most half of `longest`. Where it can be helped, none has fewer than
    `least_speech` frames with a level above 0.
    """
    borders = list(span)
    waiting = [span]
    while waiting:
        first, end = waiting.pop()
        if end - first <= longest:
            continue
        reach = min(end, first + 64 * longest)  # which keeps the cost linear, even where the level only rises
        places = np.arange(first + shortest, reach - shortest + 1)
        speech = np.cumsum(level[first:reach] > 0)
        before = speech[places - first - 1]
        allowed = (before >= least_speech) & (speech[-1] - before >= least_speech)
        places = places[allowed] if allowed.any() else places
        lowest = places[level[places] == level[places].min()]
        cut = int(lowest[len(lowest) // 2])
        borders.append(cut)
        waiting += [(first, cut), (cut, end)]
    return list(itertools.pairwise(sorted(borders)))
