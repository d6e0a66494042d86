"""Carries the Gaussians of an LDA or variance-normalised model back to cepstra and deltas, without any data.

The model's features are a linear map of a few spliced frames of cepstra. That map loses something, so it has no
inverse. But cepstra vary over time in much the same way in all speech. A covariance of that form is fitted to the
spread of the model's own Gaussians, and it gives the linear regression from the model's features to the cepstra.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...features.config import MfccConfig
from ...features.pipeline import CmvnOptions, DeltaOptions, Pipeline
from ...models.gmm import Gmm

Parts = list[tuple[Array, Array]]

_FITTING_STEPS = 40
_MIN_RESIDUAL = 1e-6  # of a feature's variance, for a cepstrum that the map leaves nothing of


@dataclass(frozen=True)
class _SpeechPrior:
    """How the cepstra of clean speech vary. The training sets of AN4 and LibriSpeech both give these values."""

    memory: float = 100.0  # milliseconds in which a cepstrum's correlation with itself falls to 1/e
    jitter: float = 0.012  # for each order of a cepstrum, the share of its variance that is new in every frame
    smooth_widths: tuple[float, ...] = (30.0, 100.0)  # milliseconds, of parts that let other speech be smoother
    smooth_share: float = 0.1  # of the variance, that each of those starts with
    level: float = 2.9  # standard deviation of the mean log power, in nats
    tilt: float = 1.95  # the same for the height of the first cosine
    detail: float = 1.55  # and for cosine k, this over k to the power of `decay`
    decay: float = 0.68
    pitch: float = 0.3  # standard deviation of an extra column

    def deviations(self, config: MfccConfig, extra_dims: int) -> Array:
        """Of each static feature."""
        orders = config.cepstral_orders()
        heights = self.detail / np.maximum(orders, 1) ** self.decay
        heights[orders == 1] = self.tilt
        heights[orders == 0] = 2 * self.level
        deviations = heights * np.abs(config.cepstral_gains()) * config.num_mel_bins / (2 if config.use_power else 4)
        if config.use_energy:
            deviations[config.level_index] = self.level
        return np.append(np.maximum(deviations, 1e-3), np.full(extra_dims, self.pitch))

    def parts(self, config: MfccConfig, extra_dims: int, frames: int) -> Parts:
        """The independent parts of the static features: each one's correlation over `frames`, and its variances."""
        lags = config.frame_shift * np.abs(np.subtract.outer(np.arange(frames), np.arange(frames)))
        jitter = np.clip(self.jitter * np.pad(config.cepstral_orders(), (0, extra_dims)), self.jitter, 0.5)
        variances = self.deviations(config, extra_dims) ** 2
        smooth = [(np.exp(-((lags / width) ** 2)), self.smooth_share * variances) for width in self.smooth_widths]
        return [(np.exp(-lags / self.memory), (1 - jitter) * variances), (np.eye(frames), jitter * variances), *smooth]


def _covariance(parts: Parts) -> Array:
    """Of the spliced frames."""
    return np.asarray(np.sum([np.kron(correlation, np.diag(variances)) for correlation, variances in parts], axis=0))


def _fitted(parts: Parts, projection: Array, scatter: Array) -> Parts:
    """With the variances under which the projected frames most likely have this `scatter`, by multiplicative steps."""
    frames, dim = len(parts[0][0]), len(parts[0][1])

    def traces(matrix: Array, correlation: Array) -> Array:
        return np.maximum(np.einsum("siti,st->i", matrix.reshape(frames, dim, frames, dim), correlation), 1e-30)

    for _ in range(_FITTING_STEPS):
        whitened = np.linalg.pinv(projection @ _covariance(parts) @ projection.T, 1e-10, hermitian=True) @ projection
        actual = whitened.T @ scatter @ whitened
        expected = projection.T @ whitened
        parts = [(own, variances * np.sqrt(traces(actual, own) / traces(expected, own))) for own, variances in parts]
    return parts


def _unit_statistics(dim: int) -> Array:
    """Under which normalisation changes nothing."""
    return np.array([[*np.zeros(dim), 1], [*np.ones(dim), 0]])


def _linear_part(pipeline: Pipeline, dim: int, reach: int) -> Array:
    """Features x (frames x `dim`), over `reach` frames on each side."""
    context = pipeline.context
    padding = (reach - context.left_context) * dim, (reach - context.right_context) * dim
    return np.pad(pipeline.projection(_unit_statistics(dim)), ((0, 0), padding))


def _reach(*pipelines: Pipeline) -> int:
    return max(max(pipeline.context.left_context, pipeline.context.right_context) for pipeline in pipelines)


def training_mean(pooled: Gmm, pipeline: Pipeline) -> Array:
    """The mean of the static features in training, with zeros in the columns that were normalised."""
    dim = pipeline.static_dim(pooled.dim)
    free, mean = ~pipeline.cmvn.columns(dim), np.zeros(dim)
    if free.any():
        stats = _unit_statistics(dim)
        steady = pipeline.projection(stats).reshape(pooled.dim, -1, dim).sum(axis=1)
        offset = pipeline(np.zeros((1, dim)), stats)[0]
        mean[free] = np.linalg.lstsq(steady[:, free], pooled.overall()[0] - offset, rcond=None)[0]
    return mean


def to_cepstra(pooled: Gmm, pipeline: Pipeline, config: MfccConfig) -> tuple[Gmm, Pipeline]:
    """`pooled` has all the Gaussians of a model with this `pipeline`. Returns them as Gaussians of cepstra and deltas,
    with the pipeline that makes those."""
    prior = _SpeechPrior()
    dim = pipeline.static_dim(pooled.dim)
    cmvn = CmvnOptions(pipeline.normalises, skip_dims=pipeline.cmvn.skip_dims)
    plain = Pipeline(cmvn, pipeline.deltas if pipeline.lda is None else DeltaOptions())
    reach = _reach(pipeline, plain)
    extra_dims, frames = dim - config.num_ceps, 2 * reach + 1

    # Variance normalisation leaves no trace of the cepstra's scale, so there the prior's stands.
    scales = np.where(pipeline.cmvn.columns(dim) & pipeline.cmvn.norm_vars, prior.deviations(config, extra_dims), 1)
    to_model = _linear_part(pipeline, dim, reach) / np.tile(scales, frames)
    to_plain = _linear_part(plain, dim, reach)

    centred = pooled.means - pooled.overall()[0]
    scatter = (pooled.weights * centred.T) @ centred + np.diag(pooled.weights @ pooled.variances)
    covariance = _covariance(_fitted(prior.parts(config, extra_dims, frames), to_model, scatter))
    shared = to_plain @ covariance @ to_model.T
    slope = shared @ np.linalg.pinv(to_model @ covariance @ to_model.T, 1e-10, hermitian=True)
    total = (to_plain @ covariance @ to_plain.T).diagonal()
    residual = np.maximum(total - (slope @ shared.T).diagonal(), _MIN_RESIDUAL * total)
    carried = replace(pooled, means=centred @ slope.T, variances=pooled.variances @ slope.T**2 + residual)
    return carried.shifted(training_mean(pooled, pipeline)), plain
