"""Feature enhancement: minimum mean square error estimates of the clean cepstra."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Floats
from ..io.objects import Posterior
from ..kernels import native
from ..models.gmm import Gmm
from ..settings import Settings, option
from .distortion import Distortion, Environment
from .statistics import posteriors_in_chunks

_BEAM = 5.0  # an average needs fewer of the unlikely Gaussians than EM does


@dataclass(frozen=True)
class EnhanceOptions(Settings):
    order: int = option(0, "0 subtracts the expected distortion, 1 regresses on the noisy frame", choices=(0, 1))
    smooth: int = option(2, "frames on each side over which order 0 smooths what it subtracts", low=0, high=100)


def enhance(
    distortion: Distortion,
    gmm: Gmm,
    environment: Environment,
    features: Array,
    options: EnhanceOptions | None = None,
    beam: float = _BEAM,
    pdfs: Posterior | None = None,
) -> Floats:
    """FVTS-0 or FVTS-1. The deltas in `features` sharpen the posteriors; the result is frames x cepstra.

    With `pdfs`, `gmm` is an acoustic model, and the posteriors are the recogniser's own.
    """
    options, noisy = options or EnhanceOptions(), distortion.adapt_for(gmm, environment, pdfs)
    parts = [
        distortion.packed.enhance(gmm.packed, noisy, environment.values, posteriors, frames, options.order)
        for frames, posteriors in posteriors_in_chunks(noisy, gmm.offsets, features, pdfs, beam)
    ]
    enhanced = parts[0] if len(parts) == 1 else np.concatenate(parts)
    if options.order or not options.smooth:
        return enhanced
    # A GMM judges each frame alone, so its choice flickers where noise hides the speech.
    return native.smooth_corrections(features, enhanced, options.smooth)
