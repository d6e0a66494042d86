"""Training the splines of LSI, from stereo data or by maximum likelihood."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...kernels import native
from ...models.gmm import Gmm
from ...models.splines import Splines
from ..gmm.ascent import Arrays
from .basis import Basis
from .distortion import Distortion, Environment

_MIN_VARIANCE = 1e-4


@dataclass(frozen=True)
class _SplineTuning:
    """The steps are RProp's, for slopes, intercepts and log variances. How they were chosen is not on record."""

    knot_range: float = 10.0  # nats, 43 dB, each side of 0 dB
    knot_crowding: float = 2.5  # the argument of sinh at the outer knots
    start_variance: float = 0.05  # of the residual, in square nats
    min_frames: float = 5.0  # a segment with fewer keeps its values
    first_steps: tuple[float, ...] = (0.003, 0.01, 0.2)
    largest_steps: tuple[float, ...] = (0.03, 0.1, 0.7)
    growth: float = 1.2  # factor on a step whose sign holds
    shrinkage: float = 0.5  # and on one whose sign flips


_TUNING = _SplineTuning()


def make_knots(segments: int) -> Array:
    """Evenly spaced under sinh, so densest at 0 dB, where the curve bends."""
    crowding = _TUNING.knot_crowding
    return _TUNING.knot_range * np.sinh(crowding * np.linspace(-1, 1, segments - 1)) / np.sinh(crowding)


def mode(snr: Array, alpha: float = 0.0) -> Array:
    """y - n by the mismatch function."""
    ratio = np.exp(-np.abs(snr) / 2)
    return np.maximum(snr, 0) + np.log1p(ratio * (ratio + 2 * alpha))


def _ramps(knots: Array) -> Array:
    """A continuous spline is c0 + c1 u + sum c_k max(u - knot_k, 0). Segments x (slope, intercept) x c."""
    begun = np.tri(len(knots) + 1, len(knots), -1)
    zeros, ones = np.zeros((len(begun), 1)), np.ones((len(begun), 1))
    return np.stack([np.hstack([zeros, ones, begun]), np.hstack([ones, zeros, -begun * knots])], axis=1)


def splines_of_vts(channels: int, streams: int, segments: int = 36, alpha: float = 0.0) -> Splines:
    """Splines that join points of the mismatch function, and go on as pure noise and pure speech."""
    knots = make_knots(segments)
    heights = mode(knots, alpha)
    slopes = np.concatenate([[0], np.diff(heights) / np.diff(knots), [1]])
    intercepts = np.concatenate([heights[:1], heights - slopes[1:] * knots])
    line = np.column_stack([slopes, intercepts, np.full((segments, streams), _TUNING.start_variance)])
    return Splines(knots, np.tile(line, (channels, 1, 1)))


def stereo_statistics(basis: Basis, knots: Array, clean: Array, noisy: Array, noise: Environment) -> Arrays:
    """Sums for each channel and segment, from an utterance's clean and noisy features with deltas.

    Features do not show the noise of each frame, so its mean stands for it, and its variance is summed
    for the fit to take off.
    """
    x, y = (np.split(features.astype(np.float64), len(noise.noise_variance), axis=1) for features in (clean, noisy))
    floor = basis.expand(noise.noise_mean.astype(np.float64))
    inputs = [basis.expand(x[0]) - floor, *(delta @ basis.to_channels.T for delta in x[1:])]
    outputs = [basis.expand(y[0]) - floor, *(delta @ basis.to_channels.T for delta in y[1:])]
    u = inputs[0]
    ones = np.ones_like(u)
    size = basis.num_channels * (len(knots) + 1)
    cells = (np.arange(basis.num_channels) * (len(knots) + 1) + np.searchsorted(knots, u)).ravel()

    def sums(terms: list[Array]) -> Array:
        totals = [np.bincount(cells, term.ravel(), size) for term in terms]
        return np.stack(totals, axis=1).reshape(basis.num_channels, len(knots) + 1, -1)

    pairs = list(zip(inputs, outputs, strict=True))
    target = mode(u)
    return {
        "count": sums([ones]),
        "means": sums([u, outputs[0]]),
        "mode": sums([u * target, target]),
        "input_squares": sums([a * a for a, _ in pairs]),
        "products": sums([a * b for a, b in pairs]),
        "output_squares": sums([b * b for _, b in pairs]),
        "noise": sums([ones * variance for variance in noise.noise_variance @ (basis.to_channels**2).T]),
    }


