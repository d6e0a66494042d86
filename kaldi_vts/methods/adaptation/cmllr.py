"""Constrained MLLR: affine feature transforms W = [A b], alone or as one of a cascade of two."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array
from ...kernels import native
from ...settings import Settings, option

KINDS = ("full", "block", "diag", "offset", "none")  # each backs off to the next
_COUNT_SHARES = {"full": 1.0, "block": 0.5, "diag": 0.1, "offset": 0.02}  # of --min-count, that each form needs
_MIN_EIGENVALUE = 1e-7  # of a row's statistics, scaled to a unit diagonal
_SWEEPS = 40  # as in Kaldi


@dataclass(frozen=True)
class TransformOptions(Settings):
    transform_type: str = option("full", "form of the transform", choices=KINDS)
    num_blocks: int = option(3, "blocks of a block-diagonal transform", low=1, high=1000)
    min_count: float = option(
        500.0, "frames that a full transform needs; simpler ones need 50%, 10% and 2%", low=0, paper=0.0
    )


def identity(dim: int) -> Array:
    return np.eye(dim, dim + 1)


def compose(outer: Array, inner: Array) -> Array:
    """The transform that applies `inner` and then `outer`."""
    return outer @ np.vstack([inner, np.eye(inner.shape[1])[-1]])


def free_entries(kind: str, dim: int, num_blocks: int) -> Array:
    """Which entries of a transform may differ from the identity's."""
    count = {"full": 1, "block": min(num_blocks, dim)}.get(kind, dim)
    blocks = np.arange(dim) * count // dim
    return np.column_stack([(blocks[:, None] == blocks) & (kind != "offset"), np.ones(dim, bool)])


def restricted_inverse(quadratic: Array, free: Array) -> Array | None:
    """Each row's matrix inverted over its free entries and zero elsewhere, or None if one is singular."""
    mask, unit = free[:, :, None] & free[:, None, :], np.eye(free.shape[1])
    diagonal = np.where(free, np.einsum("ijj->ij", quadratic), 1)
    if not (np.isfinite(quadratic).all() and (diagonal > 0).all()):
        return None
    scales = 1 / np.sqrt(diagonal[:, :, None] * diagonal[:, None, :])
    try:
        inverse = np.linalg.inv(np.where(mask, quadratic * scales, unit))
    except np.linalg.LinAlgError:
        return None
    pivots = np.einsum("ijj->ij", inverse)
    return inverse * scales * mask if ((pivots > 0.5) & (pivots < 1 / _MIN_EIGENVALUE)).all() else None


def affordable_kinds(options: TransformOptions, count: float) -> list[str]:
    """From the form that was asked for down to an offset, those that `count` frames can support."""
    simpler = KINDS[KINDS.index(options.transform_type) : -1]
    return [kind for kind in simpler if count >= _COUNT_SHARES[kind] * options.min_count and count > 0]


