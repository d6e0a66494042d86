"""Feature enhancement: minimum mean square error estimates of the clean cepstra."""

from dataclasses import dataclass

from ...arrays import Array, Floats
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
        2, "frames on each side over which order 0 smooths what it subtracts", low=0, high=100, paper=0
    )


def enhance(
    distortion: Distortion,
    gmm: Gmm,
    environment: Environment,
    features: Array,
    options: EnhanceOptions | None = None,
    beam: float = _BEAM,
    pdfs: Posterior | None = None,
    adapted: native.Gaussians | None = None,
) -> Floats:
    """FVTS-0 or FVTS-1. The deltas in `features` sharpen the posteriors; the result is frames x cepstra.

    With `pdfs`, `gmm` is an acoustic model, and the posteriors are the recogniser's own.
    `adapted` saves adapting it to `environment` again.
    """
    options, seen = options or EnhanceOptions(), labels(gmm.offsets, pdfs)
    return distortion.kernel(environment).enhance(
        gmm.packed, environment.values, features, seen, beam, options.order, options.smooth, adapted
    )
