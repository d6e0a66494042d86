"""Feature enhancement: minimum mean square error estimates of the clean cepstra."""

import functools
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Floats
from ...features.pipeline import DeltaOptions
from ...io.objects import Posterior
from ...kernels import native
from ...models.gmm import Gmm
from ...settings import Settings, option
from ..gmm.statistics import labels
from .distortion import Distortion, Environment

_BEAM = 5.0  # an average needs fewer of the unlikely Gaussians than EM does


@dataclass(frozen=True)
class EnhanceOptions(Settings):
    order: int = option(0, "0 subtracts the expected distortion, 1 regresses on the noisy frame", choices=(0, 1))
    smooth: int = option(
        1, "frames on each side over which what is subtracted is smoothed; 2 for best", low=0, high=100, paper=0
    )
    correct_deltas: bool = option(
        True,
        "correct the deltas too, and fit the statics to them; false for best, and never under --neural",
        kw_only=True,
    )


def _corrected(
    distortion: Distortion,
    gmm: Gmm,
    environment: Environment,
    features: Array,
    options: EnhanceOptions,
    beam: float = _BEAM,
    pdfs: Posterior | None = None,
    adapted: native.Gaussians | None = None,
) -> Floats:
    """Each frame by itself: its statics, and under `correct_deltas` its deltas too, by the same posteriors."""
    allowed = labels(gmm.offsets, pdfs)
    return distortion.kernel(environment).enhance(
        gmm.packed, environment.values, features, allowed, beam, options.order, 0, adapted, options.correct_deltas
    )


def _fitted(gmm: Gmm, features: Array, corrected: Array, dim: int, options: EnhanceOptions, window: int) -> Floats:
    """The statics whose own deltas come nearest to `corrected`. Each column counts by the GMM's mean precision."""
    width = corrected.shape[1]
    weights = _mean_precision(gmm)[:width].reshape(-1, dim)
    return native.fit_statics(features[:, :width], corrected, weights, window, options.smooth)


def _smoothed(features: Array, corrected: Array, options: EnhanceOptions) -> Floats:
    """`corrected` under `smooth`. To the kernel all the columns are then one stream, which leaves nothing to fit."""
    return native.fit_statics(features, corrected, np.ones((1, features.shape[1])), 1, options.smooth)


@functools.lru_cache(maxsize=4)
def _mean_precision(gmm: Gmm) -> Floats:
    """The geometric mean, which a few very narrow Gaussians do not sway."""
    return np.exp(-np.average(np.log(gmm.variances), axis=0, weights=gmm.weights)).astype(np.float32)


def enhance(
    distortion: Distortion,
    gmm: Gmm,
    environment: Environment,
    features: Array,
    options: EnhanceOptions | None = None,
    beam: float = _BEAM,
    pdfs: Posterior | None = None,
    adapted: native.Gaussians | None = None,
    window: int = DeltaOptions.delta_window,
) -> Floats:
    """FVTS-0 or FVTS-1. `features` have the GMM's deltas, over `window`; the result is frames x cepstra.

    With `pdfs`, `gmm` is an acoustic model, and the posteriors are the recogniser's own.
    `adapted` saves adapting it to `environment` again.
    """
    options = options or EnhanceOptions()
    corrected = _corrected(distortion, gmm, environment, features, options, beam, pdfs, adapted)
    return _fitted(gmm, features, corrected, environment.dim, options, window)
