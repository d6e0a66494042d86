"""The methods that FrontEnd has lost to the steps. Those that kept estimates keep them in `_shared` and `_rooms`."""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from .._config import Config
from ..arrays import Array, Floats
from ..features.gains import GainRule
from ..io.objects import MATRIX
from ..io.spool import Spool
from ..methods.noise import evidence
from ..methods.noise.distortion import Environment
from ..methods.noise.enhancement import EnhanceOptions
from ..methods.noise.estimation import Estimate, NoiseOptions
from ..models.system import System
from ..pipelines import _speaker as core
from ..pipelines.data.plausibility import watched
from ..pipelines.data.sources import Source, read_features
from ..pipelines.data.speakers import SpeakerOptions, Speakers
from ..pipelines.front_end import _enhancement as enhancement
from ..pipelines.front_end import _noise_steps as steps
from ..pipelines.front_end.options import FRONT_END, DistortionOptions, NoiseTableOptions
from ..pipelines.jobs.batch import Batch, ThreadOptions
from ._front_end import Groups, Heard, Observed, SharedEstimates, dried
from ._layout import Utterance, joined

_NOBODY = core.Speaker("", (), named=False)


def _of(cls: Any, system: System, source: Source, texts: Mapping[str, str | None]) -> Any:
    config = Config.parse((*FRONT_END, NoiseTableOptions, ThreadOptions), texts)
    options = config.get(DistortionOptions), config.get(NoiseOptions), config.get(NoiseTableOptions).noise
    return cls(system, source, *options, Speakers(config.get(SpeakerOptions).utt2spk), config.get(ThreadOptions))


of: Any = classmethod(_of)


def _shared(self: Any) -> SharedEstimates | None:
    return vars(self).get("_shared")


def _rooms(self: Any) -> dict[str, float]:
    return vars(self).setdefault("_rooms", {})


def _utterance(key: str, matrix: Array, seen: Observed, environment: Environment | None = None) -> core.Utterance:
    prior: Any = None
    estimate = None if environment is None else Estimate(environment, prior)
    return core.Utterance(key, matrix, gaps=seen.gaps, features=seen.features, estimate=estimate)


def on(self: Any, source: Source, speakers: Speakers) -> Any:
    other = copy.copy(self)
    vars(other).update(source=source, speakers=speakers, _shared=None, _rooms={})
    return other


def features(self: Any, key: str, utterance: Utterance) -> Floats:
    self.layout.check(key, utterance.features, self.source)
    return self.layout.with_deltas(utterance.features)


def speechless(self: Any, key: str, matrix: Array) -> Array | None:
    if self.detects_speech and not isinstance(self.source, str) and key in self.source.speechless:
        return self.source.speechless[key]
    return steps.detect_speech(steps.FrontEndAlone(self), _NOBODY, core.Utterance(key, matrix)).speechless


def heard(self: Any, matrix: Array, speechless: Array | None = None) -> Observed:
    cut = steps.without_gaps(self, core.Utterance("", matrix, speechless=speechless))
    return Observed(core.known(cut.features), cut.gaps)


def without_gaps(self: Any, key: str, matrix: Array) -> Observed:
    self.layout.check(key, matrix, self.source)
    return heard(self, matrix)


def gap_fits(self: Any, matrix: Array, seen: Observed, whole_mean: Array, heard_mean: Array) -> Array:
    return steps.fits_with_gaps(self, _utterance("", matrix, seen), whole_mean, heard_mean)


def expects_gaps(self: Any, matrix: Array, seen: Observed) -> bool:
    means = self.mean(self.layout.statics(matrix)), self.mean(seen.features)
    return not self.noise_table and evidence.knows_gaps(gap_fits(self, matrix, seen, *means))


def fit(self: Any, key: str, utterance: Utterance, seen: Observed) -> Estimate:
    one = replace(_utterance(key, utterance.features, seen), stored_noise=utterance.noise)
    return core.known(steps.estimate_noise(steps.FrontEndAlone(self), _NOBODY, one).estimate)


def weighed(self: Any, estimate: Estimate, features: Array, plain: Array) -> tuple[Estimate, evidence.Evidence]:
    one = core.Utterance("", features, features=features, estimate=estimate)
    one = steps.weigh_evidence(steps.FrontEndAlone(self), replace(_NOBODY, plain_channels=plain), one)
    return core.known(one.estimate), core.known(one.evidence)


