"""What compensating a model cannot do, done for a speaker without words or a search.

The model judges each frame alone, where a gain that is smoothed over time takes in its neighbours too. Noise correlates
the features in ways that diagonal Gaussians cannot show, which one CMLLR transform undoes. Noise also hides part of
each Gaussian, so that the language model outweighs the sound and words are dropped. And the clean means are not
this speaker's, which MLLR mends.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Floats
from ...features.gains import BEFORE_COMPENSATION, wiener_log_gains
from ...features.pipeline import apply_transform
from ...io.objects import Posterior
from ...models.gmm import Gmm
from ..gmm.statistics import find_posteriors
from ..noise.basis import Basis
from ..noise.distortion import Distortion, Environment
from ..noise.estimation import Estimate, NoiseEstimator
from ..noise.evidence import ramp
from .clean_mllr import CleanMllr, with_moved_means
from .cmllr import CmllrStatistics, TransformOptions, estimate_cmllr, identity
from .phone_loop import PhoneLoop

_STEP = 2  # every so many frames are used
_BLOCK = 20000  # frames at a time
_RANGE = 30.0  # nats about the median that are told apart, at any level of the input


@dataclass(frozen=True)
class _ResidualTuning:
    """A ramp has the values at which the transform begins to count, and counts in full. The single transform was chosen
    on the dev sets; how each value was is not on record."""

    frames_ramp: tuple[int, int] = (600, 1500)  # noisy frames of a speaker
    gaussians_ramp: tuple[int, int] = (64, 160)  # a smaller mixture does not tell the phones apart
    share: float = 0.7  # of the way to the likeliest transform, which also fits the mixture's own faults
    means_share: float = 0.8  # the same for the means
    sharpening: float = 0.6  # added to the scale of the log-likelihoods where noise hides everything


_TUNING = _ResidualTuning()


def worth_fitting(gmm: Gmm, frames: int) -> float:
    """From 0 to 1."""
    return ramp(frames, *_TUNING.frames_ramp) * ramp(gmm.num_gaussians, *_TUNING.gaussians_ramp)


def subtraction(basis: Basis, features: Array) -> Array:
    """What a gentle spectral subtraction adds to the static features."""
    spectrum = basis.expand(features[:, : basis.dim]).astype(np.float32)
    shares = np.exp(wiener_log_gains(np.exp(np.clip(spectrum - np.median(spectrum), -_RANGE, _RANGE) + _RANGE)))
    return np.asarray(2 * BEFORE_COMPENSATION.log_gains(shares) @ basis.to_features.T.astype(np.float32))


def residual_statistics(distortion: Distortion, gmm: Gmm, environment: Environment, features: Array) -> CmllrStatistics:
    noisy = distortion.adapt(gmm, environment)
    total = CmllrStatistics.zeros(gmm.dim)
    for first in range(0, len(features), _BLOCK):
        frames = np.ascontiguousarray(features[first : first + _BLOCK : _STEP])
        total.add(CmllrStatistics.of(noisy.packed, find_posteriors(noisy, frames), frames))
    return total


def sharpening(estimator: NoiseEstimator, environment: Environment) -> float:
    """What to add to the scale of the log-likelihoods, by the share of the speech that the noise hides."""
    slopes = np.einsum("gii->g", estimator.distortion.jacobians(estimator.gmm, environment)) / environment.dim
    return _TUNING.sharpening * float(np.clip(1 - estimator.gmm.weights @ slopes, 0, 1))


class Labelled(NamedTuple):
    """Some of an utterance's frames, and the states that they may be in, if there is a phone loop."""

    environment: Environment
    frames: Array
    states: Posterior | None

    def thinned(self, step: int) -> Labelled:
        frames, own = self.frames[::step].copy(), self.states
        if own is None:
            return self._replace(frames=frames)
        kept = own.frames % step == 0
        states = Posterior(len(frames), own.frames[kept] // step, own.ids[kept], own.weights[kept])
        return Labelled(self.environment, frames, states)


def labelled(
    estimator: NoiseEstimator, loop: PhoneLoop, estimate: Estimate, features: Array, refine: bool
) -> tuple[Estimate, Labelled]:
    """With `refine`, the noise is estimated again along the labels."""
    frames = np.ascontiguousarray(features[::_STEP])
    scores = estimator.distortion.scores(loop.gmm, estimate.environment, frames).in_blocks(_BLOCK // _STEP)
    states = Posterior.joined([loop.labels(block, _STEP) for block in scores])
    estimate = estimator.refine(
        estimate, loop.gmm, frames, replace(states, weights=_STEP * states.weights), int(refine)
    )
    return estimate, Labelled(estimate.environment, frames, states)


@dataclass(frozen=True, eq=False)
class Residual:
    change: Floats  # of the features, from the identity
    trust: float
    of_means: Array | None = None  # the same for the clean means

    @classmethod
    def of(cls, gmm: Gmm, statistics: CmllrStatistics) -> Residual | None:
        trust = worth_fitting(gmm, round(_STEP * statistics.count))
        if not trust or (found := estimate_cmllr(statistics, TransformOptions(min_count=0))).kind != "full":
            return None
        return cls((_TUNING.share * trust * (found.transform - identity(gmm.dim))).astype(np.float32), trust)

    @classmethod
    def along(cls, distortion: Distortion, loop: PhoneLoop, utterances: Sequence[Labelled]) -> Residual | None:
        """MLLR on the clean means takes up the speaker, and leaves the noise's effects to the features' transform."""
        start = identity(loop.gmm.dim)
        total = CmllrStatistics.zeros(loop.gmm.dim)
        mllr = CleanMllr(loop.gmm, distortion.basis.dim)
        count = _STEP * sum(len(one.frames) for one in utterances)
        mllr.step_along(distortion, utterances)
        change = _TUNING.means_share * worth_fitting(loop.gmm, count) * (mllr.transform - start)
        clean = with_moved_means(loop.gmm, start + change)
        for environment, frames, states in utterances:
            noisy = distortion.adapt(clean, environment)
            total.add(CmllrStatistics.of(noisy.packed, find_posteriors(noisy, frames, states), frames))
        found = cls.of(loop.gmm, total)
        return replace(found, of_means=change) if found else None

    def adapted(self, clean: Gmm, noise_weight: float) -> Gmm:
        """The model to compensate. Its change fades with the noise."""
        if self.of_means is None:
            return clean
        return with_moved_means(clean, identity(clean.dim) + noise_weight * self.of_means)

    def applied(self, estimator: NoiseEstimator, environment: Environment, features: Array) -> tuple[Floats, float]:
        """The features to score, and the scale of their log-likelihoods. Both fade with the noise."""
        transform = identity(len(self.change)).astype(np.float32) + np.float32(environment.noise_weight) * self.change
        return apply_transform(features, transform), 1 + self.trust * sharpening(estimator, environment)
