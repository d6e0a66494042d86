"""Noise adaptive training: the clean Gaussians whose compensated forms best explain noisy data."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from ...arrays import Array, Ints
from ...kernels import native
from ...models.gmm import Gmm
from ..gmm.ascent import Arrays
from ..gmm.mixtures import MIN_OCCUPANCY, reweighted
from .distortion import Distortion, Environment

_DAMPING = 5.0  # frames' worth of trust in a Gaussian's present mean
_VARIANCE_DAMPING = 1000.0  # and in its variances, which fit the training talkers too closely if they move freely
_MAX_MEAN_STEP = 2.0  # standard deviations
_VARIANCE_RATIOS = (0.5, 2.0)
_VARIANCE_FLOOR = 0.1  # times the model's median variance
_NAMES = ("occupancy", "by_mean", "curvature", "by_variance", "variance_information")


def model_derivatives(
    distortion: Distortion, gmm: Gmm, environment: Environment, statistics: native.Statistics
) -> tuple[Ints, Arrays]:
    """One utterance's statistics: the Gaussians that it touched, and a row for each of them."""
    ids, *rows = distortion.kernel(environment).model_derivatives(gmm.packed, environment.values, statistics)
    return ids, dict(zip(_NAMES, rows, strict=True))


def add_rows(totals: Arrays, num_gaussians: int, ids: Ints, rows: Arrays, dtype: DTypeLike = np.float64) -> None:
    for name, values in rows.items():
        if name not in totals:
            totals[name] = np.zeros((num_gaussians, values.shape[1]), dtype)
        totals[name][ids] += values


def _mean_steps(gmm: Gmm, totals: Arrays, cepstra: int) -> Array:
    """Li, Seltzer and Gong, section 4.2: (sum G' P G)^-1 sum G' P (y - mean), for each Gaussian and stream."""
    lower, upper = np.tril_indices(cepstra)
    variances = gmm.variances.reshape(-1, cepstra)
    curvature = np.zeros((len(variances), cepstra, cepstra))
    curvature[:, lower, upper] = curvature[:, upper, lower] = totals["curvature"].reshape(len(variances), -1)
    curvature[:, np.arange(cepstra), np.arange(cepstra)] += _DAMPING / variances
    steps = np.linalg.solve(curvature, totals["by_mean"].reshape(-1, cepstra, 1))[..., 0]
    reach = np.abs(steps / np.sqrt(variances)).max(axis=1, keepdims=True)
    return (steps * _MAX_MEAN_STEP / np.maximum(reach, _MAX_MEAN_STEP)).reshape(gmm.means.shape)


def nat_step(gmm: Gmm, totals: Arrays, cepstra: int, floor: Array, variance_prior: float = _VARIANCE_DAMPING) -> Arrays:
    """Gauss-Newton for the means and Fisher scoring for the variances. A Gaussian short of data stays.

    `variance_prior` is the frames' worth of trust in the present variances.
    """
    gradient = totals["by_variance"] * gmm.variances
    information = totals["variance_information"] * gmm.variances**2 + max(variance_prior, _DAMPING) / 2
    ratios = np.maximum(np.clip(1 + gradient / information, *_VARIANCE_RATIOS), np.minimum(floor / gmm.variances, 1))
    enough = totals["occupancy"] >= MIN_OCCUPANCY
    return {
        "weights": reweighted(gmm, totals["occupancy"][:, 0]) - gmm.weights,
        "means": enough * _mean_steps(gmm, totals, cepstra),
        "log_variances": enough * np.log(ratios),
    }


def variance_floor(gmm: Gmm) -> Array:
    return _VARIANCE_FLOOR * np.median(gmm.variances, axis=0)
