"""A model under extended VTS, for one speaker, with transforms for what the compensation gets wrong."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Floats, Ints
from ...features.pipeline import Pipeline, SpliceOptions, apply_transform, cmvn_stats, splice
from ...io.objects import Posterior
from ...kernels import native
from ..gmm.scores import Scores, Wanted, every_pdf
from ..noise.distortion import Distortion, Environment
from ..noise.estimation import NoiseEstimator
from ..noise.extended import ExtendedModel
from ..noise.tracking import NoiseTrack
from .cmllr import CmllrStatistics, TransformOptions, estimate_cmllr, identity, restricted_inverse
from .multipass import Aligner, Fmllr, Table
from .residual import sharpening

_QUIET_SHARE = 0.2  # of an utterance's frames, which show how its noise is correlated
_PRIOR_FRAMES = 1000.0  # that hold the transform of the means to the identity
_MOST_FRAMES = 30000  # for the regression to the spliced frames


def noise_correlation(noisy: Table, clean: Table, context: SpliceOptions, level: int) -> Array:
    """Over spliced frames of static features, from where the `clean` speech stays quietest."""
    size = context.width * next(iter(clean.values())).shape[1]
    scatter = 0.1 * np.eye(size)
    for key, statics in clean.items():
        loudest = splice(statics[:_MOST_FRAMES, [level]], context).max(axis=1)
        quiet = np.argsort(loudest, kind="stable")[: max(int(_QUIET_SHARE * len(loudest)), 1)]
        frames = splice(noisy[key][:_MOST_FRAMES, : statics.shape[1]], context)[quiet].reshape(-1, statics.shape[1])
        deviations = (frames - frames.mean(axis=0)).reshape(-1, size)
        scatter += deviations.T @ deviations
    return np.asarray(scatter / np.sqrt(np.outer(scatter.diagonal(), scatter.diagonal())))


@dataclass(frozen=True, eq=False)
class Noisy:
    """An utterance's features, with deltas, and what is known of their noise."""

    features: Floats
    environment: Environment
    track: NoiseTrack
    scale: float  # on its log-likelihoods

    @classmethod
    def of(
        cls, estimator: NoiseEstimator, environment: Environment, features: Floats, track: NoiseTrack | None = None
    ) -> Noisy:
        track = track or NoiseTrack.of(estimator, environment, features)
        return cls(features, environment, track, 1 + sharpening(estimator, environment))


class ExtendedSpeaker(Fmllr):
    """Its `features` are the noisy ones, which go through `first` as the `enhanced` ones did, less their channel.

    `first` was estimated on the `pipeline`'s form of `enhanced` less `shift`.
    """

    def __init__(
        self,
        aligner: Aligner,
        distortion: Distortion,
        pipeline: Pipeline,
        shift: Array,
        first: Fmllr,
        enhanced: Table,
        noisy: dict[str, Noisy],
    ) -> None:
        stats, context = np.sum([cmvn_stats(x - shift) for x in enhanced.values()], axis=0), pipeline.context
        statics = {key: one.features[:, : distortion.basis.dim] for key, one in noisy.items()}
        moved = {key: x - noisy[key].environment.channel_mean - shift for key, x in statics.items()}
        super().__init__(
            aligner, {key: apply_transform(pipeline(x, stats), first.transform) for key, x in moved.items()}
        )
        self.gmm, self._noisy, step = first.gmm, noisy, -(-sum(map(len, enhanced.values())) // _MOST_FRAMES)
        self._plain = self._model = ExtendedModel(
            distortion,
            first.gmm,
            first.transform[:, :-1] @ pipeline.projection(stats),
            np.concatenate([first.transformed(key)[::step] for key in enhanced]),
            np.concatenate([splice(x, context)[::step].copy() for x in enhanced.values()]),
            noise_correlation(
                statics, {key: enhanced[key] for key in noisy}, context, distortion.basis.config.level_index
            ),
        )

    def scores(self, key: str, wanted: Wanted = every_pdf) -> Scores:
        adapted, own, offsets = functools.cache(self._model.adapt), self._noisy[key], self.gmm.offsets

        def score(environment: Environment, frames: Array, mask: Array | None) -> Floats:
            return adapted(environment).log_likelihoods(offsets, frames, mask)

        return own.track.scores_by(score, self.transformed(key), wanted).scaled(own.scale)

    def _along(self, paths: dict[str, Ints]) -> Iterator[tuple[str, tuple[Environment, Floats, Posterior]]]:
        for key in filter(self.features.__contains__, paths):
            yield key, (self._noisy[key].environment, self.transformed(key), self._aligner.pdfs(paths[key]))

    def update(self, paths: dict[str, Ints], share: float = 1) -> None:
        """CMLLR on the noisy features, a `share` of the way from the identity."""
        aligner, start = self._aligner, identity(len(self.transform))
        total = CmllrStatistics.zeros(len(start))
        for key, seen in self._along(paths):
            quadratic, linear = native.regression_sums(self.features[key], *self._model.frame_targets(*seen))
            total.add(CmllrStatistics(float(aligner.weights[paths[key]].sum()), linear, quadratic))
        fit = estimate_cmllr(total, TransformOptions(aligner.fmllr_type), self.transform)
        self.transform = (start + share * (fit.transform - start)).astype(np.float32)

    def update_means(self, paths: dict[str, Ints]) -> None:
        """MLLR on the noisy means."""
        start = identity(len(self.transform))
        total = CmllrStatistics.zeros(len(start))
        for _, seen in self._along(paths):
            means, variances, occupancy, heard = self._plain.moments(*seen)
            quadratic, linear = native.regression_sums(means, occupancy / variances, occupancy / variances * heard)
            total.add(CmllrStatistics(float(occupancy.sum()), linear, quadratic))
        inverse = restricted_inverse(total.quadratic, np.ones(start.shape, bool))
        if inverse is not None and total.count >= TransformOptions.min_count:
            change = (inverse @ total.linear[..., None])[..., 0] - start
            self._model = self._plain.with_means(start + total.count / (total.count + _PRIOR_FRAMES) * change)
