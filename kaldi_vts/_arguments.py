"""Python's arguments as the core takes them.

Models, and dicts other than that of the utterances, are written to a temporary folder as Kaldi's files. So the same
readers check them, and they give the same results, as the files that they would be saved to.
"""

import contextlib
import numbers
import os
import pathlib
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ._config import Config
from .arrays import Array
from .decoding._result import Result
from .errors import FormatError, KaldiVtsError, UsageError, UtteranceError
from .io._sound_files import float_scale
from .io.audio import AUDIO, FULL_SCALE, Audio
from .io.objects import INTEGERS, MATRIX, POSTERIOR, WORDS, Codec, Posterior, read_object, write_object
from .io.specifiers import is_specifier
from .io.writer import write_table
from .models._profile import PROFILE, SpeakerProfile
from .models.gmm import AM_DIAG_GMM, DIAG_GMM, Gmm
from .models.mean_transforms import MEAN_TRANSFORMS, MeanTransforms, RegressionPrior
from .models.saving import TrainedModel
from .models.splines import Splines
from .pipelines.adaptation.stored import _EVERYONE
from .pipelines.data._feature_options import FeatureOptions
from .pipelines.data._resolve import IN_MEMORY, from_audio
from .pipelines.data.sources import FeatureSource
from .pipelines.jobs.batch import Batch, ThreadOptions
from .settings import Settings, check_options, with_preset

Name = str | os.PathLike[str]
Given = ArrayLike | Name | tuple[ArrayLike, int]  # an utterance: frames x cepstra, an audio file, or (samples, rate)
Data = Name | Mapping[str, Given]  # a data directory, an rspecifier, or utterances by key
ModelLike = Name | TrainedModel | Gmm
Labels = Name | Mapping[str, str]  # a table such as utt2spk
Groups = Name | Mapping[str, Sequence[str]]  # a table such as spk2utt
Arrays = Name | Mapping[str, ArrayLike]  # an rspecifier, an archive, or arrays by key
Alignments = Name | Mapping[str, ArrayLike | Result]  # a transition-id for each frame, or a Result that has them
Posteriors = Name | Mapping[str, Posterior]
Mllr = Name | Mapping[str, MeanTransforms] | MeanTransforms  # by speaker, or the same for every utterance

_MAX_CHANNELS = 64

# The options that name a table of Kaldi's objects: how to write one, and what a dict has to hold.
_TABLES: dict[str, tuple[Codec[Any], type, str]] = {
    "alignments": (INTEGERS, np.ndarray, "a whole number for each frame"),
    "competitors": (POSTERIOR, Posterior, "a Posterior"),
    "env_transforms": (MATRIX, np.ndarray, "a matrix"),
    "mllr": (MEAN_TRANSFORMS, MeanTransforms, "a speaker's transforms from est_lr"),
    "models": (AM_DIAG_GMM, Gmm, "a Gmm"),
    "noise": (MATRIX, np.ndarray, "a matrix"),
    "posteriors": (POSTERIOR, Posterior, "a Posterior"),
    "profiles": (PROFILE, SpeakerProfile, "a SpeakerProfile"),
    "transforms": (MATRIX, np.ndarray, "a matrix"),
}
_TEXT_TABLES = ("spk2utt", "utt2env", "utt2spk", "utt2transform")


class StrictBatch(Batch):
    """Raises for an utterance that a command would skip."""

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


def in_memory(given: Mapping[Any, object], options: FeatureOptions, detect_speech: bool = True) -> FeatureSource:
    """The features of utterances that are given as arrays or as audio."""
    if options.denoiser or any(map(_is_audio, given.values())):
        recordings = [(str(key), _audio(key, audio)) for key, audio in given.items()]
        return from_audio(IN_MEMORY, lambda _: recordings, options, detect_speech)
    table = [(str(key), _matrix(key, matrix)) for key, matrix in given.items()]
    return FeatureSource(IN_MEMORY, lambda _: table)


def keywords(arguments: Mapping[str, Any], *positional: str) -> dict[str, Any]:
    """The options that were given, from the `locals()` of a function that gathers unknown ones in `others`."""
    named = {name: value for name, value in arguments.items() if name not in (*positional, "self", "others")}
    return {name: value for name, value in (named | arguments["others"]).items() if value is not None}


def _entry(option: str, key: object, value: Any) -> Any:
    codec, kind, wanted = _TABLES[option]
    if isinstance(value, Result) and codec is INTEGERS:
        value = value.alignment
    if kind is np.ndarray:
        dimensions, dtype = (1, np.int32) if codec is INTEGERS else (2, np.float32)
        try:
            value = np.asarray(value).astype(dtype, casting="same_kind")
        except (TypeError, ValueError, RuntimeError):
            value = None
        if value is not None and value.ndim == dimensions:
            return value
    elif isinstance(value, kind):
        return value
    raise UsageError(f"{option}, key {key}: give {wanted}")


