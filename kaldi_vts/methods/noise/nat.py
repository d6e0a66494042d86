"""Noise adaptive training: the clean Gaussians whose compensated forms best explain noisy data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ...arrays import Array, Ints
from ...kernels import native
from ...models.gmm import Gmm
from ..gmm.ascent import Arrays
from ..gmm.mixtures import MIN_OCCUPANCY, reweighted
from .distortion import Distortion, Environment

_NAMES = ("occupancy", "by_mean", "curvature", "by_variance", "variance_information")


@dataclass(frozen=True)
class _NatTuning:
    """Variances that move freely fit the training talkers too closely. How the others were chosen is not on record."""

    mean_prior: float = 5.0  # frames' worth of trust in a Gaussian's present mean
    variance_prior: float = 1000.0  # and in its variances
    max_mean_step: float = 2.0  # standard deviations
    variance_ratios: tuple[float, float] = (0.5, 2.0)  # the least and greatest factor on a variance in one step
    variance_floor: float = 0.1  # times the model's median variance


_TUNING = _NatTuning()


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
    curvature[:, np.arange(cepstra), np.arange(cepstra)] += _TUNING.mean_prior / variances
    steps = np.linalg.solve(curvature, totals["by_mean"].reshape(-1, cepstra, 1))[..., 0]
    reach = np.abs(steps / np.sqrt(variances)).max(axis=1, keepdims=True)
    return (steps * _TUNING.max_mean_step / np.maximum(reach, _TUNING.max_mean_step)).reshape(gmm.means.shape)


def nat_step(
    gmm: Gmm, totals: Arrays, cepstra: int, floor: Array, variance_prior: float = _TUNING.variance_prior
) -> Arrays:
    """Gauss-Newton for the means and Fisher scoring for the variances. A Gaussian short of data stays.

    `variance_prior` is the frames' worth of trust in the present variances.
    """
    gradient = totals["by_variance"] * gmm.variances
    information = totals["variance_information"] * gmm.variances**2 + max(variance_prior, _TUNING.mean_prior) / 2
    ratios = np.clip(1 + gradient / information, *_TUNING.variance_ratios)
    ratios = np.maximum(ratios, np.minimum(floor / gmm.variances, 1))
    enough = totals["occupancy"] >= MIN_OCCUPANCY
    return {
        "weights": reweighted(gmm, totals["occupancy"][:, 0]) - gmm.weights,
        "means": enough * _mean_steps(gmm, totals, cepstra),
        "log_variances": enough * np.log(ratios),
    }


def variance_floor(gmm: Gmm) -> Array:
    return _TUNING.variance_floor * np.median(gmm.variances, axis=0)
