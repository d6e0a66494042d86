"""Recognition and the Method classes, over the table of methods and the runner."""

from __future__ import annotations

import abc
import contextlib
import copy
import dataclasses
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from .._config import Config
from ..arrays import Array, Floats
from ..decoding._digital_silence import silent_frame
from ..decoding.decoder import Decoder, Hypothesis
from ..errors import UsageError
from ..io.objects import MATRIX
from ..io.spool import Spool
from ..log import logger
from ..methods.gmm.scores import Scores
from ..methods.noise.estimation import Estimate
from ..methods.noise.silence import Gaps
from ..models.gmm import Gmm
from ..models.system import System, load_system
from ..pipelines import _speaker as core
from ..pipelines._runner import Data
from ..pipelines.adaptation.stored import StoredOptions
from ..pipelines.data.layout import to_pdfs
from ..pipelines.data.sources import FeatureSource, Source
from ..pipelines.data.speakers import Speakers
from ..pipelines.front_end._noise_steps import FRONT_END_STEPS
from ..pipelines.jobs.batch import Batch, ThreadOptions
from ..pipelines.recognition import _methods, _recognition
from ..pipelines.recognition._best_steps import TUNING
from ..pipelines.recognition._feature_steps import enhance
from ..pipelines.recognition._models import Models, load_front_end
from ..pipelines.recognition.options import RECOGNITION, MethodOptions, RecognitionOptions
from ..settings import spell
from ._chains import Original
from ._front_end import Observed, Prepared
from ._hook import with_old_keywords
from ._layout import Utterance
from ._passes import Aligner

R = TypeVar("R")
Finish = Callable[[str, Scores], R]
Originals = Callable[[dict[str, Observed]], dict[str, Original]]


def _method_name(config: Config) -> str:
    """Where no model has been looked at, auto stands for the method of a delta model."""
    name = config.get(MethodOptions).method
    if name != "auto":
        return name
    return "none" if config.get(StoredOptions).any_given else "jac"


def with_method_defaults(texts: Mapping[str, str | None]) -> dict[str, str | None]:
    config = Config.parse(RECOGNITION, texts)
    name = _method_name(config)
    method = _methods.METHODS[name]
    defaults = {**method.defaults, **(method.paper_defaults if config.paper else {})}
    return {**{option: spell(value) for option, value in defaults.items()}, **texts, "method": name}


def _parse_options(cls: type[RecognitionOptions], texts: Mapping[str, str | None]) -> RecognitionOptions:
    config = Config.parse((*RECOGNITION, ThreadOptions), texts)
    return cls._of(_methods.with_method(config, _method_name(config)))


parse_options: Any = classmethod(_parse_options)


def front_end_system(system: System, gmm: str) -> System:
    return load_system(gmm) if gmm else system


