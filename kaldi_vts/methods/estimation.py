"""Estimation of an utterance's noise and channel by EM."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..io.objects import Posterior
from ..kernels import native
from ..models.gmm import Gmm
from ..settings import Settings, option
from .distortion import Distortion, Environment
from .environments import silence_frames
from .mixtures import collapse
from .statistics import POSTERIOR_BEAM, gather

_QUIET_SHARE = 0.2  # of the frames, taken for noise
_LOUD_SHARE = 0.3  # of the frames and of the model's weight, taken for speech
_MIN_SPEECH_SHARE = 0.3  # of a loud frame's magnitude that is speech, however loud the noise
_ORDINARY_COLOUR = 6.0  # squared distance, in standard deviations, that words and talker can explain
_VARIANCE_FLOOR = 0.01  # times the model's typical variance
_LEVEL_PRECISION = 1.0
_VARIANCE_TRUST = 1 / 3  # a frame tells less about a log variance than about a mean
_SPEAKER_TRUST = 300.0  # frames' worth, in a speaker's mean colour
_MIN_OCCUPANCY = 0.02
_MIN_EM_FRAMES = 50  # that --frame-step leaves


@dataclass(frozen=True)
class NoiseOptions(Settings):
    iters: int = option(3, "EM iterations on the noise and channel", low=0, high=1000)
    update: str = option("all", "what EM re-estimates: all adds the noise variances", choices=("none", "means", "all"))
    init: str = option("quiet", "frames that the noise starts from", choices=("quiet", "edges"))
    edge_frames: int = option(20, "frames at each end for --init=edges", low=1, high=1e6)
    channel_prior: float = option(60.0, "frames' worth of trust in the channel's starting colour", low=0, high=1e9)
    noise_prior: float = option(30.0, "frames' worth of trust in the starting noise", low=0, high=1e9)
    frame_step: int = option(2, "EM takes every so many frames of a long utterance", low=1, high=1000)
    est_gauss: int = option(64, "merge the GMM down to this many Gaussians for EM; 0 keeps all", low=0, high=1e6)


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent Gaussians on the values of an Environment, and on the logarithms of its variances."""

    centre: Environment
    precision: Environment

    def log_density(self, environment: Environment) -> float:
        """Up to a constant."""
        distances = environment.values.astype(np.float64) - self.centre.values
        variances = environment.noise_variance.size
        distances[-variances:] = np.log(environment.noise_variance / self.centre.noise_variance).ravel()
        return float(-0.5 * self.precision.values @ distances**2)


@dataclass(eq=False)
class Estimate:
    """`auxiliaries` has a pair for each iteration: the auxiliary function before and after its M-step."""

    environment: Environment
    prior: Prior
    auxiliaries: list[tuple[float, float]] = field(default_factory=list)
    log_likelihoods: list[float] = field(default_factory=list)  # at the start of each iteration


