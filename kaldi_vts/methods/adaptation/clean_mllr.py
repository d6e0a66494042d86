"""Speaker adaptation under noise compensation: one transform of the clean means for all a speaker's noises."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...kernels import native
from ...models.gmm import Gmm
from ..gmm.ascent import Arrays
from ..noise.prediction import Moments
from .cmllr import identity
from .regression import plain_prior

_PRIOR_FRAMES = 500.0


def back_projected(gmm: Gmm, features: Array, cepstra: Array) -> Gmm:
    """A model of `cepstra` with the pdfs of a model of `features`, such as LDA and fMLLR make of the same frames.

    The linear regression from one to the other carries each Gaussian over, and its residual adds to the variances.
    """
    mapping = Moments.of_frames(features, cepstra).regression().T
    residual = (cepstra - features @ mapping[:-1]).var(axis=0) + 1e-4
    return Gmm(
        gmm.weights, gmm.means @ mapping[:-1] + mapping[-1], gmm.variances @ mapping[:-1] ** 2 + residual, gmm.offsets
    )


class CleanMllr:
    """MLLR on the clean Gaussians, estimated through the distortion model by Gauss-Newton."""

    NEEDS = "occupancy", "by_mean", "curvature"  # of NAT's statistics

    def __init__(self, base: Gmm, cepstra: int) -> None:
        self._base, self._cepstra = base, cepstra
        self._prior = plain_prior(base.pooled(), _PRIOR_FRAMES).precisions
        self.transform = identity(base.dim)
        self.gmm = base

    def step(self, totals: Arrays) -> None:
        """`totals` are NAT's statistics under `gmm`. The Jacobians tie each stream's rows together."""
        base, dim, size = self._base, self._cepstra, self._base.dim + 1
        seen, (lower, upper), diagonal = np.flatnonzero(totals["occupancy"][:, 0]), np.tril_indices(dim), np.arange(dim)
        curvature, by_mean = totals["curvature"][seen], totals["by_mean"][seen]
        padded = np.pad(by_mean, ((0, 0), (0, curvature.shape[1] - base.dim)))
        quadratic, linear = native.regression_sums(base.means[seen], curvature, padded)
        gradient = linear[: base.dim] - (self._prior @ (self.transform - identity(base.dim))[..., None])[..., 0]
        for stream, pairs in enumerate(quadratic.reshape(-1, len(lower), size, size)):
            rows, normal = slice(stream * dim, (stream + 1) * dim), np.zeros((dim, dim, size, size))
            normal[lower, upper] = normal[upper, lower] = pairs
            normal[diagonal, diagonal] += self._prior[rows]
            change = np.linalg.solve(normal.transpose(0, 2, 1, 3).reshape(dim * size, -1), gradient[rows].ravel())
            self.transform[rows] += change.reshape(dim, size)
        means = base.means @ self.transform[:, :-1].T + self.transform[:, -1]
        self.gmm = Gmm(base.weights, means, base.variances, base.offsets)