def alone(self: Any, key: str, utterance: Utterance, seen: Observed, least: float) -> Estimate:
    one = replace(_utterance(key, utterance.features, seen), stored_noise=utterance.noise, denoised=least)
    after_cutting = steps.ESTIMATE_NOISE[1:]
    speaker = core.run_steps(steps.FrontEndAlone(self), after_cutting, replace(_NOBODY, utterances=[one]))
    for _, error in speaker.failures:
        raise error
    return core.known(speaker.utterances[0].estimate)


def observe(self: Any, key: str, matrix: Array) -> Observed:
    self.layout.check(key, matrix, self.source)
    shared = _shared(self)
    seen = heard(self, matrix, shared.speechless.get(key) if shared else speechless(self, key, matrix))
    if not (seen.gaps and seen.frames):
        return seen
    if shared:
        keeps_gaps = key in shared.uncut
    else:
        expected = expects_gaps(self, matrix, seen)
        keeps_gaps = expected and not estimate_of(self, key, Utterance(matrix), seen).environment.noise_weight
    return Observed(self.layout.with_deltas(matrix), None) if keeps_gaps else seen


def denoised_weight(self: Any, key: str) -> float:
    return max(_rooms(self).get(key, 0), 0 if isinstance(self.source, str) else self.source.denoised.get(key, 0))


def least_weight(self: Any, key: str) -> float:
    return denoised_weight(self, key) if self.estimator.options.fade else 1.0


def read(self: Any, batch: Batch) -> Iterator[tuple[str, Array]]:
    silence = self.estimator.silence
    table = watched(read_features(self.source, batch), self.source, silence, self.layout)
    if not self.reverb:
        return table
    speakers = self.speakers or Speakers()
    return dried(table, self.source, self.distortion.basis, silence, self.layout, speakers, batch, _rooms(self))


def utterances(
    self: Any, batch: Batch, alignments: str = "", survey: Callable[[Spool[Array], Groups], None] | None = None
) -> Iterator[tuple[str, Utterance]]:
    if not self.speakers:
        yield from joined(read(self, batch), self.noise_table, alignments)
        return
    with Spool(MATRIX) as spool:
        table = joined(read(self, batch), self.noise_table)
        self._shared = SharedEstimates(self, table, spool, self.speakers, batch, self.least_weight)
        if survey:
            survey(spool, self._shared.noisy())
        yield from joined(spool.items(), "", alignments)


def estimate_of(self: Any, key: str, utterance: Utterance, seen: Observed) -> Estimate:
    shared = _shared(self)
    return shared.estimates[key] if shared else alone(self, key, utterance, seen, least_weight(self, key))


def estimate(self: Any, key: str, utterance: Utterance, features: Floats) -> Estimate:
    return estimate_of(self, key, utterance, observe(self, key, utterance.features))


def cleaned(
    self: Any, seen: Observed, environment: Environment, options: EnhanceOptions, with_deltas: bool = False
) -> Floats:
    return enhancement.clean_features(self, _utterance("", seen.features, seen, environment), options, with_deltas)


def hear(self: Any, key: str, utterance: Utterance) -> Heard:
    seen = observe(self, key, utterance.features)
    return Heard(utterance.features, seen, estimate_of(self, key, utterance, seen).environment)


def enhance_heard(
    self: Any, key: str, heard: Heard, options: EnhanceOptions, rescale: bool = False, with_deltas: bool = False
) -> Floats:
    shared = _shared(self)
    channel = shared.channels[self.speakers.of(key)] if shared and self.speakers else heard.environment.channel_mean
    return enhancement.enhanced_features(
        self, _utterance(key, *heard), options, channel if rescale else None, with_deltas
    )


def enhance(self: Any, key: str, utterance: Utterance, options: EnhanceOptions, rescale: bool = False) -> Floats:
    return enhance_heard(self, key, hear(self, key, utterance), options, rescale)


def log_gains(
    self: Any, key: str, utterance: Utterance, options: EnhanceOptions, rule: GainRule, given: Array | None = None
) -> Array:
    return enhancement.log_gains(self, _utterance(key, *hear(self, key, utterance)), options, rule, given)


def limited(self: Any, key: str, utterance: Utterance, options: EnhanceOptions, rule: GainRule) -> Floats:
    return enhancement.gently_enhanced(self, _utterance(key, *hear(self, key, utterance)), options, rule)