class Method(abc.ABC):
    """The subclasses here name a row of the table. Any other gives `prepare` and `scores` itself."""

    _ROW: ClassVar[str] = "none"
    front: Any

    def __init__(
        self,
        stack: contextlib.ExitStack,
        system: System,
        source: Source,
        options: RecognitionOptions,
        decoder: Decoder | None,
    ) -> None:
        row = _methods.METHODS[self._ROW]
        speakers = Speakers(options.speakers.utt2spk)
        compensates = row.compensates and system.cepstral
        models = Models.load(
            stack,
            system,
            options,
            decoder,
            source,
            speakers,
            uses_front_end=row.uses_front_end,
            compensates=compensates,
        )
        data = Data(source, speakers, options.table.noise if row.uses_front_end else "", options.method.alignments)
        self._adopt(_recognition.Recognition(row, models, data, Config()))
        self.prepare()

    def _adopt(self, recognition: _recognition.Recognition) -> None:
        self._recognition = recognition
        models: Any = recognition.models
        self.system = models.system
        self.options = models.options
        self.decoder = models.searcher
        self.stored = models.stored
        self.first_gmm = models.first_gmm
        self.source = recognition.data.source
        self.speakers = recognition.data.speakers
        self.transforms: dict[str, Array] = {}
        if models.front_end:
            self.front = models.front.on(self.source, self.speakers)

    def _current(self) -> _recognition.Recognition:
        def keep(speaker: core.Speaker) -> None:
            if speaker.fmllr and self._ROW != "best":
                self.transforms[speaker.name] = speaker.fmllr.transform
            if self._recognition.on_speaker:
                self._recognition.on_speaker(speaker)

        data = dataclasses.replace(self._recognition.data, source=self.source, speakers=self.speakers)
        return dataclasses.replace(self._recognition, data=data, on_speaker=keep)

    def on(self, source: Source, speakers: Speakers) -> Method:
        other = copy.copy(self)
        vars(other).update(source=source, speakers=speakers, transforms={})
        if hasattr(self, "front"):
            other.front = self.front.on(source, speakers)
        return other

    def estimate(self, key: str, utterance: Utterance, seen: Observed) -> Estimate:
        estimate = self.front.estimate_of(key, utterance, seen)
        return self.front.refined(estimate, seen.features, self.options.method.jac_iters)

    @abc.abstractmethod
    def prepare(self) -> None: ...

    @abc.abstractmethod
    def scores(self, batch: Batch, finish: Finish[R]) -> Iterator[tuple[str, R]]: ...

    def models(self, batch: Batch, finish: Callable[[Gmm], R]) -> Iterator[tuple[str, R]]:
        raise UsageError("this method changes the features, so no model will do; use compute-likes")

    def front_end(self, compensates: bool) -> Any:
        front: Any = load_front_end(self.system, self.source, self.options, compensates)
        return front.on(self.source, self.speakers)

    @cached_property
    def aligner(self) -> Aligner:
        decoder = self.decoder
        return Aligner(
            self.system.gmm,
            self.first_gmm,
            lambda key, likelihoods: decoder.search(key, likelihoods, first=True).alignment,
            self.system.transitions.pdf_of,
            self._recognition.models.frame_weights,
            self.options.method.fmllr_update_type,
            decoder,
        )


class _FromTable(Method):
    def prepare(self) -> None:
        """The constructor has loaded all that the row needs."""

    def scores(self, batch: Batch, finish: Finish[R]) -> Iterator[tuple[str, R]]:
        recognition = self._current()
        recognition.warn_of_missing_transforms()
        return recognition.run(batch, lambda speaker, one: finish(one.key, recognition.final_scores(speaker, one)))

    def models(self, batch: Batch, finish: Callable[[Gmm], R]) -> Iterator[tuple[str, R]]:
        return self._current().adapted_models(batch, finish)

    def _after(self, steps: Any, batch: Batch, finish: Callable[[core.Utterance], R]) -> Iterator[tuple[str, R]]:
        recognition = self._current()
        recognition = dataclasses.replace(recognition, method=dataclasses.replace(recognition.method, steps=steps))
        return recognition.run(batch, lambda _, utterance: finish(utterance))


class Uncompensated(_FromTable):
    def statics(self, batch: Batch) -> Iterator[tuple[str, Array]]:
        return self._after((), batch, lambda utterance: utterance.matrix)


class Fvts(Uncompensated):
    _ROW = "fvts"

    def statics(self, batch: Batch) -> Iterator[tuple[str, Array]]:
        shift = self.front.shift
        return self._after((*FRONT_END_STEPS, enhance), batch, lambda one: (one.enhanced - shift).astype(np.float32))


class Jac(_FromTable):
    _ROW = "jac"

    def estimate(self, key: str, utterance: Utterance, seen: Observed) -> Estimate:
        return seen.estimate if isinstance(seen, Prepared) else super().estimate(key, utterance, seen)

    def refined(self, key: str, utterance: Utterance, seen: Observed, clean: Gmm) -> Estimate:
        return self.estimate(key, utterance, seen)