class NoiseEstimator:
    """`gmm` is a single mixture of clean features, deltas included. Threads may share an estimator."""

    def __init__(self, distortion: Distortion, gmm: Gmm, options: NoiseOptions | None = None) -> None:
        self.distortion, self.options = distortion, options or NoiseOptions()
        self.gmm = collapse(gmm, self.options.est_gauss) if self.options.est_gauss else gmm
        self._dim = dim = distortion.basis.dim
        self._level = distortion.basis.config.level_index
        self._centred = gmm.centred
        self._floor = (_VARIANCE_FLOOR * (gmm.weights @ gmm.variances)).astype(np.float32)

        loudest = np.argsort(-gmm.means[:, self._level], kind="stable")
        weights = gmm.weights[loudest]
        shares = np.clip(_LOUD_SHARE - (np.cumsum(weights) - weights), 0, weights)
        self._loud_mean = shares @ gmm.means[loudest, :dim] / shares.sum()

        # The colour of a channel is all of it but its gain, which is left free.
        self._is_colour = np.arange(dim) != self._level
        spread, trust = gmm.overall()[1][:dim], self.options.noise_prior
        self._colour_precision = self._is_colour / spread
        # Against a mean-normalised model, the starting colour is only the utterance's own.
        colour = self.options.channel_prior * (0.5 if self._centred else 1) * self._colour_precision
        self.precision = Environment.of(
            trust / spread, colour, np.full(gmm.dim, _VARIANCE_TRUST * trust), _LEVEL_PRECISION
        )

    def _start_channel(self, loud_mean: Array, noise_mean: Array) -> Array:
        """The loud frames, less the noise in them, against the loud Gaussians."""
        basis = self.distortion.basis
        gap = basis.expand(noise_mean) - basis.expand(loud_mean)
        speech_share = np.maximum(1 - np.exp(0.5 * np.minimum(gap, 0)), _MIN_SPEECH_SHARE)
        channel = loud_mean + 2 * (basis.to_features @ np.log(speech_share)) - self._loud_mean
        if self._centred:
            return channel
        # A short utterance has a colour of its own, so only what goes beyond that is put down to the channel.
        doubt = _ORDINARY_COLOUR / max(channel**2 @ self._colour_precision, _ORDINARY_COLOUR)
        return channel * (1 - doubt * self._is_colour)

    def start(self, features: Array, loud_frames: int | None = None) -> Estimate:
        """`loud_frames` says how many to take for speech, where the usual share would not do."""
        noise, count = features, max(int(_QUIET_SHARE * len(features)), 1)
        if self.options.init == "edges":
            noise = silence_frames(features, self.options.edge_frames)
            count = len(noise)
        mean, variance = native.extreme_moments(noise, self._level, count, False)
        loud, _ = native.extreme_moments(
            features, self._level, loud_frames or max(int(_LOUD_SHARE * len(features)), 1), True
        )
        channel = self._start_channel(loud[: self._dim], mean[: self._dim])
        environment = Environment.of(mean[: self._dim], channel, np.maximum(variance, self._floor))
        return Estimate(environment, Prior(environment, self.precision))

    def refine(
        self, estimate: Estimate, gmm: Gmm, features: Array, pdfs: Posterior | None = None, iters: int | None = None
    ) -> Estimate:
        """Runs EM against any model of the same features; with `pdfs`, along an alignment."""
        result = Estimate(estimate.environment, estimate.prior)
        for _ in range(0 if self.options.update == "none" else self.options.iters if iters is None else iters):
            statistics = self.expect(result.environment, gmm, features, pdfs)
            self.maximise(result, gmm, statistics)
        return result

    def expect(
        self, environment: Environment, gmm: Gmm, features: Array, pdfs: Posterior | None, beam: float = POSTERIOR_BEAM
    ) -> native.Statistics:
        return gather(self.distortion.adapt_for(gmm, environment, pdfs), gmm.offsets, features, pdfs, beam)

    def maximise(self, estimate: Estimate, gmm: Gmm, statistics: native.Statistics) -> None:
        """One M-step, in place."""
        if self.options.update == "none":
            return
        prior, variances = estimate.prior, self.options.update == "all"
        values, auxiliaries = self.distortion.packed.update_environment(
            gmm.packed, estimate.environment.values, statistics, prior.centre.values, prior.precision.values,
            self._floor, variances, _MIN_OCCUPANCY,
        )  # fmt: skip
        estimate.environment = Environment(self._dim, values)
        estimate.auxiliaries.append(auxiliaries)
        estimate.log_likelihoods.append(statistics.log_likelihood)

    def tied(self, estimate: Estimate, channel: Array) -> Estimate:
        """Moves an estimate's colour to that of a speaker's `channel`, and holds it there. The gain stays its own."""
        channel = np.where(self._is_colour, channel, estimate.environment.channel_mean)
        precision = self.precision.with_channel(_SPEAKER_TRUST * self._colour_precision)
        return Estimate(
            estimate.environment.with_channel(channel), Prior(estimate.prior.centre.with_channel(channel), precision)
        )

    def estimate(self, features: Array) -> Estimate:
        """`features` is frames x the GMM's dimension, without mean normalisation."""
        start, step = self.start(features), min(self.options.frame_step, max(len(features) // _MIN_EM_FRAMES, 1))
        thinned = Prior(start.prior.centre, Environment(self._dim, self.precision.values / np.float32(step)))
        estimate = self.refine(Estimate(start.environment, thinned), self.gmm, np.ascontiguousarray(features[::step]))
        estimate.prior = start.prior
        return estimate
