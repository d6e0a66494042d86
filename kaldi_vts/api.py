"""Enhancer, Compensator and Recogniser. The commands are loops over the same objects."""

import contextlib
import dataclasses
import numbers
import os
from collections.abc import Callable, Iterator, Mapping, Set
from typing import Any, ClassVar, NoReturn, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, Floats
from .decoding.decoder import Decoder, SearchOptions
from .errors import FormatError, UsageError, UtteranceError
from .io._sound_files import float_scale
from .io.audio import AUDIO, FULL_SCALE, Audio
from .io.objects import read_object
from .methods.noise.enhancement import EnhanceOptions
from .methods.noise.online import OnlineOptions
from .models.gmm import Gmm
from .pipelines.data.front_door import IN_MEMORY, Texts, from_audio, open_system
from .pipelines.data.layout import Utterance
from .pipelines.data.sources import FeatureSource, Source
from .pipelines.data.speakers import SpeakerOptions, Speakers
from .pipelines.front_end.front_end import FrontEnd, Heard
from .pipelines.front_end.options import (
    FRONT_END,
    DistortionOptions,
    EnhancerOptions,
    FeatureOptions,
    NeuralOptions,
    NoiseTableOptions,
)
from .pipelines.front_end.streaming import enhance_online
from .pipelines.jobs.batch import Batch, ThreadOptions
from .pipelines.jobs.blas import one_blas_thread
from .pipelines.recognition._auto import choose_method
from .pipelines.recognition.options import (
    RECOGNITION,
    FmllrOutputOptions,
    GraphOptions,
    RecognitionOptions,
    with_method_defaults,
)
from .pipelines.recognition.recognition import Recognition
from .settings import Settings, check_options, option, with_preset

C = TypeVar("C", bound="_Component")
R = TypeVar("R")
Name = str | os.PathLike[str]
Given = ArrayLike | Name | tuple[ArrayLike, int]  # an utterance

_MAX_CHANNELS = 64


@dataclasses.dataclass(frozen=True)
class _OutputOptions(Settings):
    with_deltas: bool = option(False, "write the corrected statics and deltas side by side, and fit nothing to them")


class _Strict(Batch):
    def skip(self, key: str, reason: object) -> NoReturn:
        raise UtteranceError(f"{key}: {reason}")


def _matrix(key: str, features: object) -> Array:
    try:
        matrix = np.asarray(features).astype(np.float32, casting="same_kind", copy=False)
    except (TypeError, ValueError, RuntimeError) as error:
        raise UsageError(f"{key}: these features are not an array of numbers on the CPU ({error})") from None
    if matrix.ndim == 1:
        raise UsageError(
            f"{key}: give features as frames x cepstra, not shape {matrix.shape}; audio is (samples, rate)"
        )
    if matrix.ndim != 2:
        raise UsageError(f"{key}: the features have shape {matrix.shape}; give frames x cepstra, or a dict of those")
    return matrix


def _is_audio(given: object) -> bool:
    pair = isinstance(given, tuple) and len(given) == 2 and any(isinstance(part, numbers.Real) for part in given)
    return pair or isinstance(given, (str, os.PathLike))


def _audio(key: str, given: Any) -> Audio:
    """A file's name, or samples and their rate. Floats have a full scale of 1, and whole numbers of 16 or 32 bits."""
    if not _is_audio(given):
        raise UsageError(f"{key}: a denoiser, or a dict with other audio, needs a file's name or (samples, rate) here")
    if not isinstance(given, tuple):
        try:
            return read_object(os.fspath(given), AUDIO)
        except FormatError as error:
            raise FormatError(f"{key}: a name stands for audio, and features come as arrays; {error}") from None
    if not isinstance(given[1], numbers.Real):
        raise UsageError(f"{key}: the rate comes first here, as scipy.io.wavfile.read gives it; give (samples, rate)")
    samples, rate = np.asarray(given[0]), float(given[1])
    if samples.ndim == 2 and 0 < len(samples) < samples.shape[1] > _MAX_CHANNELS:
        raise UsageError(
            f"{key}: the samples have shape {samples.shape}, with the channels first, as torchaudio and librosa give "
            "them; give (samples.T, rate)"
        )
    if samples.dtype.kind not in "if" or samples.ndim not in (1, 2) or not 1000 <= rate <= 384000:
        raise UsageError(f"{key}: give audio as signed samples, with a column for each channel, and their rate in Hz")
    peak = float(np.abs(samples.astype(float)).max(initial=0))
    scale = float_scale(peak)
    if samples.dtype.kind == "i":
        scale = 2.0**-16 if peak > FULL_SCALE else 1
    columns = samples[:, None] if samples.ndim == 1 else samples
    return Audio(columns.astype(np.float32) * np.float32(scale), round(rate))