def fit_stereo(basis: Basis, start: Splines, sums: Arrays) -> Splines:
    """Seltzer and Acero, eq. 15: the continuous spline nearest the mode, with variances from the observed y - n.

    A faint pull towards `start` settles the segments that have no data.
    """
    count = sums["count"][..., 0]
    u, v = np.moveaxis(sums["means"], -1, 0)
    moments = np.stack([sums["input_squares"][..., 0], u, u, count], axis=-1).reshape(*count.shape, 2, 2)
    pull = np.where(count < _TUNING.min_frames, 1e6, 1e-6)[..., None]
    ramps = _ramps(start.knots)
    normal = np.einsum("kai,mkab,kbj->mij", ramps, moments + pull[..., None] * np.eye(2), ramps, optimize=True)
    right = np.einsum("kai,mka->mi", ramps, sums["mode"] + pull * start.values[..., :2])
    lines = np.einsum("kai,mi->mka", ramps, np.linalg.solve(normal, right[..., None])[..., 0])

    a, b = lines[..., :1], lines[..., 1]
    errors = (
        sums["output_squares"] - 2 * a * sums["products"] + a**2 * sums["input_squares"] - (1 - a) ** 2 * sums["noise"]
    )
    errors[..., 0] += b * (b * count + 2 * lines[..., 0] * u - 2 * v)
    # Truncating the cepstra keeps only this share of a variance that is independent from channel to channel.
    kept = np.einsum("mi,im->m", basis.to_channels, basis.to_features)[:, None, None]
    variances = np.maximum(errors / np.maximum(count, 1)[..., None] / kept, _MIN_VARIANCE)
    fitted = np.concatenate([lines, variances], axis=-1)
    return Splines(start.knots, np.where((count < _TUNING.min_frames)[..., None], start.values, fitted))


def to_parameters(splines: Splines) -> Array:
    """The values, with logarithms for the variances."""
    return np.concatenate([splines.values[..., :2], np.log(splines.values[..., 2:])], axis=-1, dtype=np.float64)


def to_splines(knots: Array, parameters: Array) -> Splines:
    return Splines(knots, np.concatenate([parameters[..., :2], np.exp(parameters[..., 2:])], axis=-1))


def spline_derivatives(lsi: Distortion, gmm: Gmm, environment: Environment, statistics: native.Statistics) -> Arrays:
    """The gradient of the auxiliary function by the splines' values, and each segment's occupancy."""
    sums = lsi.packed.spline_derivatives(gmm.packed, environment.values, statistics)
    return {"gradient": sums[..., :-1], "occupancy": sums[..., -1:]}


def rprop_step(parameters: Array, sums: Arrays, previous: Array | None) -> Array:
    """Each parameter moves the way of its gradient: further while that sign holds, and less far when it flips."""
    kind = np.minimum(np.arange(parameters.shape[-1]), 2)
    signs = np.sign(sums["gradient"]) * (sums["occupancy"] >= _TUNING.min_frames)
    signs[(kind == 2) & (parameters < np.log(_MIN_VARIANCE)) & (signs < 0)] = 0
    first = np.take(_TUNING.first_steps, kind)
    if previous is None:
        return signs * first
    sizes = np.abs(previous) * np.where(signs * previous > 0, _TUNING.growth, _TUNING.shrinkage)
    return signs * np.clip(sizes, first / 1000, np.take(_TUNING.largest_steps, kind))
