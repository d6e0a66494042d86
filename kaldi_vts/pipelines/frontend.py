"""The front-end GMM at work: each utterance's noise, and its enhanced features."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Floats
from ..errors import KaldiVtsError, UtteranceError
from ..features.config import read_mfcc_config
from ..log import logger
from ..methods.distortion import Distortion, Environment, Vts
from ..methods.enhancement import enhance
from ..methods.estimation import Estimate, NoiseEstimator, NoiseOptions
from ..methods.mixtures import collapse
from ..models.system import System
from ..settings import Settings, option
from .inputs import Layout, Utterance, check_values

FRONT_END_GAUSSIANS = 512


@dataclass(frozen=True)
class CepstraOptions(Settings):
    mfcc_config: str = option("", "the mfcc.conf of the features; without it, Kaldi's defaults with --use-energy=false")


@dataclass(frozen=True)
class DistortionOptions(CepstraOptions):
    alpha: float = option(1.0, "phase factor: 0 adds powers, 1 adds magnitudes", low=-0.9, high=10)
    delta_window: int = option(
        0, "window of the model's deltas; 0 takes it from delta_opts, or else 2", low=0, high=100
    )

    def distortion(self) -> Distortion:
        return Vts(read_mfcc_config(self.mfcc_config), self.alpha)


@dataclass(frozen=True)
class NoiseTableOptions(Settings):
    noise: str = option("", "rspecifier of noise estimates from est-noise, to use in place of estimating")


def channel_shift(origin: Array, new_origin: Array) -> Array:
    """What a channel gains in going from one model to another, when just one of them is mean-normalised."""
    return origin - new_origin if origin.any() != new_origin.any() else np.zeros(len(origin))


class FrontEnd:
    """`source` names the features in messages."""

    def __init__(
        self,
        system: System,
        source: str,
        physics: DistortionOptions,
        options: NoiseOptions,
        noise_table: str = "",
    ) -> None:
        self.distortion = physics.distortion()
        self.layout = Layout.of_cepstra(system, self.distortion.basis.config, physics.delta_window)
        self.source, self.noise_table = source, noise_table
        self.origin = system.origin(self.layout.dim)
        self.gmm = collapse(system.pooled, FRONT_END_GAUSSIANS) if system.model.transitions else system.gmm
        self.estimator = NoiseEstimator(self.distortion, self.gmm, options)

    def features(self, key: str, utterance: Utterance) -> Floats:
        self.layout.check(key, utterance.features, self.source)
        return self.layout.with_deltas(utterance.features)

    def to_matrix(self, environment: Environment) -> Floats:
        """An entry of the noise table; docs/formats.md gives the rows."""
        level = np.zeros(environment.dim)
        level[self.distortion.basis.config.level_index] = environment.noise_level
        rows = environment.noise_mean, environment.channel_mean, environment.noise_variance, level, self.origin
        return np.vstack(rows, dtype=np.float32)

    def _from_matrix(self, key: str, matrix: Array | None) -> Environment:
        if matrix is None:
            raise UtteranceError(f"'{self.noise_table}' has no noise estimate for it")
        shape = self.layout.deltas.delta_order + 5, self.layout.dim
        if matrix.shape != shape:
            raise KaldiVtsError(
                f"'{self.noise_table}', key {key}: a noise estimate for '{self.layout.model}' is {shape[0]} by "
                f"{shape[1]}, not {matrix.shape[0]} by {matrix.shape[1]}; make the table with est-noise and this model"
            )
        if not ((np.abs(matrix) < 1e8).all() and (matrix[2:-2] > 0).all()):
            raise UtteranceError(f"its estimate in '{self.noise_table}' has a NaN or a variance that is not positive")
        level = matrix[-2, self.distortion.basis.config.level_index]
        return Environment.of(matrix[0], matrix[1] + channel_shift(matrix[-1], self.origin), matrix[2:-2], level)

    def estimate(self, key: str, utterance: Utterance, features: Floats) -> Estimate:
        if self.noise_table:
            return Estimate(self._from_matrix(key, utterance.noise), self.estimator.start(features).centre)
        estimate = self.estimator.estimate(features)
        if estimate.auxiliaries:
            gain = sum(after - before for before, after in estimate.auxiliaries) / len(features)
            logger.debug("%s: the auxiliary function rose by %.4f a frame", key, gain)
        return estimate

    def enhance(self, key: str, utterance: Utterance, order: int = 0) -> Floats:
        """The clean static features."""
        features = self.features(key, utterance)
        environment = self.estimate(key, utterance, features).environment
        enhanced = enhance(self.distortion, self.gmm, environment, features, order)
        check_values(enhanced)
        return enhanced
