"""The front end: a GMM of clean speech, and the distortion model by which it meets noisy features."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._host import all_within, column_means
from ...arrays import Array, Floats
from ...errors import KaldiVtsError
from ...log import logger
from ...methods.gmm.mixtures import collapse
from ...methods.noise._back_projection import training_mean
from ...methods.noise.distortion import Environment
from ...methods.noise.estimation import Estimate, NoiseEstimator, NoiseOptions
from ...methods.noise.silence import silence_frames
from ...models.system import System
from ..data.layout import MAX_MAGNITUDE
from ..data.plausibility import model_problem
from ..data.sources import Source
from ..data.speakers import Speakers
from ..jobs.batch import ONE_THREAD, ThreadOptions
from ._clean_speech import clean_speech_model
from .noise_table import NoiseTable, channel_shift
from .options import DistortionOptions

FRONT_END_GAUSSIANS = 512


class FrontEnd:
    """It keeps nothing between calls, so threads may share it. The steps in `_noise_steps.py` put it to work.

    `source` and `speakers` are the data that it was opened with, for the trainers. A runner may give it any other.
    """

    def __init__(
        self,
        system: System,
        source: Source,
        distortion: DistortionOptions,
        options: NoiseOptions,
        noise_table: str = "",
        speakers: Speakers | None = None,
        threads: ThreadOptions = ONE_THREAD,
    ) -> None:
        system = clean_speech_model(system, distortion.read()[0], distortion.extra_dims)
        self.source = source
        self.speakers = speakers
        self.noise_table = noise_table
        self.reverb = distortion.reverb
        self.automatic_reverb = False  # whether the evidence decides, for each speaker, where `reverb` is not set
        self.recognisers_own: Callable[[], FrontEnd] | None = None  # gives that evidence, if this GMM is another
        self.detects_speech = options.detect_speech
        self.distortion, self.layout = distortion.load(system)
        self.origin = system.origin(self.layout.dim)
        self.gmm = collapse(system.pooled, FRONT_END_GAUSSIANS, threads.map) if system.model.transitions else system.gmm
        usual = system.usual_channel
        if usual is not None and not (len(usual) == self.layout.dim and all_within(usual, MAX_MAGNITUDE)):
            raise KaldiVtsError(
                f"'{os.path.splitext(system.name)[0]}.channel' is not a channel of {self.layout.dim} cepstra; "
                "check --mfcc-config, or remove that file"
            )
        self.estimator = NoiseEstimator(self.distortion, self.gmm, options, usual)
        config = self.distortion.basis.config
        self.table = NoiseTable(noise_table, self.layout, config.level_index, self.origin)
        if problem := model_problem(system, config):
            logger.warning(problem)
        self.serve(system)

    def serve(self, system: System) -> None:
        """Names the recogniser, whose own treatment of the features is what compensation fades to."""
        dim = self.layout.dim
        if system.pipeline.lda is None:
            origin = system.origin(dim)
        else:
            origin = np.resize(training_mean(system.pooled, system.pipeline), dim)
        self.shift = channel_shift(self.origin, origin)
        matches = [origin == 0]
        if origin.any():
            matches.append((origin == 0) | (np.arange(dim) < dim - self.layout.extra))
        self._matches = np.array(matches, float)  # for each plain channel, the columns whose mean it matches
        self._offsets = np.where(matches, self.origin, self.shift)

    @cached_property
    def silence(self) -> Array:
        """A few frames of the GMM's own silence, to stand where gaps were cut."""
        return silence_frames(self.gmm, self.distortion.basis)

    def plain_channels(self, mean: Array) -> Array:
        """What an uncompensated recogniser would take off cepstra with this mean, as `Evidence` takes it."""
        return np.asarray(self._matches * mean - self._offsets)

    def mean(self, features: Array) -> Array:
        """Of the static columns."""
        return np.asarray(column_means(features, self.layout.dim))

    def refined(self, estimate: Estimate, features: Array, iters: int) -> Estimate:
        """After more iterations of EM against the whole GMM. The first estimate used a small one."""
        return self.estimator.refine(estimate, self.gmm, features, iters=iters, step=self.estimator.step_for(features))

    def to_matrix(self, environment: Environment) -> Floats:
        """Its entry in a noise table."""
        return self.table.to_matrix(environment)