def _in_memory(given: Mapping[Any, object], options: FeatureOptions) -> FeatureSource:
    if options.denoiser or any(map(_is_audio, given.values())):
        recordings = [(str(key), _audio(key, audio)) for key, audio in given.items()]
        return from_audio(IN_MEMORY, lambda _: recordings, options)
    table = [(str(key), _matrix(key, matrix)) for key, matrix in given.items()]
    return FeatureSource(IN_MEMORY, lambda _: table)


def _absolute(text: str | None) -> str | None:
    return os.path.abspath(text) if text and os.path.exists(text) else text


class _Component:
    """Keywords are the options of a command. A call takes one utterance, a dict of one speaker's, or a data directory.

    An utterance is a matrix of features, or audio: a file's name, or samples and their rate.
    """

    OPTIONS: ClassVar[tuple[type[Settings], ...]]
    _arguments: tuple[Any, ...]  # of `for_table`, which make a copy
    _found: Set[str] = frozenset()  # the options that the user left unsaid, which a data directory may decide anew

    @one_blas_thread()
    def _begin(self, model: Name, options: Mapping[str, object], *more: str) -> None:
        texts: Texts = {
            name: os.fspath(value) if isinstance(value, os.PathLike) else str(value)
            for name, value in options.items()
            if value is not None
        }
        kinds = *with_preset(self.OPTIONS), ThreadOptions
        check_options(kinds, texts)
        given = set(texts)
        self._open(os.fspath(model), IN_MEMORY, texts, *more)
        fields = (field for kind in kinds for field in dataclasses.fields(kind))
        files = {field.name for field in fields if field.default == "" and field.name in texts}
        moved = {name: _absolute(text) if name in files else text for name, text in texts.items()}
        self._found = set(texts) - given
        self._arguments = _absolute(os.fspath(model)), IN_MEMORY, moved, *map(_absolute, more)

    def _open(self, model: str, features: str, texts: Texts, *more: str) -> None:
        self._system, self._source = open_system(model, features, texts)
        self._texts, self._speakers = texts, Speakers(SpeakerOptions.parse(texts).utt2spk)
        self._arguments = model, features, texts, *more

    @classmethod
    @one_blas_thread()
    def for_table(cls: type[C], model: str, features: str, texts: Texts, *more: str) -> C:
        """With an rspecifier or a data directory as its input, and options as a command line spells them."""
        component = cls.__new__(cls)
        component._open(model, features, texts, *more)
        return component

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy reads the files again."""
        return self.for_table, self._arguments, {"_found": self._found}

    @one_blas_thread()
    def _apply(self: C, run: Callable[[C, Source, Speakers, Batch], Iterator[tuple[str, R]]], features: object) -> Any:
        threads = ThreadOptions.parse(self._texts).num_threads
        if isinstance(features, (str, os.PathLike)) and os.path.isdir(features):
            model, _, texts, *more = self._arguments
            said = {name: text for name, text in texts.items() if name not in self._found}
            whole = self.for_table(model, os.fspath(features), said, *more)
            return dict(run(whole, whole._source, whole._speakers, Batch(threads)))
        several = isinstance(features, Mapping)
        given = features if isinstance(features, Mapping) else {"utterance": features}
        speakers = self._speakers or Speakers("the call", dict.fromkeys(map(str, given), "speaker"))
        found = (
            run(
                self,
                _in_memory(given, FeatureOptions.parse(self._texts)),
                speakers if several else Speakers(),
                _Strict(threads),
            )
            if given
            else ()
        )
        results = [result for _, result in found]
        return dict(zip(given, results, strict=True)) if several else results[0]


class Enhancer(_Component):
    """Cleans noisy features, as enhance-feats does. `gmm` is a GMM, a final.mdl or its folder."""

    OPTIONS = (
        EnhanceOptions,
        EnhancerOptions,
        _OutputOptions,
        NeuralOptions,
        OnlineOptions,
        *FRONT_END,
        NoiseTableOptions,
    )

    def __init__(self, gmm: Name, **options: object) -> None:
        self._begin(gmm, options)

    def _open(self, model: str, features: str, texts: Texts, *more: str) -> None:
        DistortionOptions.parse(texts).check_method(EnhancerOptions.parse(texts).method)
        super()._open(model, features, texts)
        self._front, self._options = FrontEnd.of(self._system, self._source, texts), EnhanceOptions.parse(texts)
        self._online = OnlineOptions.parse(texts) if EnhancerOptions.parse(texts).online else None
        self._neural = NeuralOptions.parse(texts)
        if self._neural.neural:
            self._front.detects_speech = False  # its gains never lift the noise
        if self._online and self._neural.neural:
            raise UsageError("--neural looks at later frames, so it cannot be --online; drop one")
        self._with_deltas = _OutputOptions.parse(texts).with_deltas
        statics_only = {
            "--online": self._online is not None,
            "--neural": self._neural.neural,
            "--fbank-config": self._front.layout.dct is not None,
            "--correct-deltas=false": not self._options.correct_deltas,
        }
        for name, given in statics_only.items():
            if given and self._with_deltas:
                raise UsageError(f"{name} gives no corrected deltas; drop --with-deltas, and add deltas to the output")

    def _stream(self, front: FrontEnd, batch: Batch, finish: Callable[[Floats], R]) -> Iterator[tuple[str, R]]:
        def limited(key: str, utterance: Utterance) -> R:
            statics = front.limited(key, utterance, self._options, self._neural.rule)
            return finish(front.layout.like(utterance.features, statics))

        def enhanced(key: str, heard: Heard) -> R:
            result = front.enhance_heard(key, heard, self._options, True, self._with_deltas)
            return finish(result if self._with_deltas else front.layout.like(heard.given, result))

        if self._online:
            return ((key, finish(x)) for key, x in enhance_online(front, self._online, self._options, batch))
        if self._neural.neural:
            return batch.map(limited, front.utterances(batch))
        return batch.map_in_turn(front.hear, enhanced, front.utterances(batch))

    def stream(self, batch: Batch, finish: Callable[[Floats], R]) -> Iterator[tuple[str, R]]:
        """Over the input of `for_table`. `finish` runs on the worker threads."""
        return self._stream(self._front, batch, finish)

    @overload
    def __call__(self, features: Mapping[str, Given]) -> dict[str, Floats]: ...
    @overload
    def __call__(self, features: Name) -> Any: ...
    @overload
    def __call__(self, features: Given) -> Floats: ...
    def __call__(self, features: object) -> Any:
        """Frames x cepstra, in and out. Under `with_deltas`, the result has all the columns of the GMM."""
        return self._apply(
            lambda own, source, who, batch: own._stream(own._front.on(source, who), batch, np.asarray), features
        )


class Compensator(_Component):
    """Fits an acoustic model to each utterance's noise, as compute-likes and adapt-model do."""

    OPTIONS = (*(kind for kind in RECOGNITION if kind is not FmllrOutputOptions), GraphOptions)

    def __init__(self, model: Name, **options: object) -> None:
        self._begin(model, options)

    def _open(self, model: str, features: str, texts: Texts, *more: str) -> None:
        """`more` is the graph, and for aligning, the transcripts and the word for unknown ones."""
        super()._open(model, features, texts, *more)
        graph, *aligning = more or [GraphOptions.parse(texts).graph]
        method, graph = choose_method(self._system, texts, graph)
        texts = {**texts, "method": method}
        if method != "none" and (any(aligning) or texts.get("alignments")):
            texts.setdefault("detect_speech", "false")  # the user knows that there are words
        system, options = self._system, RecognitionOptions.parse(texts)
        if options.method.alignment_model:
            system = dataclasses.replace(system, alignment_model=options.method.alignment_model)
        search = SearchOptions.parse(with_method_defaults(texts))
        with contextlib.ExitStack() as stack:
            decoder = None
            if graph:
                spare = options.threads.num_threads > 1
                decoder = stack.enter_context(Decoder(graph, system, search, 1, *aligning, background=spare))
            self.recognition = Recognition(stack, system, self._source, options, decoder)
            if decoder:
                decoder.wait()
            self._stack = stack.pop_all()

    def _run(self, name: str, features: object, *finish: Callable[..., object]) -> Any:
        return self._apply(
            lambda own, source, who, batch: getattr(own.recognition.on(source, who), name)(batch, *finish), features
        )

    def likelihoods(self, features: Given | Mapping[str, Given]) -> Any:
        """Frames x pdfs."""
        return self._run("likelihoods", features, lambda _, likelihoods: likelihoods)

    def model(self, features: Given | Mapping[str, Given]) -> Gmm | dict[str, Gmm]:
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
    def __call__(self, features: Mapping[str, Given]) -> dict[str, list[str]]: ...
    @overload
    def __call__(self, features: Name) -> Any: ...
    @overload
    def __call__(self, features: Given) -> list[str]: ...
    def __call__(self, features: object) -> Any:
        found = self._run("hypotheses", features)
        return {key: one.words for key, one in found.items()} if isinstance(found, dict) else found.words