class Mvts(Jac):
    _ROW = "mvts"

    def refined(self, key: str, utterance: Utterance, seen: Observed, clean: Gmm) -> Estimate:
        options = self.options.method
        estimate = self.estimate(key, utterance, seen)
        if options.alignments:
            pdfs = to_pdfs(self.system, utterance.alignment, len(utterance.features))
            pdfs = seen.gaps.cut_labels(pdfs) if seen.gaps else pdfs
        elif estimate.environment.noise_weight:
            scores = self.front.distortion.scores(clean, estimate.environment, seen.features)
            pdfs = to_pdfs(self.system, self.decoder.search(key, scores, first=True).alignment, len(seen.features))
        else:
            return estimate
        return self.front.estimator.refine(estimate, clean, seen.features, pdfs, options.mvts_iters)


class Best(_FromTable):
    _ROW = "best"


METHODS: dict[str, type[Method]] = {
    "auto": Jac,
    "none": Uncompensated,
    "fvts": Fvts,
    "jac": Jac,
    "lsi": Jac,
    "mvts": Mvts,
    "best": Best,
}


@with_old_keywords
class Recognition:
    def __init__(
        self,
        stack: contextlib.ExitStack,
        system: System,
        features: Source,
        options: RecognitionOptions,
        decoder: Decoder | None = None,
    ) -> None:
        self.system = system
        _ = system.transitions  # refuses a bare GMM
        if options.method.adapts_model:
            system.require_cepstral()
        options.check(decoder is not None)
        self.method = METHODS[options.method.method](stack, system, features, options, decoder)

    def on(self, source: Source, speakers: Speakers) -> Recognition:
        other = copy.copy(self)
        other.method = self.method.on(source, speakers)
        return other

    def models(self, batch: Batch, finish: Callable[[Gmm], R]) -> Iterator[tuple[str, R]]:
        return self.method.models(batch, finish)

    def scores(self, batch: Batch, finish: Finish[R]) -> Iterator[tuple[str, R]]:
        silence = silent_frame(self.system)

        def whole(key: str, scores: Scores) -> R:
            return finish(key, scores.with_rows(scores.gaps.in_pauses, silence) if scores.gaps else scores)

        return self.method.scores(batch, whole)

    def likelihoods(self, batch: Batch, finish: Callable[[str, Floats], R]) -> Iterator[tuple[str, R]]:
        return self.scores(batch, lambda key, scores: finish(key, scores.whole()))

    def hypotheses(self, batch: Batch) -> Iterator[tuple[str, Hypothesis]]:
        decoder = self.method.decoder
        return self.method.scores(batch, lambda key, scores: decoder.recognise(key, scores, batch.ahead).hypothesis)


def as_released(recognition: _recognition.Recognition) -> Recognition:
    """The core's, in the old form."""
    kind = METHODS[recognition.models.options.method.method]
    old = Recognition.__new__(Recognition)
    old.system = recognition.models.system
    old.method = kind.__new__(kind)
    old.method._adopt(recognition)
    return old


class Quiet(Batch):
    def skip(self, key: str, reason: object) -> None:
        logger.debug(f"{key}: its original audio is not used: {reason}")


def same_frames(first: Gaps | None, second: Gaps | None) -> bool:
    return np.array_equal(first.silent, second.silent) if first and second else not (first or second)


@dataclass(frozen=True, eq=False)
class Streams:
    denoised: FeatureSource
    original: FeatureSource

    @classmethod
    def of(cls, stack: contextlib.ExitStack, source: Source, batch: Batch) -> Streams | None:
        if isinstance(source, str) or not source.read_pairs:
            return None
        after = stack.enter_context(Spool(MATRIX))
        before = stack.enter_context(Spool(MATRIX))
        for key, (denoised, original) in source.read_pairs(batch):
            after.add(key, denoised)
            if source.denoised.get(key):
                before.add(key, original)
        return cls(
            FeatureSource(source.name, lambda _: after.items(), source.denoised, speechless=source.speechless),
            FeatureSource(source.name, lambda _: before.items(), source.denoised, speechless=source.speechless),
        )

    def share(self, key: str) -> float:
        return TUNING.original_scores * self.denoised.denoised.get(key, 0)
