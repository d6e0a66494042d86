"""Python's arguments as the commands take them. Objects and dicts are written to a temporary folder as Kaldi's files,
so they are checked by the same readers, and give the same results, as the files that they would be saved to."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import UsageError
from .io.objects import INTEGERS, MATRIX, POSTERIOR, WORDS, Codec, Posterior, write_object
from .io.specifiers import is_specifier
from .io.writer import write_table
from .models.gmm import AM_DIAG_GMM, DIAG_GMM, Gmm
from .models.mean_transforms import MEAN_TRANSFORMS, MeanTransforms, RegressionPrior
from .models.saving import TrainedModel
from .models.splines import Splines
from .pipelines.adaptation.stored import _EVERYONE

Name = str | os.PathLike[str]
Given = ArrayLike | Name | tuple[ArrayLike, int]  # an utterance: frames x cepstra, an audio file, or (samples, rate)
Data = Name | Mapping[str, Given]  # a data directory, an rspecifier, or utterances by key
ModelLike = Name | TrainedModel | Gmm
Labels = Name | Mapping[str, str]  # a table such as utt2spk
Groups = Name | Mapping[str, Sequence[str]]  # a table such as spk2utt
Arrays = Name | Mapping[str, ArrayLike]  # an rspecifier, an archive, or arrays by key
Posteriors = Name | Mapping[str, Posterior]

# The options that name a table of Kaldi's objects: how to write one, and what a dict has to hold.
_TABLES: dict[str, tuple[Codec[Any], type, str]] = {
    "alignments": (INTEGERS, np.ndarray, "a whole number for each frame"),
    "competitors": (POSTERIOR, Posterior, "a Posterior"),
    "env_transforms": (MATRIX, np.ndarray, "a matrix"),
    "mllr": (MEAN_TRANSFORMS, MeanTransforms, "a speaker's transforms from est_lr"),
    "models": (AM_DIAG_GMM, Gmm, "a Gmm"),
    "noise": (MATRIX, np.ndarray, "a matrix"),
    "posteriors": (POSTERIOR, Posterior, "a Posterior"),
    "transforms": (MATRIX, np.ndarray, "a matrix"),
}
_TEXT_TABLES = ("spk2utt", "utt2env", "utt2spk", "utt2transform")


def keywords(arguments: Mapping[str, Any], *positional: str) -> dict[str, Any]:
    """The options that were given, from the `locals()` of a function that gathers unknown ones in `others`."""
    named = {name: value for name, value in arguments.items() if name not in (*positional, "others", "__class__")}
    return {name: value for name, value in (named | arguments["others"]).items() if value is not None}


def _entry(option: str, key: object, value: Any) -> Any:
    codec, kind, wanted = _TABLES[option]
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


class Files:
    """The temporary folder is made when it is first needed. It goes with `close`, or else with this object."""

    @cached_property
    def _folder(self) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(prefix="kaldi-vts-")

    def path(self, name: str) -> str:
        return os.path.join(self._folder.name, name)

    def close(self) -> None:
        if "_folder" in vars(self):
            self._folder.cleanup()

    def model(self, model: object, name: str = "model") -> str:
        if isinstance(model, (str, os.PathLike)):
            return os.fspath(model)
        if isinstance(model, TrainedModel):
            return model.save(self.path(name))
        if isinstance(model, Gmm) and model.num_pdfs == 1:
            write_object(self.path(name), DIAG_GMM, model)
            return self.path(name)
        raise UsageError(f"{name} cannot be this {type(model).__name__}; give a path, or what a trainer returned")

    def texts(self, options: Mapping[str, object], model: object = None) -> dict[str, str | None]:
        """The options as a command line spells them. A model that was trained here knows its MFCC settings."""
        texts: dict[str, str | None] = {name: self._text(name, value) for name, value in options.items()}
        if isinstance(model, TrainedModel) and model._mfcc_config and not texts.get("fbank_config"):
            texts.setdefault("mfcc_config", model._mfcc_config)
        return texts

    def _text(self, option: str, value: Any) -> str:
        if isinstance(value, (str, os.PathLike)):
            name = os.fspath(value)
            is_archive = option in _TABLES and not is_specifier(name) and os.path.isfile(name)
            return f"ark:{name}" if is_archive else name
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
