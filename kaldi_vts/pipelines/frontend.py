"""The front-end GMM at work: each utterance's noise, and its enhanced features."""

from __future__ import annotations

import collections
import logging
import os
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._host import all_within
from ..arrays import Array, Floats
from ..errors import KaldiVtsError, UsageError, UtteranceError
from ..features.config import MfccConfig, read_fbank_config, read_mfcc_config
from ..io.objects import MATRIX, read_object
from ..io.spool import Spool
from ..io.tables import read_table
from ..log import logger
from ..methods.basis import Basis
from ..methods.distortion import Distortion, Environment, Lsi, Unscented, Vts
from ..methods.enhancement import EnhanceOptions, enhance
from ..methods.estimation import Estimate, NoiseEstimator, NoiseOptions
from ..methods.mixtures import collapse
from ..models.splines import SPLINES, Splines
from ..models.system import System
from ..settings import Settings, option
from .batch import Batch
from .inputs import MAX_MAGNITUDE, Layout, Utterance, joined
from .speakers import Speakers

_SHARING_ROUNDS = 2
_LARGEST_FLOAT = float(np.finfo(np.float32).max)
FRONT_END_GAUSSIANS = 512


@dataclass(frozen=True)
class CepstraOptions(Settings):
    mfcc_config: str = option("", "the mfcc.conf of the features; without it, Kaldi's defaults with --use-energy=false")


@dataclass(frozen=True)
class FeatureOptions(CepstraOptions):
    fbank_config: str = option("", "the fbank.conf of the features, when they are log mel filterbanks")

    def require_mfccs(self) -> None:
        if self.fbank_config:
            raise UsageError("an acoustic model takes MFCCs, not filterbanks; --fbank-config is for enhance-feats")

    def read(self) -> tuple[MfccConfig, Array | None]:
        """The cepstra that are modelled, and for filterbanks the matrix that gives them."""
        if not self.fbank_config:
            return read_mfcc_config(self.mfcc_config), None
        config = read_fbank_config(self.fbank_config)
        return config, config.dct()


@dataclass(frozen=True)
class DistortionOptions(FeatureOptions):
    alpha: float = option(1.0, "phase factor: 0 adds powers, 1 adds magnitudes", low=-0.9, high=10)
    delta_window: int = option(
        0, "window of the model's deltas; 0 takes it from delta_opts, or else 2", low=0, high=100
    )
    unscented: bool = option(False, "use the unscented transform in place of first-order VTS")
    splines: str = option("", "splines from train-lsi, to use LSI in place of VTS")

    def check_method(self, method: str) -> None:
        if method == "lsi" and not self.splines:
            raise UsageError("--method=lsi needs --splines=FILE; train-lsi makes one")

    def load(self, system: System) -> tuple[Distortion, Layout]:
        config, dct = self.read()
        layout = Layout.of_cepstra(system, config, self.delta_window, dct)
        if not self.splines:
            return (Unscented if self.unscented else Vts)(config, self.alpha), layout
        if self.unscented:
            raise UsageError("--unscented and --splines are two distortion models; give one")
        return Lsi(config, read_splines(self.splines, config, layout)), layout


def read_splines(name: str, config: MfccConfig, layout: Layout) -> Splines:
    splines = read_object(name, SPLINES)
    channels, streams = Basis(config).num_channels, layout.deltas.delta_order + 1
    if (splines.num_channels, splines.num_streams) != (channels, streams):
        raise KaldiVtsError(
            f"'{name}' is for {splines.num_channels} channels and {splines.num_streams} streams, but '{layout.model}' "
            f"has {channels} and {streams}; give the --mfcc-config of its training, or train splines for this model"
        )
    return splines


@dataclass(frozen=True)
class NoiseTableOptions(Settings):
    noise: str = option("", "rspecifier of noise estimates from est-noise, to use in place of estimating")


