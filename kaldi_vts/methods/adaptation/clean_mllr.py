"""Speaker adaptation under noise compensation: one transform of the clean means for all a speaker's noises."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...arrays import Array
from ...io.objects import Posterior
from ...kernels import native
from ...models.gmm import Gmm
from ...models.mean_transforms import MeanTransforms
from ..gmm.ascent import Arrays
from ..noise import nat
from ..noise.distortion import Distortion, Environment
from ..noise.prediction import Moments
from .cmllr import identity
from .regression import plain_prior

_PRIOR_FRAMES = 500.0  # of the model's own data, which hold the transform near the identity
_TOLERANCE = 1e-8  # on the squared residual of the normal equations


def back_projected(gmm: Gmm, features: Array, cepstra: Array) -> Gmm:
    """A model of `cepstra` with the pdfs of a model of `features`, such as LDA and fMLLR make of the same frames.

    The linear regression from one to the other carries each Gaussian over, and its residual adds to the variances.
    """
    mapping = Moments.of_frames(features, cepstra).regression().T
    residual = (cepstra - features @ mapping[:-1]).var(axis=0) + 1e-4
    return Gmm(
        gmm.weights, gmm.means @ mapping[:-1] + mapping[-1], gmm.variances @ mapping[:-1] ** 2 + residual, gmm.offsets
    )


def with_moved_means(gmm: Gmm, transform: Array) -> Gmm:
    """The means keep their precision."""
    return MeanTransforms(transform.astype(gmm.means.dtype)[None], np.zeros(1, int))(gmm)


def _solved(blocks: Array, prior: Array, gradient: Array) -> Array:
    """By conjugate gradients, in a fraction of the whole matrix's memory. `blocks` are its lower triangle, with one for
    each pair of the gradient's rows, and `prior` is added to those of its diagonal."""
    dim, size = gradient.shape
    lower, upper = np.tril_indices(dim)
    pair = np.zeros((dim, dim), int)
    pair[lower, upper] = pair[upper, lower] = np.arange(len(blocks))
    blocks[pair.diagonal()] += prior
    inverses = np.linalg.inv(blocks[pair.diagonal()])
    found = np.zeros_like(gradient)
    direction = np.zeros_like(gradient)
    residual = gradient
    sizes = [np.inf]  # of the residual, squared and preconditioned, at each step
    for _ in range(gradient.size):
        guess = (inverses @ residual[..., None])[..., 0]
        sizes.append(float(np.vdot(guess, residual)))
        if not sizes[-1] > _TOLERANCE * sizes[1]:
            break
        direction = guess + sizes[-1] / sizes[-2] * direction
        products = (direction @ blocks.reshape(-1, size).T).reshape(dim, -1, size)
        moved = products[np.arange(dim), pair].sum(axis=1)
        length = sizes[-1] / np.vdot(direction, moved)
        found = found + length * direction
        residual = residual - length * moved
    return found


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
        base, dim = self._base, self._cepstra
        occupied = np.flatnonzero(totals["occupancy"][:, 0])
        means = base.means[occupied].astype(np.float32)
        pulls = (self._prior @ (self.transform - identity(base.dim))[..., None])[..., 0]
        for stream, curvature in enumerate(np.hsplit(totals["curvature"], base.dim // dim)):
            rows = slice(stream * dim, (stream + 1) * dim)
            by_mean = np.pad(totals["by_mean"][occupied, rows], ((0, 0), (0, curvature.shape[1] - dim)))
            blocks, linear = native.regression_sums(means, curvature[occupied], by_mean)
            self.transform[rows] += _solved(blocks, self._prior[rows], linear[:dim] - pulls[rows])
        self.gmm = with_moved_means(base, self.transform)

    def step_along(
        self, distortion: Distortion, utterances: Iterable[tuple[Environment, Array, Posterior | None]]
    ) -> None:
        """Each has its noisy features and their pdfs. A second step gains nothing in recognition."""
        totals: Arrays = {}
        for environment, features, pdfs in utterances:
            statistics = distortion.expect(self.gmm, environment, features, pdfs)
            ids, rows = nat.model_derivatives(distortion, self.gmm, environment, statistics)
            nat.add_rows(totals, self.gmm.num_gaussians, ids, {name: rows[name] for name in self.NEEDS}, np.float32)
        self.step(totals)
