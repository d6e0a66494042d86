"""Estimation of an utterance's noise and channel by EM."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field

import numpy as np

from ..._host import column_extremes
from ...arrays import Array
from ...io.objects import Posterior
from ...kernels import native
from ...models.gmm import Gmm
from ...settings import Settings, option
from ..gmm.mixtures import collapse
from ..gmm.statistics import POSTERIOR_BEAM, labels
from .distortion import Distortion, Environment
from .environments import silence_frames
from .silence import DigitalSilence

_PINNED = 1e9  # precision of a channel that stays, as in the extra columns, where it is their mean or nothing


@dataclass(frozen=True)
class _EstimationTuning:
    """A prior on the noise helped on held-out training talkers. How each value was chosen is not on record."""

    quiet_share: float = 0.2  # of the frames, taken for noise
    loud_share: float = 0.3  # of the frames and of the model's weight, taken for speech
    floor_share: float = 0.05  # of the model's weight, taken for the quietest that it knows
    ordinary_shape: float = 6.0  # squared distance, in standard deviations, that words and talker can explain
    variance_floor: float = 0.01  # times the model's typical variance
    level_precision: float = 1.0  # of the prior on the noise's level, per square nat
    variance_trust: float = 1 / 3  # of --noise-prior, since a frame tells less about a log variance than about a mean
    speaker_trust: float = 300.0  # frames' worth, in a speaker's mean shape
    min_occupancy: float = 0.02  # frames, without which a Gaussian is left out of the M-step
    min_em_frames: int = 50  # that --frame-step leaves


_TUNING = _EstimationTuning()


@dataclass(frozen=True)
class NoiseOptions(Settings):
    iters: int = option(3, "EM iterations on the noise and channel", low=0, high=1000, paper=1)
    update: str = option("all", "what EM re-estimates: all adds the noise variances", choices=("none", "means", "all"))
    init: str = option("quiet", "frames that the noise starts from", choices=("quiet", "edges"), paper="edges")
    edge_frames: int = option(20, "frames at each end for --init=edges", low=1, high=1e6)
    channel_prior: float = option(
        60.0, "frames' worth of trust in the channel's starting shape", low=0, high=1e9, paper=0.0
    )
    noise_prior: float = option(30.0, "frames' worth of trust in the starting noise", low=0, high=1e9, paper=0.0)
    frame_step: int = option(2, "EM takes every so many frames of a long utterance", low=1, high=1000, paper=1)
    est_gauss: int = option(
        64, "merge the GMM down to this many Gaussians for EM; 0 keeps all", low=0, high=1e6, paper=0
    )
    track_noise: bool = option(
        True, "follow a noise that changes, in utterances of six seconds or more", kw_only=True, paper=False
    )
    init_channel: str = option(
        "speech",
        "the channel starts from the loudest frames, or at zero after the model's own normalisation",
        choices=("speech", "zero"),
        kw_only=True,
        paper="zero",
    )
    share_channel: bool = option(True, "a speaker's utterances share their channel", kw_only=True, paper=False)
    detect_speech: bool = option(
        True, "take three seconds or more without speech for silence, whatever the noise", kw_only=True, paper=False
    )
    fade: bool = option(True, "compensate less where there is little evidence of noise", kw_only=True, paper=False)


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
    """`history` has a row for each iteration: the log-likelihood, and the auxiliary function before and after."""

    environment: Environment
    prior: Prior
    history: list[list[float]] = field(default_factory=list)


def _mean_of_top(gmm: Gmm, ranks: Array, share: float) -> Array:
    order = np.argsort(-ranks, kind="stable")
    weights = gmm.weights[order]
    shares = np.clip(share - (np.cumsum(weights) - weights), 0, weights)
    return np.asarray(shares @ gmm.means[order] / shares.sum())


def _frames_in(share: float, features: Array, least: int = 1) -> int:
    return max(int(share * len(features)), least)


class NoiseEstimator:
    """`gmm` is a single mixture of clean features, deltas included. Threads may share an estimator.

    `usual_channel` is what a mean-normalised GMM lacks of the features that it was trained on.
    """

    def __init__(
        self, distortion: Distortion, gmm: Gmm, options: NoiseOptions | None = None, usual_channel: Array | None = None
    ) -> None:
        self.distortion, self.options = distortion, options or NoiseOptions()
        self.gmm = collapse(gmm, self.options.est_gauss) if self.options.est_gauss else gmm
        self._dim = dim = distortion.basis.dim
        self._level = distortion.basis.config.level_index
        self._usual = usual_channel
        centred = gmm.centred and usual_channel is None
        self._centred = gmm.centred
        floor = _TUNING.variance_floor * (gmm.weights @ gmm.variances)

        loud_mean = _mean_of_top(gmm, gmm.means[:, self._level], _TUNING.loud_share)[:dim]
        quiet_mean = _mean_of_top(gmm, -gmm.means[:, self._level], _TUNING.floor_share)
        self.model_range = float(loud_mean[self._level] - quiet_mean[self._level]) / distortion.basis.level_per_nat
        loud_mean = loud_mean + (0 if usual_channel is None else usual_channel)

        # The shape of a channel is all of it but its gain, which is left free.
        self._is_extra = np.arange(dim) >= distortion.basis.config.num_ceps
        self._is_shape = (np.arange(dim) != self._level) & ~self._is_extra
        mean, spread = (moment[:dim] for moment in gmm.overall())
        trust = self.options.noise_prior
        self._centred_extra = self._is_extra & gmm.centred & (mean**2 < 0.1 * spread)
        self.silence = DigitalSilence(distortion.basis)
        self._shape_precision = self._is_shape / spread
        # Against a mean-normalised model, the starting shape is only the utterance's own.
        shape = self._channel_precision(self.options.channel_prior * (0.5 if centred else 1))
        self.precision = Environment.of(
            trust / spread, shape, np.full(gmm.dim, _TUNING.variance_trust * trust), _TUNING.level_precision
        )
        # A short utterance has a shape of its own, which a model that is not normalised can allow for.
        ordinary = 0 if centred else _TUNING.ordinary_shape
        with_variances = self.options.update == "all"
        self._settings = loud_mean, self._shape_precision, floor, ordinary, with_variances, _TUNING.min_occupancy
        self._kernel = native.Estimator(distortion.packed, *self._settings)

    def _channel_precision(self, frames: float) -> Array:
        return frames * self._shape_precision + _PINNED * self._is_extra

    def fixed_channel_precision(self) -> Environment:
        """Of a prior under which EM moves the noise alone."""
        return self.precision.with_channel(np.full(self._dim, _PINNED))

    def under(self, distortion: Distortion) -> NoiseEstimator:
        """The same estimator with another distortion model of the same features."""
        other = copy.copy(self)
        other.distortion, other._kernel = distortion, native.Estimator(distortion.packed, *self._settings)
        return other

    def start(self, features: Array, loud_frames: int | None = None, min_quiet: int = 1) -> Estimate:
        """`loud_frames` and `min_quiet` count speech and noise, where the usual shares of the frames would not do."""
        noise = features
        count = min(_frames_in(_TUNING.quiet_share, features, min_quiet), len(features))
        if self.options.init == "edges":
            noise = silence_frames(features, self.options.edge_frames)
            count = len(noise)
        loud = loud_frames or _frames_in(_TUNING.loud_share, features)
        environment = Environment(self._dim, self._kernel.start(noise, count, features, loud))
        if self.options.init_channel == "zero":
            environment = environment.with_channel(self._centred * features[:, : self._dim].mean(axis=0))
        elif self._usual is not None:
            environment = environment.with_channel(environment.channel_mean + self._usual)
        estimate = Estimate(environment, Prior(environment, self.precision))
        if self.distortion.basis.extra_dims:
            return self.pinned(estimate, self._centred_extra * features[:, : self._dim].mean(axis=0))
        return estimate

    def pinned(self, estimate: Estimate, channel: Array) -> Estimate:
        """With the extra columns of `channel`, which EM then leaves alone."""
        at, centre = (
            one.with_channel(np.where(self._is_extra, channel, one.channel_mean))
            for one in (estimate.environment, estimate.prior.centre)
        )
        return Estimate(at, Prior(centre, estimate.prior.precision), estimate.history)

    def refine(
        self,
        estimate: Estimate,
        gmm: Gmm,
        features: Array,
        pdfs: Posterior | None = None,
        iters: int | None = None,
        step: int = 1,
    ) -> Estimate:
        """Runs EM against any model of the same features: along `pdfs`, or else on every `step`-th frame.

        The channel of a faded estimate moves only as far as its noise is believed.
        """
        before, weight = estimate.environment, estimate.environment.noise_weight
        if not weight:
            return estimate
        prior = estimate.prior
        count = self.options.iters if iters is None else iters
        if self.options.update == "none":
            count = 0
        values, history = self._kernel.refine(
            gmm.packed, estimate.environment.values, prior.centre.values, prior.precision.values,
            features, labels(gmm.offsets, pdfs), POSTERIOR_BEAM, count, step,
        )  # fmt: skip
        after = Environment(self._dim, values, weight)
        if weight < 1:
            after = after.with_channel(before.channel_mean + weight * (after.channel_mean - before.channel_mean))
        return Estimate(after, prior, history)

    def maximise(self, estimate: Estimate, gmm: Gmm, statistics: native.Statistics) -> Environment:
        """One M-step."""
        at, prior = estimate.environment, estimate.prior
        if self.options.update == "none":
            return at
        values = self._kernel.maximise(gmm.packed, at.values, prior.centre.values, prior.precision.values, statistics)
        return Environment(self._dim, values)

    def prior_about(self, start: Environment, channel: Array) -> Prior:
        """With the shape centred on a corpus's usual `channel`."""
        precision = self.precision.with_channel(self._channel_precision(self.options.channel_prior))
        return Prior(start.with_channel(np.where(self._is_extra, start.channel_mean, channel)), precision)

    def tied(self, estimate: Estimate, channel: Array) -> Estimate:
        """Moves an estimate's shape to that of a speaker's `channel`, and holds it there. The gain stays its own."""
        channel = np.where(self._is_shape, channel, estimate.environment.channel_mean)
        precision = self.precision.with_channel(self._channel_precision(_TUNING.speaker_trust))
        return Estimate(
            estimate.environment.with_channel(channel), Prior(estimate.prior.centre.with_channel(channel), precision)
        )

    def range_of(self, features: Array) -> float:
        """How many nats the loud frames stand above the quiet ones. `model_range` is the same for the GMM."""
        counts = (_frames_in(share, features) for share in (_TUNING.quiet_share, _TUNING.loud_share))
        quiet, loud = column_extremes(features, self._level, *counts)
        return (loud - quiet) / self.distortion.basis.level_per_nat

    def floor_spread(self, estimate: Estimate, features: Array) -> float:
        """How many nats the level of the quietest frames varies by, whichever frames the noise started from."""
        if self.options.init == "quiet":
            variance = estimate.prior.centre.noise_variance[0, self._level]
        else:
            variance = np.sort(features[:, self._level])[: _frames_in(_TUNING.quiet_share, features)].var()
        return float(np.sqrt(variance)) / self.distortion.basis.level_per_nat

    def loud_frames(self, features: Array) -> Array:
        """Those that are taken for speech."""
        count = _frames_in(_TUNING.loud_share, features)
        return features[np.argsort(features[:, self._level], kind="stable")[-count:]]

    def step_for(self, features: Array) -> int:
        return min(self.options.frame_step, max(len(features) // _TUNING.min_em_frames, 1))

    def fit(self, features: Array) -> Estimate:
        """`estimate`, for features that are known to hold no digital silence."""
        return self.refine(self.start(features), self.gmm, features, step=self.step_for(features))

    def refit(self, estimate: Estimate, features: Array) -> Estimate:
        """After a change to the noise in the features. The channel and the weight carry over."""
        start = self.start(features).environment
        at, prior = estimate.environment, estimate.prior
        moved = Environment(self._dim, start.with_channel(at.channel_mean).values, at.noise_weight)
        again = Estimate(moved, Prior(start.with_channel(prior.centre.channel_mean), prior.precision))
        return self.refine(again, self.gmm, features, step=self.step_for(features))

    def estimate(self, features: Array) -> Estimate:
        """`features` is frames x the GMM's dimension, without mean normalisation. Digital silence is left out."""
        gaps = self.silence.find(features)
        return self.fit(gaps.cut(features) if gaps else features)
