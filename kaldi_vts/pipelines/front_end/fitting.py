"""The front-end GMM against one utterance: what is heard in it, its noise, and the evidence for that."""

from __future__ import annotations

import logging
import os
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._host import all_within, column_means
from ...arrays import Array, Floats
from ...errors import KaldiVtsError
from ...log import logger
from ...methods.gmm.mixtures import collapse
from ...methods.noise._back_projection import training_mean
from ...methods.noise._speech_presence import speechless_between_gaps
from ...methods.noise.distortion import Environment
from ...methods.noise.estimation import Estimate, NoiseEstimator, NoiseOptions
from ...methods.noise.evidence import Evidence, gap_fits, knows_gaps
from ...methods.noise.silence import Gaps, silence_frames
from ...models.system import System
from ..data.layout import MAX_MAGNITUDE, Utterance
from ..data.plausibility import model_problem
from ..data.sources import Source
from ..jobs.batch import ONE_THREAD, ThreadOptions
from ._clean_speech import clean_speech_model
from .noise_table import NoiseTable, channel_shift
from .options import DistortionOptions

FRONT_END_GAUSSIANS = 512


@dataclass(frozen=True, eq=False)
class Observed:
    """An utterance as the methods see it: with deltas, and without its digital silence and long stretches of noise."""

    features: Floats
    gaps: Gaps | None

    @property
    def frames(self) -> int:
        return 0 if self.gaps and self.gaps.total else len(self.features)


