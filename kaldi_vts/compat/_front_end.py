"""The classes that held a table's noise estimates, over the steps that have replaced them."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, NamedTuple

from ..arrays import Array, Floats
from ..errors import UtteranceError
from ..io.spool import Spool
from ..methods.adaptation.phone_loop import PhoneLoop
from ..methods.adaptation.residual import Residual
from ..methods.noise.basis import Basis
from ..methods.noise.distortion import Environment
from ..methods.noise.estimation import Estimate, NoiseOptions
from ..methods.noise.silence import DigitalSilence, Gaps
from ..models.system import System
from ..pipelines import _speaker as core
from ..pipelines._runner import Data, Runner
from ..pipelines.data.layout import Layout
from ..pipelines.data.sources import FeatureSource, Source
from ..pipelines.data.speakers import Speakers
from ..pipelines.front_end import _noise_steps as steps
from ..pipelines.front_end.front_end import FRONT_END_GAUSSIANS as FRONT_END_GAUSSIANS
from ..pipelines.front_end.front_end import FrontEnd
from ..pipelines.front_end.options import DistortionOptions
from ..pipelines.jobs.batch import ONE_THREAD, Batch, ThreadOptions
from ..pipelines.recognition import _jac_steps as jac
from ._layout import Utterance

Groups = Iterable[dict[str, int]]  # for each speaker, utterances and their numbers of frames
Found = dict[str, tuple[float, Estimate, Residual | None]]


@dataclass(frozen=True, eq=False)
class Observed:
    features: Floats
    gaps: Gaps | None

    @property
    def frames(self) -> int:
        return 0 if self.gaps and self.gaps.total else len(self.features)


@dataclass(frozen=True, eq=False)
class Prepared(Observed):
    estimate: Estimate
    residual: Residual | None = None


class Heard(NamedTuple):
    given: Array
    seen: Observed
    environment: Environment


class Fitter(FrontEnd):
    def __init__(
        self,
        system: System,
        source: Source,
        distortion: DistortionOptions,
        options: NoiseOptions,
        noise_table: str,
        threads: ThreadOptions = ONE_THREAD,
    ) -> None:
        super().__init__(system, source, distortion, options, noise_table, None, threads)


def dried(
    table: Iterable[tuple[str, Array]],
    source: object,
    basis: Basis,
    silence: DigitalSilence,
    layout: Layout,
    speakers: Speakers,
    batch: Batch,
    weights: dict[str, float] | None = None,
) -> Iterator[tuple[str, Array]]:
    def finish(_: core.Speaker, utterance: core.Utterance) -> Array:
        if weights is not None:
            weights[utterance.key] = utterance.dereverberated
        return utterance.matrix

    front: Any = SimpleNamespace(
        reverb=True, layout=layout, distortion=SimpleNamespace(basis=basis), estimator=SimpleNamespace(silence=silence)
    )
    runner: Runner[steps.Context] = Runner(steps.FrontEndAlone(front), steps.DEREVERBERATE, layout)
    return runner.run(Data(FeatureSource(str(source), lambda _: table), speakers), batch, finish)


class SharedEstimates:
    """Reads the utterances into `spool`, and takes each speaker through the front end's steps."""

    def __init__(
        self,
        fitter: Any,
        utterances: Iterable[tuple[str, Utterance]],
        spool: Spool[Array],
        speakers: Speakers,
        batch: Batch,
        least: Callable[[str], float],
    ) -> None:
        self.estimates: dict[str, Estimate] = {}
        self.speechless: dict[str, Array] = {}
        self.channels: dict[str, Array] = {}
        self.uncut: set[str] = set()
        self._speakers = speakers
        self._frames: dict[str, int] = {}
        stored: dict[str, Array | None] = {}

        def matrices(_: Batch) -> Iterator[tuple[str, Array]]:
            for key, utterance in utterances:
                stored[key] = utterance.noise
                yield key, utterance.features

        @core.ForEachUtterance
        def describe(_: steps.Context, __: core.Speaker, one: core.Utterance) -> core.Utterance:
            speechless = fitter.speechless(one.key, one.matrix)
            return replace(one, stored_noise=stored[one.key], denoised=least(one.key), speechless=speechless)

        method = (describe, *steps.ESTIMATE_NOISE, steps.average_channel)
        runner: Runner[steps.Context] = Runner(steps.FrontEndAlone(fitter), method, fitter.layout)
        data = Data(FeatureSource(str(fitter.source), matrices), speakers)
        for key, (speaker, one) in runner.run(data, batch, lambda *both: both):
            spool.add(key, one.matrix)
            self.estimates[key] = core.known(one.estimate)
            self.channels[speaker.name] = core.known(speaker.channel)
            self._frames[key] = one.num_frames
            if one.speechless is not None:
                self.speechless[key] = one.speechless
            if speaker.expects_gaps and not one.noise_weight:
                self.uncut.add(key)

    def noisy(self) -> Groups:
        groups: dict[str, dict[str, int]] = {}
        for key, estimate in self.estimates.items():
            if estimate.environment.noise_weight and self._frames[key]:
                groups.setdefault(self._speakers.of(key), {})[key] = self._frames[key]
        return groups.values()


_FOR_EACH: Sequence[core.Step[Any]] = (jac.subtract_noise, jac.refine_noise, jac.label_frames)
_ADAPTING: Sequence[core.Step[Any]] = (jac.count_noisy_speech, *_FOR_EACH, jac.fit_residual)


class FeatureAdapter:
    """The steps of --adapt-features, for one pass over a table."""

    def __init__(
        self, front: Any, batch: Batch, iters: int, active: bool, loop: Callable[[], PhoneLoop | None] = lambda: None
    ) -> None:
        self._front = front
        self._batch = batch
        self._loop = loop
        method = SimpleNamespace(jac_iters=iters, adapt_features=active)
        self._options = SimpleNamespace(method=method, stored=SimpleNamespace(any_given=False))
        self._speakers: dict[str, core.Speaker] = {}  # by utterance

    def _context(self) -> Any:
        return SimpleNamespace(front=self._front, options=self._options, phone_loop=self._loop())

    def _estimated(self, key: str, utterance: Utterance) -> core.Utterance:
        seen = self._front.observe(key, utterance.features)
        return core.Utterance(
            key,
            utterance.features,
            denoised=self._front.denoised_weight(key),
            gaps=seen.gaps,
            features=seen.features,
            estimate=self._front.estimate_of(key, utterance, seen),
        )

    def survey(self, spool: Spool[Array], groups: Groups) -> None:
        for group in groups:
            utterances = []
            for key in group:
                with contextlib.suppress(UtteranceError):
                    utterances.append(self._estimated(key, Utterance(spool[key])))
            speaker = core.run_steps(self._context(), _ADAPTING, core.Speaker("", utterances))
            self._speakers |= dict.fromkeys(group, dataclasses.replace(speaker, utterances=()))

    def utterances(self, alignments: str) -> Iterator[tuple[str, Utterance]]:
        return iter(self._front.utterances(self._batch, alignments, self.survey))

    def __call__(self, key: str, utterance: Utterance) -> Prepared:
        one = self._estimated(key, utterance)
        if self._front.speakers:
            speaker = self._speakers.get(key) or core.Speaker(key, ())
            one = core.apply_steps(self._context(), _FOR_EACH, speaker, one)
        else:
            speaker = core.run_steps(self._context(), _ADAPTING, core.Speaker(key, [one]))
            for _, error in speaker.failures:
                raise error
            one = speaker.utterances[0]
        return Prepared(core.known(one.features), one.gaps, core.known(one.estimate), speaker.residual)
