"""Noise that changes: a long utterance has a few noises, and each frame is in one of them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._host import steadiest_path
from ...arrays import Array, Floats, Ints
from ...features.pipeline import DeltaOptions
from ...io.objects import Posterior
from ...models.gmm import Gmm
from ..gmm.scores import Scores, Wanted, every_pdf
from .distortion import Distortion, Environment
from .enhancement import EnhanceOptions, _corrected, _fitted
from .estimation import Estimate, NoiseEstimator, Prior


@dataclass(frozen=True)
class _TrackingTuning:
    """On held-out talkers and the dev sets, these four noises did better than one for each half second."""

    min_frames: int = 600  # a shorter utterance has too few pauses to show more than one noise
    levels: tuple[float, ...] = (-1.0, 0.0, 1.2, 3.0)  # nats above the steady noise, from which the noises start
    switch_cost: float = 15.0  # nats; without it, a louder noise would stand in for each vowel
    rounds: int = 2  # of Viterbi training
    min_gain: float = 0.4  # nats a frame; a steady noise gains up to about this from having more parameters


_TUNING = _TrackingTuning()


@dataclass(frozen=True, eq=False)
class NoiseTrack:
    """`classes` has the index of each frame's environment. Steady noise has one environment, and needs none."""

    environments: list[Environment]
    classes: Ints | None = None

    @classmethod
    def of(cls, estimator: NoiseEstimator, steady: Environment, features: Array) -> NoiseTrack:
        """Viterbi training of a hidden Markov model of the noise, which keeps the channel of `steady`."""
        options, distortion, gmm = estimator.options, estimator.distortion, estimator.gmm
        estimates = options.track_noise and options.iters and options.update != "none"
        if len(features) < _TUNING.min_frames or not (estimates and steady.noise_weight):
            return cls([steady])
        one_nat = distortion.basis.to_features.sum(axis=1)
        unfaded = Environment(steady.dim, steady.values)
        starts = [unfaded.with_noise(steady.noise_mean + level * one_nat) for level in _TUNING.levels]
        noises = [Estimate(start, Prior(start, estimator.fixed_channel_precision())) for start in starts]
        baseline = 0.0
        for left in reversed(range(_TUNING.rounds + 1)):
            fits = np.hstack([distortion.log_likelihoods(gmm, noise.environment, features) for noise in noises])
            baseline = baseline or fits[:, _TUNING.levels.index(0)].sum(dtype=np.float64)
            path, total = steadiest_path(fits, _TUNING.switch_cost)
            if not left:
                break
            for index in np.unique(path):
                noises[index] = estimator.refine(noises[index], gmm, features[path == index], iters=1)
        if not total - baseline > _TUNING.min_gain * len(features):
            return cls([steady])
        used, classes = np.unique(path, return_inverse=True)
        found = (noises[index].environment.with_channel(steady.channel_mean) for index in used)
        return cls([Environment(one.dim, one.values, steady.noise_weight) for one in found], classes.astype(np.int32))

    def scores(self, distortion: Distortion, clean: Gmm, features: Array, wanted: Wanted = every_pdf) -> Scores:
        return self.scores_by(functools.partial(distortion.log_likelihoods, clean), features, wanted)

    def scores_by(
        self, score: Callable[[Environment, Array, Array | None], Floats], features: Array, wanted: Wanted
    ) -> Scores:
        """`score` takes an environment, its frames, and what is wanted of them."""

        def part(frames: slice) -> Floats:
            block, mask = features[frames], wanted(frames)
            if self.classes is None or not len(block):
                return score(self.environments[0], block, mask)
            own, scores = self.classes[frames], None
            for index in np.unique(own):
                rows = own == index
                some = score(self.environments[index], block[rows], None if mask is None else mask[rows])
                scores = np.empty((len(block), some.shape[1]), np.float32) if scores is None else scores
                scores[rows] = some
                del some
            assert scores is not None
            return scores

        return Scores(len(features), part)

    def corrected(
        self, distortion: Distortion, gmm: Gmm, features: Array, options: EnhanceOptions, pdfs: Posterior | None = None
    ) -> Floats:
        """Each frame by itself, in its own noise. Under `correct_deltas` it has every column of `features`."""
        if self.classes is None:
            return _corrected(distortion, gmm, self.environments[0], features, options, pdfs=pdfs)
        width = features.shape[1] if options.correct_deltas else self.environments[0].dim
        corrected = np.empty((len(features), width), np.float32)
        for index, environment in enumerate(self.environments):
            own = self.classes == index
            if pdfs is None:
                corrected[own] = _corrected(distortion, gmm, environment, features[own], options)
            else:  # labels count all the frames
                corrected[own] = _corrected(distortion, gmm, environment, features, options, pdfs=pdfs)[own]
        return corrected

    def enhance(
        self,
        distortion: Distortion,
        gmm: Gmm,
        features: Array,
        options: EnhanceOptions,
        pdfs: Posterior | None = None,
        window: int = DeltaOptions.delta_window,
    ) -> Floats:
        """The static features, fitted across the changes of noise."""
        corrected = self.corrected(distortion, gmm, features, options, pdfs)
        return _fitted(gmm, features, corrected, self.environments[0].dim, options, window)