def channel_shift(origin: Array, new_origin: Array) -> Array:
    """What a channel gains in going from one model to another, when just one of them is mean-normalised."""
    return origin - new_origin if origin.any() != new_origin.any() else np.zeros(len(origin))


class FrontEnd:
    """Reads the features in `source`. With `speakers`, a speaker's utterances share the colour of their channel."""

    def __init__(
        self,
        system: System,
        source: str,
        physics: DistortionOptions,
        options: NoiseOptions,
        noise_table: str = "",
        speakers: Speakers | None = None,
    ) -> None:
        self.distortion, self.layout = physics.load(system)
        self.source, self.noise_table, self.speakers = source, noise_table, speakers
        self.origin = system.origin(self.layout.dim)
        self.gmm = collapse(system.pooled, FRONT_END_GAUSSIANS) if system.model.transitions else system.gmm
        usual = system.usual_channel
        if usual is not None and not (len(usual) == self.layout.dim and all_within(usual, MAX_MAGNITUDE)):
            raise KaldiVtsError(
                f"'{os.path.splitext(system.name)[0]}.channel' is not a channel of {self.layout.dim} cepstra; "
                "check --mfcc-config, or remove that file"
            )
        self.estimator = NoiseEstimator(self.distortion, self.gmm, options, usual)
        self._shared: dict[str, Estimate] = {}

    def features(self, key: str, utterance: Utterance) -> Floats:
        self.layout.check(key, utterance.features, self.source)
        return self.layout.with_deltas(utterance.features)

    def utterances(self, batch: Batch, alignments: str = "") -> Iterator[tuple[str, Utterance]]:
        """Sharing a channel takes passes over the whole input, which then waits in a temporary file."""
        speakers, table = self.speakers, read_table(self.source, MATRIX)
        if not speakers or self.noise_table or self.estimator.options.update == "none":
            yield from joined(table, self.noise_table, alignments)
            return

        def first(key: str, matrix: Array) -> tuple[Array, Estimate]:
            return matrix, self.estimator.estimate(self.features(key, Utterance(matrix)))

        def again(key: str, matrix: Array) -> Estimate:
            start = self.estimator.tied(self._shared[key], sums[speakers.of(key)] / frames[speakers.of(key)])
            return self.estimator.refine(start, self.estimator.gmm, self.layout.with_deltas(matrix), iters=1)

        with Spool(MATRIX) as spool:
            lengths = {}
            for key, (matrix, estimate) in batch.stage(first, table):
                spool.add(key, matrix)
                lengths[key], self._shared[key] = len(matrix), estimate
            for _ in range(_SHARING_ROUNDS):
                sums: dict[str, Array] = {}
                frames: collections.Counter[str] = collections.Counter()
                for key, length in lengths.items():
                    speaker, channel = speakers.of(key), self._shared[key].environment.channel_mean
                    sums[speaker] = sums.get(speaker, 0) + length * channel.astype(np.float64)
                    frames[speaker] += length
                self._shared = dict(batch.stage(again, spool.items()))
            yield from joined(spool.items(), "", alignments)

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
            return Estimate(self._from_matrix(key, utterance.noise), self.estimator.start(features).prior)
        if self._shared:
            return self._shared[key]
        estimate = self.estimator.estimate(features)
        if logger.isEnabledFor(logging.DEBUG) and estimate.history:
            steps = ", ".join(f"{before:.2f} to {after:.2f}" for _, before, after in estimate.history)
            logger.debug(f"{key}: the auxiliary function of each iteration went from {steps}")
        return estimate

    def enhance(self, key: str, utterance: Utterance, options: EnhanceOptions) -> Floats:
        """The clean static features."""
        features = self.features(key, utterance)
        environment = self.estimate(key, utterance, features).environment
        enhanced = enhance(self.distortion, self.gmm, environment, features, options)
        if not all_within(enhanced, _LARGEST_FLOAT):
            raise UtteranceError("its enhanced features are not finite; check that they belong to the GMM")
        return enhanced
