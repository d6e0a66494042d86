"""Training, growing and shrinking Gaussian mixtures."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._host import cut_into_leaves
from ...arrays import Array
from ...models.gmm import Gmm
from .statistics import GmmStatistics

MIN_OCCUPANCY = 3.0  # a Gaussian with less keeps its mean and variance
MIN_WEIGHT = 1e-5
_MIN_VARIANCE = 1e-6
_BATCH = 256  # Gaussians in one product
_PART = 1024  # and in one thread's turn

Map = Callable[[Callable[[int], Array], Iterable[int]], Iterable[Array]]  # Python's `map`, or that of a pool of threads


@dataclass(frozen=True)
class _MixtureTuning:
    """How these values were chosen is not on record."""

    variance_floor: float = 0.01  # times the variance of all the data
    split_distance: float = 0.3  # standard deviations, by which each half of a Gaussian moves
    collapse_iterations: int = 3  # of k-means


_TUNING = _MixtureTuning()


def reweighted(gmm: Gmm, occupancy: Array) -> Array:
    """Maximum-likelihood weights. A pdf without data keeps its own."""
    totals = np.add.reduceat(occupancy, gmm.offsets[:-1])[gmm.pdf_of_gaussian]
    weights = np.where(totals > 0, np.maximum(occupancy / np.maximum(totals, 1e-30), MIN_WEIGHT), gmm.weights)
    return weights / np.add.reduceat(weights, gmm.offsets[:-1])[gmm.pdf_of_gaussian]


def maximise(gmm: Gmm, statistics: GmmStatistics) -> Gmm:
    """The M-step."""
    total = statistics.occupancy.sum()
    overall = statistics.squares.sum(axis=0) / total - (statistics.sums.sum(axis=0) / total) ** 2
    occupancy = np.maximum(statistics.occupancy, 1e-30)[:, None]
    means = statistics.sums / occupancy
    floor = np.minimum(np.maximum(_TUNING.variance_floor * overall, _MIN_VARIANCE), gmm.variances)
    variances = np.maximum(statistics.squares / occupancy - means**2, floor)
    enough = occupancy >= MIN_OCCUPANCY
    return Gmm(
        reweighted(gmm, statistics.occupancy),
        np.where(enough, means, gmm.means),
        np.where(enough, variances, gmm.variances),
        gmm.offsets,
    )


def single_gaussian(features: Array) -> Gmm:
    mean, variance = features.mean(axis=0, dtype=np.float64), features.var(axis=0, dtype=np.float64)
    return Gmm.single(np.ones(1), mean[None], np.maximum(variance, _MIN_VARIANCE)[None])


def split(gmm: Gmm, count: int, rng: np.random.Generator) -> Gmm:
    """Splits the `count` heaviest Gaussians of a single mixture in two."""
    chosen = np.argsort(-gmm.weights, kind="stable")[:count]
    step = _TUNING.split_distance * np.sqrt(gmm.variances[chosen]) * rng.standard_normal((len(chosen), gmm.dim))
    weights, means = gmm.weights.copy(), gmm.means.copy()
    weights[chosen] /= 2
    means[chosen] -= step
    return Gmm.single(
        np.concatenate([weights, weights[chosen]]),
        np.vstack([means, gmm.means[chosen] + step]),
        np.vstack([gmm.variances, gmm.variances[chosen]]),
    )


def merged(gmm: Gmm, classes: Array) -> Gmm:
    """One Gaussian for each class that occurs, with the weight, mean and variance of its members together."""
    order = np.argsort(classes, kind="stable")
    starts = np.flatnonzero(np.diff(classes[order], prepend=-1))
    weights, means = np.maximum(gmm.weights[order, None], 1e-30), gmm.means[order]
    totals = np.add.reduceat(weights, starts)
    centres = np.add.reduceat(weights * means, starts) / totals
    squares = np.add.reduceat(weights * (gmm.variances[order] + means**2), starts) / totals
    return Gmm.single(totals[:, 0], centres, np.maximum(squares - centres**2, _MIN_VARIANCE))


def divergences(gmm: Gmm, centres: Gmm) -> Iterator[Array]:
    """Gaussians x centres, some rows at a time: twice the KL divergence, but for a constant in each row."""
    precisions = 1 / centres.variances
    constants = (np.log(centres.variances) + centres.means**2 * precisions).sum(axis=1)
    terms = np.column_stack([precisions, -2 * centres.means * precisions, constants]).T.copy()
    for start in range(0, gmm.num_gaussians, _BATCH):
        means, variances = gmm.means[start : start + _BATCH], gmm.variances[start : start + _BATCH]
        yield np.column_stack([variances + means**2, means, np.ones(len(means))]) @ terms


def nearest(gmm: Gmm, centres: Gmm, mapped: Map = map) -> Array:
    """For each Gaussian, the centre under which its samples are likeliest."""

    def of_part(first: int) -> Array:
        part = Gmm.single(*(field[first : first + _PART] for field in (gmm.weights, gmm.means, gmm.variances)))
        return np.concatenate([costs.argmin(axis=1) for costs in divergences(part, centres)])

    return np.concatenate(list(mapped(of_part, range(0, gmm.num_gaussians, _PART))))


def cut_tree(gmm: Gmm, count: int) -> tuple[Array, list[int]]:
    """Up to `count` leaves by the most gainful cuts: each Gaussian's leaf, and each node's parent."""
    return cut_into_leaves(gmm.weights, gmm.means, gmm.variances, count, _MIN_VARIANCE)


def collapse(gmm: Gmm, count: int, mapped: Map = map) -> Gmm:
    """At most `count` Gaussians that stand for a single mixture: greedy cuts, then k-means under KL divergence."""
    if gmm.num_gaussians <= count:
        return gmm
    classes = np.unique(cut_tree(gmm, count)[0], return_inverse=True)[1]
    for _ in range(_TUNING.collapse_iterations):
        moved = nearest(gmm, merged(gmm, classes), mapped)
        while (deserted := ~np.isin(classes, moved)).any():
            moved[deserted] = classes[deserted]
        classes = moved
    return merged(gmm, classes)
