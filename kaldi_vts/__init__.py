"""Noise compensation and speaker adaptation for Kaldi GMM recognisers."""

import importlib
from typing import TYPE_CHECKING, Any

from .compat import _hook

if TYPE_CHECKING:
    from ._aligner import Aligner as Aligner
    from ._training import est_lr as est_lr
    from ._training import retrain_model as retrain_model
    from ._training import train_gmm as train_gmm
    from ._training import train_lsi as train_lsi
    from ._training import train_nat as train_nat
    from ._training import train_seat as train_seat
    from .api import Compensator as Compensator
    from .api import Enhancer as Enhancer
    from .api import Recogniser as Recogniser
    from .decoding._alignment.result import AlignedResult as AlignedResult
    from .decoding._alignment.result import Doubt as Doubt
    from .decoding._result import Alternative as Alternative
    from .decoding._result import Phone as Phone
    from .decoding._result import Result as Result
    from .decoding._result import Word as Word
    from .models._profile import SpeakerProfile as SpeakerProfile
    from .models.mean_transforms import SpeakerTransforms as SpeakerTransforms
    from .models.saving import TrainedModel as TrainedModel
    from .models.splines import Splines as Splines

__version__ = "0.9.0"

# What is public, and the module of each. It loads when first used, so that importing the package costs nothing.
_HOMES = {
    "AlignedResult": "decoding._alignment.result",
    "Aligner": "_aligner",
    "Alternative": "decoding._result",
    "Compensator": "api",
    "Doubt": "decoding._alignment.result",
    "Enhancer": "api",
    "Phone": "decoding._result",
    "Recogniser": "api",
    "Result": "decoding._result",
    "SpeakerProfile": "models._profile",
    "SpeakerTransforms": "models.mean_transforms",
    "Splines": "models.splines",
    "TrainedModel": "models.saving",
    "Word": "decoding._result",
    "est_lr": "_training",
    "retrain_model": "_training",
    "train_gmm": "_training",
    "train_lsi": "_training",
    "train_nat": "_training",
    "train_seat": "_training",
}
if not TYPE_CHECKING:  # a type checker goes by the imports above
    __all__ = list(_HOMES)

_hook.install()


def __getattr__(name: str) -> Any:
    if name == "renamed":  # earlier releases had it loaded by now
        return importlib.import_module(".renamed", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
