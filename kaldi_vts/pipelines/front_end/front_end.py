"""The front-end GMM at work on a table: each utterance's noise, and its enhanced features."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..._host import all_within
from ...arrays import Array, Floats
from ...errors import UtteranceError
from ...features.gains import BEFORE_NEURAL, GainRule
from ...io.objects import MATRIX
from ...io.spool import Spool
from ...log import logger
from ...methods.noise.distortion import Environment
from ...methods.noise.enhancement import EnhanceOptions, _fitted, _smoothed
from ...methods.noise.estimation import Estimate, NoiseOptions
from ...methods.noise.tracking import NoiseTrack
from ...models.system import System
from ..data.layout import Utterance, joined
from ..data.plausibility import watched
from ..data.sources import Source, read_features
from ..data.speakers import SpeakerOptions, Speakers
from ..jobs.batch import ONE_THREAD, Batch, ThreadOptions
from .fitting import FRONT_END_GAUSSIANS as FRONT_END_GAUSSIANS
from .fitting import Fitter, Observed
from .options import DistortionOptions, NoiseTableOptions
from .rooms import dried
from .sharing import Groups, SharedEstimates

_LARGEST_FLOAT = float(np.finfo(np.float32).max)


class Heard(NamedTuple):
    given: Array
    seen: Observed
    environment: Environment


class FrontEnd(Fitter):
    """Reads the features in `source`. With `speakers`, a speaker's utterances share their channel's shape."""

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
        super().__init__(system, source, distortion, options, noise_table, threads)
        self.speakers, self.reverb, self._centred = speakers, distortion.reverb, not self.origin.all()
        self._shared: SharedEstimates | None = None
        self._rooms: dict[str, float] = {}  # the weight of each utterance's, under --reverb

    @classmethod
    def of(cls, system: System, source: Source, texts: Mapping[str, str | None]) -> FrontEnd:
        table, speakers = NoiseTableOptions.parse(texts).noise, Speakers(SpeakerOptions.parse(texts).utt2spk)
        distortion, noise = DistortionOptions.parse(texts), NoiseOptions.parse(texts)
        return cls(system, source, distortion, noise, table, speakers, ThreadOptions.parse(texts))

    def on(self, source: Source, speakers: Speakers) -> FrontEnd:
        """The same front end, for other features."""
        other = copy.copy(self)
        other.source, other.speakers, other._shared, other._rooms = source, speakers, None, {}
        return other

    def features(self, key: str, utterance: Utterance) -> Floats:
        self.layout.check(key, utterance.features, self.source)
        return self.layout.with_deltas(utterance.features)

    def observe(self, key: str, matrix: Array) -> Observed:
        """Digital silence and long pauses stay only where there is no noise and the model expects them."""
        self.layout.check(key, matrix, self.source)
        seen = self.heard(matrix, self._shared.speechless.get(key) if self._shared else self.speechless(key, matrix))
        if seen.gaps and seen.frames and self._keeps_gaps(key, matrix, seen):
            return Observed(self.layout.with_deltas(matrix), None)
        return seen

    def _keeps_gaps(self, key: str, matrix: Array, seen: Observed) -> bool:
        if self._shared:
            return key in self._shared.uncut
        expected = self.expects_gaps(matrix, seen)
        return expected and not self.estimate_of(key, Utterance(matrix), seen).environment.noise_weight

    def denoised_weight(self, key: str) -> float:
        """How strongly a denoiser or --reverb has acted on the utterance, from 0 to 1."""
        return max(self._rooms.get(key, 0), 0 if isinstance(self.source, str) else self.source.denoised.get(key, 0))

    def least_weight(self, key: str) -> float:
        """What a denoiser or --reverb leaves of a noise looks like little, and still needs compensating."""
        return self.denoised_weight(key) if self.estimator.options.fade else 1.0

    def read(self, batch: Batch) -> Iterator[tuple[str, Array]]:
        silence, basis, speakers = self.estimator.silence, self.distortion.basis, self.speakers or Speakers()
        table = watched(read_features(self.source, batch), self.source, silence, self.layout)
        if not self.reverb:
            return table
        return dried(table, self.source, basis, silence, self.layout, speakers, batch, self._rooms)

    def utterances(
        self, batch: Batch, alignments: str = "", survey: Callable[[Spool[Array], Groups], None] | None = None
    ) -> Iterator[tuple[str, Utterance]]:
        """Sharing a channel takes passes over the whole input, which then waits in a temporary file.

        `survey` may take one more, over the speakers' noisy utterances.
        """
        if not self.speakers:
            yield from joined(self.read(batch), self.noise_table, alignments)
            return
        with Spool(MATRIX) as spool:
            table = joined(self.read(batch), self.noise_table)
            self._shared = SharedEstimates(self, table, spool, self.speakers, batch, self.least_weight)
            if survey:
                survey(spool, self._shared.noisy())
            yield from joined(spool.items(), "", alignments)

    def estimate_of(self, key: str, utterance: Utterance, seen: Observed) -> Estimate:
        """Faded by its evidence."""
        shared = self._shared
        estimate = shared.estimates[key] if shared else self.alone(key, utterance, seen, self.least_weight(key))
        if estimate.environment.noise_weight < 1:
            logger.debug(f"{key}: its noise counts for {estimate.environment.noise_weight:.2f}")
        return estimate

    def estimate(self, key: str, utterance: Utterance, features: Floats) -> Estimate:
        """`features` are those that the method of that name gave."""
        return self.estimate_of(key, utterance, self.observe(key, utterance.features))

    def to_matrix(self, environment: Environment) -> Floats:
        return self.table.to_matrix(environment)

    def cleaned(
        self, seen: Observed, environment: Environment, options: EnhanceOptions, with_deltas: bool = False
    ) -> Floats:
        """The clean static features of the observed frames, on the GMM's scale, or else all their corrected columns."""
        features, dim = seen.features, environment.dim
        if not environment.noise_weight:
            statics = features[:, :dim] - environment.channel_mean
            return np.hstack([statics, features[:, dim:]]) if with_deltas else statics
        track = NoiseTrack.of(self.estimator, environment, features)
        corrected = track.corrected(self.distortion, self.gmm, features, options)
        if with_deltas:
            enhanced = _smoothed(features, corrected, options)
        else:
            enhanced = _fitted(self.gmm, features, corrected, dim, options, self.layout.deltas.delta_window)
        if not all_within(enhanced, _LARGEST_FLOAT):
            raise UtteranceError("its enhanced features are not finite; check that they belong to the GMM")
        return enhanced

    def enhance(self, key: str, utterance: Utterance, options: EnhanceOptions, rescale: bool = False) -> Floats:
        """The clean static features of every frame, on the GMM's scale.

        A mean-normalised GMM has no scale of its own, so `rescale` gives it the input's, by the speaker's channel.
        """
        return self.enhance_heard(key, self.hear(key, utterance), options, rescale)

    def hear(self, key: str, utterance: Utterance) -> Heard:
        seen = self.observe(key, utterance.features)
        return Heard(utterance.features, seen, self.estimate_of(key, utterance, seen).environment)

    def enhance_heard(
        self, key: str, heard: Heard, options: EnhanceOptions, rescale: bool = False, with_deltas: bool = False
    ) -> Floats:
        """`with_deltas` gives every column of the GMM as it was corrected, and the extra ones as they came."""
        given, seen, environment = heard
        enhanced, layout = self.cleaned(seen, environment, options, with_deltas), self.layout
        if seen.gaps:
            enhanced = seen.gaps.filled(enhanced, layout.with_deltas(self.silence) if with_deltas else self.silence)
        if rescale and self._centred:
            shared, speakers = self._shared, self.speakers
            channel = shared.channels[speakers.of(key)] if shared and speakers else environment.channel_mean
            enhanced[:, : layout.dim] += (self.origin == 0) * channel.astype(np.float32)
        if with_deltas and layout.extra:
            extra = np.arange(layout.width) % layout.dim >= layout.dim - layout.extra
            enhanced[:, extra] = layout.with_deltas(given)[:, extra]
        return enhanced

    def log_gains(
        self, key: str, utterance: Utterance, options: EnhanceOptions, rule: GainRule, given: Array | None = None
    ) -> Array:
        """Frames x channels, on the magnitude: what enhancement does, but for taking the channel off.

        `given` are the features as they were before any --reverb.
        """
        if rule == BEFORE_NEURAL:  # these gentle gains do better by each frame's own estimate
            options = dataclasses.replace(options, correct_deltas=False)
        seen, basis = self.observe(key, utterance.features), self.distortion.basis
        environment = self.estimate_of(key, utterance, seen).environment
        before = self.layout.statics(utterance.features if given is None else given)
        log_gains = np.zeros((len(before), basis.num_channels))
        if seen.frames and environment.noise_weight:
            heard = ~seen.gaps.silent if seen.gaps else slice(None)
            after = self.cleaned(seen, environment, options) + environment.channel_mean
            log_gains[heard] = rule.log_gains(
                np.exp(np.minimum(basis.expand(after) - basis.expand(before[heard]), 0) / 2)
            )
        return log_gains

    def limited(self, key: str, utterance: Utterance, options: EnhanceOptions, rule: GainRule) -> Floats:
        """The static features of every frame after those gains, on the input's scale."""
        change = 2 * self.log_gains(key, utterance, options, rule) @ self.distortion.basis.to_features.T
        return np.asarray(self.layout.statics(utterance.features) + change, np.float32)
