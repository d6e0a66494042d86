"""Feature enhancement: minimum mean square error estimates of the clean cepstra."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Floats
from ..models.gmm import Gmm
from ..settings import Settings, option
from .distortion import Distortion, Environment
from .statistics import POSTERIOR_BEAM, chunks


@dataclass(frozen=True)
class EnhanceOptions(Settings):
    order: int = option(0, "0 subtracts the expected distortion, 1 regresses on the noisy frame", choices=(0, 1))


def enhance(
    distortion: Distortion,
    gmm: Gmm,
    environment: Environment,
    features: Array,
    order: int = 0,
    beam: float = POSTERIOR_BEAM,
) -> Floats:
    """FVTS-0 or FVTS-1. The deltas in `features` sharpen the posteriors; the result is frames x cepstra."""
    kernel, clean, values = distortion.packed, gmm.packed, environment.values
    noisy = kernel.adapt(clean, values)
    parts = [kernel.enhance(clean, noisy, values, noisy.posteriors(y, beam), y, order) for y in chunks(features)]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