def _words(option: str, key: object, value: Any) -> list[str]:
    several = option == "spk2utt" and not isinstance(value, str)
    words = [str(word) for word in value] if several else [str(value)]
    if any(len(word.split()) != 1 for word in words):
        raise UsageError(f"{option}, key {key}: {value!r} is empty or has a space, which Kaldi's names cannot")
    return words


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # a forked worker leaves it to its parent
        shutil.rmtree(folder, ignore_errors=True)


class Files:
    """The temporary folder is made when it is first needed, and goes with `close` or else with this object.

    It pickles as its contents. The copy has a folder of its own, to which `moved` turns the names of the original's.
    """

    def __init__(self) -> None:
        self._folder = ""
        self._original = ""

    def path(self, name: str) -> str:
        if not self._folder:
            self._folder = os.path.abspath(tempfile.mkdtemp(prefix="kaldi-vts-"))
            weakref.finalize(self, _remove, self._folder, os.getpid())
        return os.path.join(self._folder, name)

    def close(self) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

    def __getstate__(self) -> tuple[str, dict[str, bytes]]:
        paths = filter(os.path.isfile, pathlib.Path(self._folder).rglob("*")) if self._folder else ()
        return self._folder, {os.path.relpath(path, self._folder): path.read_bytes() for path in paths}

    def __setstate__(self, state: tuple[str, dict[str, bytes]]) -> None:
        self._folder = ""
        self._original, contents = state
        for name, content in contents.items():
            path = pathlib.Path(self.path(name))
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(content)

    def moved(self, name: str) -> str:
        return name.replace(self._original, self._folder) if self._original else name

    @contextlib.contextmanager
    def named_as_arguments(self) -> Iterator[None]:
        """Inside it, an error about one of these files names its keyword."""
        try:
            yield
        except KaldiVtsError as error:
            if self._folder:
                error.args = (str(error).replace(f"ark:{self.path('')}", "").replace(self.path(""), ""),)
            raise

    def model(self, model: object, name: str = "model") -> str:
        if isinstance(model, (str, os.PathLike)):
            return os.fspath(model)
        if isinstance(model, TrainedModel):
            return model.save(self.path(name))
        if isinstance(model, Gmm) and model.num_pdfs == 1:
            write_object(self.path(name), DIAG_GMM, model)
            return self.path(name)
        raise UsageError(f"{name} cannot be this {type(model).__name__}; give a path, or what a trainer returned")

    def config(self, kinds: Iterable[type[Settings]], options: Mapping[str, object], model: object) -> Config:
        """Of those groups of options, the threads and the preset. A model that was trained here knows its MFCCs."""
        texts: dict[str, str | None] = {name: self._text(name, value) for name, value in options.items()}
        if isinstance(model, TrainedModel) and model._mfcc_config and not texts.get("fbank_config"):
            texts.setdefault("mfcc_config", model._mfcc_config)
        kinds = [*with_preset(list(kinds)), ThreadOptions]
        check_options(kinds, texts)
        return Config.parse(kinds, texts)

    def _text(self, option: str, value: Any) -> str:
        if isinstance(value, (str, os.PathLike)):
            name = os.fspath(value)
            is_archive = option in _TABLES and option != "profiles" and not is_specifier(name) and os.path.isfile(name)
            return f"ark:{os.path.abspath(name)}" if is_archive else name
        if option == "mllr" and isinstance(value, MeanTransforms):
            value = {_EVERYONE: value}
        if option in _TABLES and isinstance(value, Mapping):
            entries = ((str(key), _entry(option, key, entry)) for key, entry in value.items())
            write_table(f"ark:{self.path(option)}", _TABLES[option][0], entries)
            return f"ark:{self.path(option)}"
        if option in _TEXT_TABLES and isinstance(value, Mapping):
            rows = ((str(key), _words(option, key, entry)) for key, entry in value.items())
            write_table(f"ark,t:{self.path(option)}", WORDS, rows)
            return self.path(option)
        if option == "gmm" and isinstance(value, (TrainedModel, Gmm)):
            return self.model(value, option)
        if (option, type(value)) in (("splines", Splines), ("prior", RegressionPrior)):
            value.save(self.path(option))
            return self.path(option)
        if option == "silence_phones" and np.ndim(value) == 1:
            return ":".join(map(str, value))
        if isinstance(value, (Mapping, list, TrainedModel, Gmm, Splines, RegressionPrior, MeanTransforms)):
            raise UsageError(f"{option} cannot be a {type(value).__name__}; see the types in the signature")
        return str(value)
