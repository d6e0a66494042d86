"""A model under extended VTS for one speaker, with transforms for what the compensation gets wrong."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, Floats
from ...features.pipeline import Pipeline, SpliceOptions, apply_transform, cmvn_stats, splice
from ...io.objects import Posterior
from ...kernels import native
from ..gmm.scores import Scores, Wanted, every_pdf
from ..noise.distortion import Distortion, Environment
from ..noise.extended import ExtendedModel
from ..noise.tracking import NoiseTrack
from ._fmllr import Fmllr
from .cmllr import CmllrStatistics, TransformOptions, estimate_cmllr, identity, restricted_inverse

# An utterance's noise, its features as `ExtendedVts.features` gives them, and the pdfs of its frames.
Aligned = tuple[Environment, Floats, Posterior]


@dataclass(frozen=True)
class Tuning:
    """Chosen on the dev sets of noisy AN4 and LibriSpeech."""

    quiet_share: float = 0.2  # of an utterance's frames, which show how its noise is correlated
    prior_frames: float = 1000.0  # that hold the transform of the means to the identity
    most_frames: int = 30000  # in the regression to the spliced frames; it bounds the memory


TUNING = Tuning()


def noise_correlation(noisy: Sequence[Array], clean: Sequence[Array], context: SpliceOptions, level: int) -> Array:
    """Over spliced frames of static features, from where the `clean` speech stays quietest in the column `level`."""
    size = context.width * clean[0].shape[1]
    scatter = 0.1 * np.eye(size)
    for features, statics in zip(noisy, clean, strict=True):
        dim = statics.shape[1]
        loudest = splice(statics[: TUNING.most_frames, [level]], context).max(axis=1)
        count = max(int(TUNING.quiet_share * len(loudest)), 1)
        quiet = np.argsort(loudest, kind="stable")[:count]
        frames = splice(features[: TUNING.most_frames, :dim], context)[quiet].reshape(-1, dim)
        deviations = (frames - frames.mean(axis=0)).reshape(-1, size)
        scatter += deviations.T @ deviations
    return np.asarray(scatter / np.sqrt(np.outer(scatter.diagonal(), scatter.diagonal())))


@dataclass(frozen=True, eq=False)
class ExtendedVts:
    """It scores noisy cepstra, less their channel, after the pipeline and the fMLLR that the enhanced ones took."""

    pipeline: Pipeline
    shift: Array  # takes static features from the front end's scale to the model's
    cmvn: Array  # the statistics of the enhanced cepstra
    fmllr: Fmllr  # estimated on those
    plain: ExtendedModel
    model: ExtendedModel  # `plain`, with any MLLR on its noisy means
    transform: Floats  # CMLLR on the noisy features, dim x (dim + 1)

    @classmethod
    def fit(
        cls,
        distortion: Distortion,
        pipeline: Pipeline,
        shift: Array,
        fmllr: Fmllr,
        enhanced: Sequence[Array],
        model_features: Sequence[Array],
        correlation: Array,
    ) -> ExtendedVts:
        """From each utterance's enhanced cepstra, and the features that the pipeline made of them for `fmllr`."""
        cmvn = np.sum([cmvn_stats(statics - shift) for statics in enhanced], axis=0)
        every = math.ceil(sum(map(len, enhanced)) / TUNING.most_frames)
        projection = fmllr.transform[:, :-1] @ pipeline.projection(cmvn)
        final = np.concatenate([fmllr.transformed(features)[::every] for features in model_features])
        spliced = np.concatenate([splice(statics, pipeline.context)[::every].copy() for statics in enhanced])
        model = ExtendedModel(distortion, fmllr.gmm, projection, final, spliced, correlation)
        return cls(pipeline, shift, cmvn, fmllr, model, model, identity(fmllr.gmm.dim).astype(np.float32))

    def features(self, noisy: Array, environment: Environment) -> Floats:
        """From frames x noisy cepstra, with or without deltas, to frames x the model's dimension."""
        statics = noisy[:, : environment.dim] - environment.channel_mean - self.shift
        return self.fmllr.transformed(self.pipeline(statics, self.cmvn))

    def scores(self, features: Array, track: NoiseTrack, wanted: Wanted = every_pdf) -> Scores:
        adapted = functools.cache(self.model.adapt)

        def score(environment: Environment, frames: Array, mask: Array | None) -> Floats:
            return adapted(environment).log_likelihoods(self.fmllr.gmm.offsets, frames, mask)

        return track.scores_by(score, apply_transform(features, self.transform), wanted)

    def with_cmllr(self, utterances: Iterable[Aligned], kind: str, share: float = 1) -> ExtendedVts:
        """With CMLLR on the noisy features, a `share` of the way from the identity."""
        start = identity(len(self.transform))
        total = CmllrStatistics.zeros(len(start))
        for environment, features, pdfs in utterances:
            targets = self.model.frame_targets(environment, apply_transform(features, self.transform), pdfs)
            quadratic, linear = native.regression_sums(features, *targets)
            total.add(CmllrStatistics(float(pdfs.weights.sum()), linear, quadratic))
        found = estimate_cmllr(total, TransformOptions(kind), self.transform)
        return replace(self, transform=(start + share * (found.transform - start)).astype(np.float32))

    def with_mllr(self, utterances: Iterable[Aligned]) -> ExtendedVts:
        """With MLLR on the noisy means."""
        start = identity(len(self.transform))
        total = CmllrStatistics.zeros(len(start))
        for environment, features, pdfs in utterances:
            transformed = apply_transform(features, self.transform)
            means, variances, occupancy, frame_means = self.plain.moments(environment, transformed, pdfs)
            precisions = occupancy / variances
            quadratic, linear = native.regression_sums(means, precisions, precisions * frame_means)
            total.add(CmllrStatistics(float(occupancy.sum()), linear, quadratic))
        inverse = restricted_inverse(total.quadratic, np.ones(start.shape, bool))
        if inverse is None or total.count < TransformOptions.min_count:
            return self
        change = (inverse @ total.linear[..., None])[..., 0] - start
        share = total.count / (total.count + TUNING.prior_frames)
        return replace(self, model=self.plain.with_means(start + share * change))
