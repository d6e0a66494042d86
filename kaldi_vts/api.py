"""Enhancer, Compensator and Recogniser: what the commands do, for Python programs."""

import contextlib
import dataclasses
import numbers
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, NoReturn, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from ._config import Config
from .arrays import Array, Floats
from .decoding._result import Result
from .errors import FormatError, UsageError, UtteranceError
from .io._sound_files import float_scale
from .io.audio import AUDIO, FULL_SCALE, Audio
from .io.objects import read_object
from .methods.noise.estimation import NoiseOptions
from .models.gmm import Gmm
from .pipelines._runner import Data
from .pipelines.data._resolve import IN_MEMORY, from_audio
from .pipelines.data.sources import FeatureSource
from .pipelines.data.speakers import _UNNAMED, Speakers
from .pipelines.front_end._enhancer import ENHANCEMENT, Enhancement
from .pipelines.front_end.options import FeatureOptions
from .pipelines.jobs.batch import Batch, ThreadOptions
from .pipelines.jobs.blas import one_blas_thread
from .pipelines.recognition._recognition import Recognition
from .pipelines.recognition.options import RECOGNITION, FmllrOutputOptions, GraphOptions
from .settings import Settings, check_options, with_preset

C = TypeVar("C", bound="_Component")
R = TypeVar("R")
Name = str | os.PathLike[str]
Given = ArrayLike | Name | tuple[ArrayLike, int]  # an utterance

_MAX_CHANNELS = 64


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


def _in_memory(given: Mapping[Any, object], options: FeatureOptions, detect_speech: bool = True) -> FeatureSource:
    if options.denoiser or any(map(_is_audio, given.values())):
        recordings = [(str(key), _audio(key, audio)) for key, audio in given.items()]
        return from_audio(IN_MEMORY, lambda _: recordings, options, detect_speech)
    table = [(str(key), _matrix(key, matrix)) for key, matrix in given.items()]
    return FeatureSource(IN_MEMORY, lambda _: table)


def _absolute(path: str) -> str:
    return os.path.abspath(path) if path and os.path.exists(path) else path


def _reopened(kind: type[C], model: str, features: str, config: Config, graph: str) -> C:
    component = kind.__new__(kind)
    component._open(model, features, config, graph)
    return component