@dataclass(eq=False)
class CmllrStatistics:
    """The auxiliary function is count log|A| + sum_i (w_i linear_i' - w_i quadratic_i w_i' / 2).

    Under full covariances, w_j coupling_jk w_k' is also taken off for each pair of rows j > k.
    """

    count: float
    linear: Array  # dim x (dim + 1)
    quadratic: Array  # dim x (dim + 1) x (dim + 1)
    coupling: Array = field(default_factory=lambda: np.zeros(0))  # pairs x lower triangle, or empty

    @classmethod
    def zeros(cls, dim: int) -> CmllrStatistics:
        return cls(0.0, np.zeros((dim, dim + 1)), np.zeros((dim, dim + 1, dim + 1)))

    @classmethod
    def of(cls, gaussians: native.Gaussians, posteriors: native.Posteriors, features: Array) -> CmllrStatistics:
        quadratic, linear = native.regression_sums(features, *native.frame_targets(gaussians, posteriors))
        return cls(float(posteriors.entries()[2].sum(dtype=np.float64)), linear, quadratic)

    def add(self, other: CmllrStatistics) -> None:
        self.count += other.count
        self.linear += other.linear
        self.quadratic += other.quadratic
        if other.coupling.size:
            self.coupling = self.coupling + other.coupling if self.coupling.size else other.coupling

    def behind(self, outer: Array) -> CmllrStatistics:
        """For a transform whose output goes through `outer` before it is scored.

        Seltzer and Acero, "Factored adaptation", eq. 13 and 14: it sees Gaussians with means
        A^-1 (mean - b) and full covariances A^-1 variance A^-T.
        """
        dim = len(outer)
        if np.array_equal(outer, identity(dim)):
            return self
        a, b = outer[:, :dim].astype(np.float64), outer[:, dim:]
        (j, k), (rows, columns) = np.tril_indices(dim, -1), np.tril_indices(dim + 1)
        return CmllrStatistics(
            self.count,
            a.T @ (self.linear - b * self.quadratic[:, dim]),
            np.tensordot((a * a).T, self.quadratic, 1),
            (a[:, j] * a[:, k]).T @ self.quadratic[:, rows, columns],
        )

    def _couplings(self, transform: Array) -> float:
        if not self.coupling.size:
            return 0.0
        (j, k), (rows, columns) = np.tril_indices(len(transform), -1), np.tril_indices(len(transform) + 1)
        first, second = transform[j], transform[k]
        products = first[:, rows] * second[:, columns] + (rows != columns) * first[:, columns] * second[:, rows]
        return float(np.vdot(products, self.coupling))

    def objective(self, transform: Array) -> float:
        squares = np.vdot(transform, (self.quadratic @ transform[:, :, None])[..., 0])
        fit = np.vdot(transform, self.linear) - squares / 2 - self._couplings(transform)
        return float(self.count * np.linalg.slogdet(transform[:, :-1])[1] + fit)

    def best_offset(self) -> Array:
        """The transform with A = I, in closed form."""
        dim = len(self.linear)
        curvature = np.diag(self.quadratic[:, dim, dim])
        gradient = self.linear[:, dim] - self.quadratic[:, dim].diagonal()
        if self.coupling.size:
            j, k = np.tril_indices(dim, -1)
            last_rows = self.coupling[:, -dim - 1 :]
            curvature[j, k] = curvature[k, j] = last_rows[:, dim]
            pairs = np.arange(len(j))
            gradient = gradient - np.bincount(j, last_rows[pairs, k], dim) - np.bincount(k, last_rows[pairs, j], dim)
        return np.column_stack([np.eye(dim), np.linalg.solve(curvature, gradient)])


@dataclass(frozen=True, eq=False)
class Fit:
    transform: Array
    kind: str  # the form that the data could support
    gain: float  # in the auxiliary function, over all the frames
    count: float


def estimate_cmllr(statistics: CmllrStatistics, options: TransformOptions, start: Array | None = None) -> Fit:
    """Never does worse than `start`. Short or singular statistics get a simpler form, or at last `start` itself."""
    dim = len(statistics.linear)
    start = identity(dim) if start is None else start.astype(np.float64)
    for kind in affordable_kinds(options, statistics.count):
        free = free_entries(kind, dim, options.num_blocks)
        if (inverse := restricted_inverse(statistics.quadratic, free)) is None:
            continue
        if kind == "offset":
            transform = statistics.best_offset()
        else:
            first = identity(dim) if start[~free].any() else start
            sums = statistics.count, statistics.linear, inverse, statistics.coupling
            transform = native.cmllr_rows(first, np.linalg.inv(first[:, :dim]), *sums, _SWEEPS)
        if np.isfinite(transform).all():
            gain = statistics.objective(transform) - statistics.objective(start)
            return Fit(transform if gain >= 0 else start, kind, max(gain, 0), statistics.count)
    return Fit(start, "none", 0.0, statistics.count)
