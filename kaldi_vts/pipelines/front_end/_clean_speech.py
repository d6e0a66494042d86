"""The front end's model of clean speech, from whatever model or GMM the user has."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import KaldiVtsError
from ...features.config import MfccConfig
from ...methods.noise._back_projection import to_cepstra
from ...models.system import System
from ..data.speakers import model_layout

_UNKNOWN_VARIANCE = 100.0  # of a column that the GMM lacks; far above that of pitch


def _of_cepstra(system: System, config: MfccConfig, extra_dims: int) -> System:
    dim = model_layout(system).dim
    if dim not in (config.num_ceps, config.num_ceps + extra_dims):
        remedy = "give the model's own mfcc.conf with --mfcc-config"
        if dim > config.num_ceps:
            remedy += f", or --extra-dims={dim - config.num_ceps} if it has that many of pitch"
        raise KaldiVtsError(
            f"'{system.name}' takes {dim} static features, not {config.num_ceps} cepstra and {extra_dims} other "
            f"columns; {remedy}"
        )
    # A SAT model's own Gaussians are narrower than those of its alignment model, and do better on the dev sets.
    pooled, pipeline = to_cepstra(system.pooled, system.pipeline, config)
    gmm = replace(system.gmm, means=pooled.means, variances=pooled.variances)
    return replace(system, model=replace(system.model, gmm=gmm), pipeline=pipeline, alignment_model=None)


def _with_extra_columns(system: System, cepstra: int, extra_dims: int) -> System:
    """Every Gaussian has the same broad density in the new columns, so they do not sway its posterior."""

    def widened(values: Array, fill: float) -> Array:
        streams = values.reshape(len(values), -1, cepstra)
        return np.pad(streams, ((0, 0), (0, 0), (0, extra_dims)), constant_values=fill).reshape(len(values), -1)

    gmm = replace(
        system.gmm, means=widened(system.gmm.means, 0), variances=widened(system.gmm.variances, _UNKNOWN_VARIANCE)
    )
    usual = None if system.usual_channel is None else np.pad(system.usual_channel, (0, extra_dims))
    return replace(system, model=replace(system.model, gmm=gmm), usual_channel=usual)


def clean_speech_model(system: System, config: MfccConfig, extra_dims: int) -> System:
    """`system` as a model of the cepstra of `config`, `extra_dims` further columns, and their deltas."""
    if not system.cepstral:
        system = _of_cepstra(system, config, extra_dims)
    dim = system.gmm.dim
    if extra_dims and dim % config.num_ceps == 0 and dim % (config.num_ceps + extra_dims):
        system = _with_extra_columns(system, config.num_ceps, extra_dims)
    return system