class _Component:
    """Keywords are the options of a command. A call takes one utterance, a dict of one speaker's, or a data directory.

    An utterance is a matrix of features, or audio: a file's name, or samples and their rate.
    """

    OPTIONS: ClassVar[tuple[type[Settings], ...]]

    def _begin(self, model: Name, options: Mapping[str, object], graph: str = "") -> None:
        texts: dict[str, str | None] = {
            name: os.fspath(value) if isinstance(value, os.PathLike) else str(value)
            for name, value in options.items()
            if value is not None
        }
        kinds = *with_preset(self.OPTIONS), ThreadOptions
        check_options(kinds, texts)
        self._open(os.fspath(model), IN_MEMORY, Config.parse(kinds, texts), graph)

    @one_blas_thread()
    def _open(self, model: str, features: str, config: Config, graph: str) -> None:
        self._data, self._config = self._load(model, features, config, graph)
        # A copy may be made in another folder, so it is given whole paths.
        files = {field.name for kind in self.OPTIONS for field in dataclasses.fields(kind) if field.default == ""}
        given = {name: _absolute(str(value)) if name in files else value for name, value in config.given.items()}
        found = {"mfcc_config": _absolute(self._config.get(FeatureOptions).mfcc_config)}
        self._arguments = _absolute(model), features, Config(given, found, config.paper), _absolute(graph)

    def _load(self, model: str, features: str, config: Config, graph: str) -> tuple[Data, Config]:
        """Returns the data that `features` names, and the resolved config."""
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy reads the files again."""
        return _reopened, (type(self), *self._arguments)

    @one_blas_thread()
    def _apply(self: C, run: Callable[[C, Data, Batch], Iterator[tuple[str, R]]], features: object) -> Any:
        threads = self._config.get(ThreadOptions).num_threads
        if isinstance(features, (str, os.PathLike)) and os.path.isdir(features):
            model, _, config, graph = self._arguments
            unresolved = dataclasses.replace(config, found={})  # a data directory may say more
            whole = _reopened(type(self), model, os.fspath(features), unresolved, graph)
            return dict(run(whole, whole._data, Batch(threads)))
        if isinstance(features, Mapping):
            given = features
            speakers = self._data.speakers or Speakers("the call", dict.fromkeys(map(str, given), _UNNAMED))
        else:
            given = {"utterance": features}
            speakers = Speakers()
        if not given:
            return {}
        source = _in_memory(given, self._config.get(FeatureOptions), self._config.get(NoiseOptions).detect_speech)
        data = dataclasses.replace(self._data, source=source, speakers=speakers)
        results = [result for _, result in run(self, data, _Strict(threads))]
        return dict(zip(given, results, strict=True)) if isinstance(features, Mapping) else results[0]


class Enhancer(_Component):
    """Cleans noisy features, as enhance-feats does. `gmm` is a GMM, a final.mdl or its folder."""

    OPTIONS = ENHANCEMENT

    def __init__(self, gmm: Name, **options: object) -> None:
        self._begin(gmm, options)

    def _load(self, model: str, features: str, config: Config, graph: str) -> tuple[Data, Config]:
        self._enhancement = Enhancement.open(model, features, config)
        return self._enhancement.data, self._enhancement.config

    @overload
    def __call__(self, features: Mapping[str, Given]) -> dict[str, Floats]: ...
    @overload
    def __call__(self, features: Name) -> Any: ...
    @overload
    def __call__(self, features: Given) -> Floats: ...
    def __call__(self, features: object) -> Any:
        """Frames x cepstra, in and out. Under `with_deltas`, the result has all the columns of the GMM."""
        return self._apply(lambda own, data, batch: own._enhancement.on(data).features(batch, np.asarray), features)


class Compensator(_Component):
    """Fits an acoustic model to each utterance's noise, as compute-likes and adapt-model do."""

    OPTIONS = (*(kind for kind in RECOGNITION if kind is not FmllrOutputOptions), GraphOptions)

    def __init__(self, model: Name, **options: object) -> None:
        self._begin(model, options)

    def _load(self, model: str, features: str, config: Config, graph: str) -> tuple[Data, Config]:
        with contextlib.ExitStack() as stack:
            self._recognition = Recognition.open(
                stack, model, features, config, graph or config.get(GraphOptions).graph
            )
            self._stack = stack.pop_all()
        return self._recognition.data, self._recognition.config

    def _run(self, run: Callable[[Recognition, Batch], Iterator[tuple[str, R]]], features: object) -> Any:
        return self._apply(lambda own, data, batch: run(own._recognition.on(data), batch), features)

    def likelihoods(self, features: Given | Mapping[str, Given]) -> Any:
        """Frames x pdfs."""
        return self._run(lambda own, batch: own.likelihoods(batch, lambda _, scores: scores.whole()), features)

    def model(self, features: Given | Mapping[str, Given]) -> Gmm | dict[str, Gmm]:
        """It takes features with deltas and without mean normalisation."""
        return self._run(lambda own, batch: own.adapted_models(batch, lambda gmm: gmm), features)

    def __enter__(self: C) -> C:
        return self

    def __exit__(self, *_: object) -> None:
        """Frees its temporary files at once; without a `with` block they go when it does."""
        self._stack.close()


class Recogniser(Compensator):
    """From audio or features to words, as decode does."""

    OPTIONS = Compensator.OPTIONS[:-1]

    def __init__(self, model: Name, graph: Name, **options: object) -> None:
        self._begin(model, options, os.fspath(graph) or ".")

    @overload
    def recognise(self, features: Mapping[str, Given]) -> dict[str, Result]: ...
    @overload
    def recognise(self, features: Name) -> Any: ...
    @overload
    def recognise(self, features: Given) -> Result: ...
    def recognise(self, features: object) -> Any:
        """The `Result` of one utterance, or a dict of them for a dict or a data directory.

        >>> result = Recogniser("exp/tri1", "exp/tri1/graph").recognise("seven.wav")
        >>> result.text, result.words[0].start
        """
        return self._run(Recognition.results, features)

    @overload
    def __call__(self, features: Mapping[str, Given]) -> dict[str, list[str]]: ...
    @overload
    def __call__(self, features: Name) -> Any: ...
    @overload
    def __call__(self, features: Given) -> list[str]: ...
    def __call__(self, features: object) -> Any:
        """Only the words, as a list."""
        found = self._run(Recognition.results, features)
        if isinstance(found, dict):
            return {key: result.hypothesis.words for key, result in found.items()}
        return found.hypothesis.words
