"""Enhancer, Compensator and Recogniser. The commands are loops over the same objects."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, NoReturn, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, Floats
from .decoding.decoder import Decoder, SearchOptions
from .errors import UsageError, UtteranceError
from .methods.noise.enhancement import EnhanceOptions
from .methods.noise.online import OnlineOptions
from .models.gmm import Gmm
from .pipelines.data.front_door import IN_MEMORY, Texts, open_system
from .pipelines.data.layout import Utterance
from .pipelines.data.sources import FeatureSource
from .pipelines.data.speakers import SpeakerOptions, Speakers
from .pipelines.front_end.front_end import FrontEnd
from .pipelines.front_end.options import FRONT_END, DistortionOptions, EnhancerOptions, NoiseTableOptions
from .pipelines.front_end.streaming import enhance_online
from .pipelines.jobs.batch import Batch
from .pipelines.recognition.options import (
    RECOGNITION,
    FmllrOutputOptions,
    GraphOptions,
    RecognitionOptions,
    with_method_defaults,
)
from .pipelines.recognition.recognition import Recognition
from .settings import Settings, check_options, option

C = TypeVar("C", bound="_Component")
R = TypeVar("R")
Name = str | os.PathLike[str]


@dataclasses.dataclass(frozen=True)
class _ThreadOptions(Settings):
    num_threads: int = option(1, "utterances of one call that are worked on at once", low=1, high=1024)


class _Strict(Batch):
    def skip(self, key: str, reason: object) -> NoReturn:
        raise UtteranceError(f"{key}: {reason}")


def _matrix(key: str, features: object) -> Array:
    try:
        matrix = np.asarray(features).astype(np.float32, casting="same_kind", copy=False)
    except (TypeError, ValueError, RuntimeError) as error:
        raise UsageError(f"{key}: these features are not an array of numbers on the CPU ({error})") from None
    if matrix.ndim != 2:
        raise UsageError(f"{key}: the features have shape {matrix.shape}; give frames x cepstra, or a dict of those")
    return matrix


def _absolute(text: str | None) -> str | None:
    return os.path.abspath(text) if text and os.path.exists(text) else text


class _Component:
    """Keywords are the options of a command. A call takes one matrix, or a dict of one speaker's."""

    OPTIONS: ClassVar[tuple[type[Settings], ...]]
    _arguments: tuple[object, ...]  # of `for_table`, which make a copy

    def _begin(self, model: Name, options: Mapping[str, object], *more: str) -> None:
        texts: Texts = {
            name: os.fspath(value) if isinstance(value, os.PathLike) else str(value)
            for name, value in options.items()
            if value is not None
        }
        kinds = *self.OPTIONS, _ThreadOptions
        check_options(kinds, texts)
        self._open(os.fspath(model), IN_MEMORY, texts, *more)
        fields = (field for kind in kinds for field in dataclasses.fields(kind))
        files = {field.name for field in fields if field.default == "" and field.name in texts}
        moved = {name: _absolute(text) if name in files else text for name, text in texts.items()}
        self._arguments = _absolute(os.fspath(model)), IN_MEMORY, moved, *map(_absolute, more)

    def _open(self, model: str, features: str, texts: Texts, *more: str) -> None:
        self._system, self._source = open_system(model, features, texts)
        self._texts, self._speakers = texts, Speakers(SpeakerOptions.parse(texts).utt2spk)
        self._arguments = model, features, texts, *more

    @classmethod
    def for_table(cls: type[C], model: str, features: str, texts: Texts, *more: str) -> C:
        """With an rspecifier or a data directory as its input, and options as a command line spells them."""
        component = cls.__new__(cls)
        component._open(model, features, texts, *more)
        return component

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy reads the files again."""
        return self.for_table, self._arguments

    def _apply(self, run: Callable[[FeatureSource, Speakers, Batch], Iterator[tuple[str, R]]], features: object) -> Any:
        several = isinstance(features, Mapping)
        given = features if isinstance(features, Mapping) else {"utterance": features}
        table = [(str(key), _matrix(key, matrix)) for key, matrix in given.items()]
        speakers = (
            self._speakers or Speakers("the call", {key: "speaker" for key, _ in table}) if several else Speakers()
        )
        batch = _Strict(_ThreadOptions.parse(self._texts).num_threads)
        results = (
            [result for _, result in run(FeatureSource(IN_MEMORY, lambda _: table), speakers, batch)] if table else []
        )
        return dict(zip(given, results, strict=True)) if several else results[0]


class Enhancer(_Component):
    """Cleans noisy features, as enhance-feats does. `gmm` is a GMM, a final.mdl or its folder."""

    OPTIONS = (EnhanceOptions, EnhancerOptions, OnlineOptions, *FRONT_END, NoiseTableOptions)

    def __init__(self, gmm: Name, **options: object) -> None:
        self._begin(gmm, options)

    def _open(self, model: str, features: str, texts: Texts, *more: str) -> None:
        DistortionOptions.parse(texts).check_method(EnhancerOptions.parse(texts).method)
        super()._open(model, features, texts)
        self._front, self._options = FrontEnd.of(self._system, self._source, texts), EnhanceOptions.parse(texts)
        self._online = OnlineOptions.parse(texts) if EnhancerOptions.parse(texts).online else None

    def _stream(self, front: FrontEnd, batch: Batch, finish: Callable[[Floats], R]) -> Iterator[tuple[str, R]]:
        def job(key: str, utterance: Utterance) -> R:
            return finish(front.layout.like(utterance.features, front.enhance(key, utterance, self._options, True)))

        if self._online:
            return ((key, finish(x)) for key, x in enhance_online(front, self._online, self._options, batch))
        return batch.map(job, front.utterances(batch))

    def stream(self, batch: Batch, finish: Callable[[Floats], R]) -> Iterator[tuple[str, R]]:
        """Over the input of `for_table`. `finish` runs on the worker threads."""
        return self._stream(self._front, batch, finish)

    @overload
    def __call__(self, features: Mapping[str, ArrayLike]) -> dict[str, Floats]: ...
    @overload
    def __call__(self, features: ArrayLike) -> Floats: ...
    def __call__(self, features: object) -> Any:
        """Frames x cepstra, in and out."""
        return self._apply(
            lambda source, who, batch: self._stream(self._front.on(source, who), batch, np.asarray), features
        )


class Compensator(_Component):
    """Fits an acoustic model to each utterance's noise, as compute-likes and adapt-model do."""

    OPTIONS = (*(kind for kind in RECOGNITION if kind is not FmllrOutputOptions), GraphOptions)

    def __init__(self, model: Name, **options: object) -> None:
        self._begin(model, options)

    def _open(self, model: str, features: str, texts: Texts, *more: str) -> None:
        """`more` is the graph, and for aligning, the transcripts and the word for unknown ones."""
        super()._open(model, features, texts, *more)
        system, options = self._system, RecognitionOptions.parse(texts)
        if options.method.alignment_model:
            system = dataclasses.replace(system, alignment_model=options.method.alignment_model)
        search = SearchOptions.parse(with_method_defaults(texts))
        graph, *aligning = more or [GraphOptions.parse(texts).graph]
        with contextlib.ExitStack() as stack:
            decoder = stack.enter_context(Decoder(graph, system, search, 1, *aligning)) if graph else None
            self.recognition = Recognition(stack, system, self._source, options, decoder)
            self._stack = stack.pop_all()

    def _run(self, name: str, features: object, *finish: Callable[..., object]) -> Any:
        return self._apply(
            lambda source, who, batch: getattr(self.recognition.on(source, who), name)(batch, *finish), features
        )

    def likelihoods(self, features: ArrayLike | Mapping[str, ArrayLike]) -> Any:
        """Frames x pdfs."""
        return self._run("likelihoods", features, lambda _, likelihoods: likelihoods)

    def model(self, features: ArrayLike | Mapping[str, ArrayLike]) -> Gmm | dict[str, Gmm]:
        """It takes features with deltas and without mean normalisation."""
        return self._run("models", features, lambda gmm: gmm)

    def __enter__(self: C) -> C:
        return self

    def __exit__(self, *_: object) -> None:
        """Frees its temporary files at once; without a `with` block they go when it does."""
        self._stack.close()


class Recogniser(Compensator):
    """From features to words, as decode does."""

    OPTIONS = Compensator.OPTIONS[:-1]

    def __init__(self, model: Name, graph: Name, **options: object) -> None:
        self._begin(model, options, os.fspath(graph) or ".")

    @overload
    def __call__(self, features: Mapping[str, ArrayLike]) -> dict[str, list[str]]: ...
    @overload
    def __call__(self, features: ArrayLike) -> list[str]: ...
    def __call__(self, features: object) -> Any:
        found = self._run("hypotheses", features)
        return {key: one.words for key, one in found.items()} if isinstance(found, dict) else found.words