class Fitter:
    """`source` names the features in messages."""

    def __init__(
        self,
        system: System,
        source: Source,
        distortion: DistortionOptions,
        options: NoiseOptions,
        noise_table: str,
        threads: ThreadOptions = ONE_THREAD,
    ) -> None:
        system = clean_speech_model(system, distortion.read()[0], distortion.extra_dims)
        self.distortion, self.layout = distortion.load(system)
        self.source, self.noise_table = source, noise_table
        self.detects_speech = options.detect_speech
        self.origin = system.origin(self.layout.dim)
        self.gmm = collapse(system.pooled, FRONT_END_GAUSSIANS, threads.map) if system.model.transitions else system.gmm
        usual = system.usual_channel
        if usual is not None and not (len(usual) == self.layout.dim and all_within(usual, MAX_MAGNITUDE)):
            raise KaldiVtsError(
                f"'{os.path.splitext(system.name)[0]}.channel' is not a channel of {self.layout.dim} cepstra; "
                "check --mfcc-config, or remove that file"
            )
        self.estimator = NoiseEstimator(self.distortion, self.gmm, options, usual)
        self.table = NoiseTable(noise_table, self.layout, self.distortion.basis.config.level_index, self.origin)
        if problem := model_problem(system, self.distortion.basis.config):
            logger.warning(problem)
        self.serve(system)

    @cached_property
    def silence(self) -> Array:
        return silence_frames(self.gmm, self.distortion.basis)

    def serve(self, system: System) -> None:
        """Names the recogniser, whose own treatment of the features is what compensation fades to."""
        if system.pipeline.lda is None:
            origin = system.origin(self.layout.dim)
        else:
            origin = np.resize(training_mean(system.pooled, system.pipeline), self.layout.dim)
        self.shift, matches = channel_shift(self.origin, origin), [origin == 0]
        if origin.any():
            matches.append((origin == 0) | (np.arange(self.layout.dim) < self.layout.dim - self.layout.extra))
        self._matches = np.array(matches, float)  # for each plain channel, the columns whose mean it matches
        self._offsets = np.where(matches, self.origin, self.shift)

    def plain_channels(self, mean: Array) -> Array:
        """As `Evidence` takes them, for a speaker's mean."""
        return np.asarray(self._matches * mean - self._offsets)

    def mean(self, features: Array) -> Array:
        return np.asarray(column_means(features, self.layout.dim))

    def speechless(self, key: str, matrix: Array) -> Array | None:
        """Whether each frame is in a long stretch of noise alone, or None if no frame is."""
        if not self.detects_speech:
            return None
        basis = self.distortion.basis
        if not isinstance(self.source, str) and key in self.source.speechless:
            found = self.source.speechless[key]
        else:
            found = speechless_between_gaps(basis, self.estimator.silence, self.layout.statics(matrix))
        if found is not None:
            seconds = found.sum() * basis.config.frame_shift / 1000
            where = "it" if found.all() else f"{seconds:.1f} s of it"
            logger.info(f"{key}: no speech was found in {where}; --detect-speech=false searches it all the same")
        return found

    def heard(self, matrix: Array, speechless: Array | None = None) -> Observed:
        """Without its digital silence, and without the frames that `speechless` marks."""
        statics = self.layout.statics(matrix)
        gaps = self.estimator.silence.find(statics)
        if speechless is not None:
            silent = speechless | gaps.silent if gaps else speechless
            gaps = Gaps(silent, statics[~silent, self.distortion.basis.config.level_index])
        return Observed(self.layout.with_deltas(gaps.cut(matrix) if gaps else matrix), gaps)

    def without_gaps(self, key: str, matrix: Array) -> Observed:
        self.layout.check(key, matrix, self.source)
        return self.heard(matrix)

    def gap_fits(self, matrix: Array, seen: Observed, whole_mean: Array, heard_mean: Array) -> Array:
        silent = seen.gaps.silent if seen.gaps else np.zeros(len(matrix), bool)
        channels = (self.plain_channels(mean)[0] for mean in (whole_mean, heard_mean))
        return gap_fits(self.estimator.gmm, self.layout.with_deltas(matrix), silent, *channels)

    def expects_gaps(self, matrix: Array, seen: Observed) -> bool:
        means = self.mean(self.layout.statics(matrix)), self.mean(seen.features)
        return not self.noise_table and knows_gaps(self.gap_fits(matrix, seen, *means))

    def fit(self, key: str, utterance: Utterance, seen: Observed) -> Estimate:
        """The utterance's own estimate, or its entry in the noise table."""
        if self.noise_table:
            start = self.estimator.start(seen.features)
            stored = Estimate(self.table.from_matrix(key, utterance.noise), start.prior)
            return self.estimator.pinned(stored, stored.environment.channel_mean)
        if not seen.frames:
            start = self.estimator.start(seen.features)
            values = start.environment.with_channel(self.mean(seen.features) - self.silence.mean(axis=0)).values
            return Estimate(Environment(self.layout.dim, values, 0.0), start.prior)
        estimate = self.estimator.fit(seen.features)
        if logger.isEnabledFor(logging.DEBUG) and estimate.history:
            steps = ", ".join(f"{before:.2f} to {after:.2f}" for _, before, after in estimate.history)
            logger.debug(f"{key}: the auxiliary function of each iteration went from {steps}")
        return estimate

    def refined(self, estimate: Estimate, features: Array, iters: int) -> Estimate:
        """Against the whole GMM, where `fit` has a small one."""
        return self.estimator.refine(estimate, self.gmm, features, iters=iters, step=self.estimator.step_for(features))

    def weighed(self, estimate: Estimate, features: Array, plain: Array) -> tuple[Estimate, Evidence]:
        if self.layout.extra:
            estimate = self.estimator.pinned(estimate, plain[0])
        return estimate, Evidence.of(self.estimator, estimate, features, plain)

    def alone(self, key: str, utterance: Utterance, seen: Observed, least: float) -> Estimate:
        """Faded by the utterance's own evidence, to no less than `least`."""
        estimate, matrix = self.fit(key, utterance, seen), utterance.features
        if self.noise_table or not seen.frames:
            return estimate
        whole = seen.gaps and self.expects_gaps(matrix, seen)
        plain = self.plain_channels(self.mean(self.layout.statics(matrix) if whole else seen.features))
        estimate, evidence = self.weighed(estimate, seen.features, plain)
        return evidence.faded(estimate, evidence, plain, least)
