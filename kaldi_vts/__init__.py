"""Noise compensation and speaker adaptation for Kaldi GMM recognisers."""

from typing import TYPE_CHECKING, Any

from .compat import _hook

if TYPE_CHECKING:
    from .api import Compensator, Enhancer, Recogniser

__version__ = "0.8.0"
__all__ = ["Compensator", "Enhancer", "Recogniser"]

_hook.install()


def __getattr__(name: str) -> Any:
    """The classes load when first used, so that importing the package costs nothing."""
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    from . import api

    return getattr(api, name)
