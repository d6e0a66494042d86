"""Environment transforms without transcripts: the least-squares line from noisy features to clean ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...models.gmm import Gmm

_PRIOR_FRAMES = 10.0


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums over frames, with y the noisy features and a 1, and x the clean ones. They add across utterances."""

    squares: Array  # y y'
    products: Array  # x y'

    @classmethod
    def of_frames(cls, noisy: Array, clean: Array, weights: Array | None = None) -> Moments:
        points = np.column_stack([noisy, np.ones(len(noisy))])
        weighted = points if weights is None else weights[:, None] * points
        return cls(points.T @ weighted, clean.T @ weighted)

    @classmethod
    def of_gaussians(cls, noisy: Gmm, clean: Gmm, frames: float) -> Moments:
        """Of so many frames from a mixture. Each lies as many deviations from its noisy mean as from its clean one."""
        weights = frames * clean.weights.astype(np.float64)
        centres = cls.of_frames(noisy.means, clean.means, weights)
        return centres._scattered(weights @ noisy.variances, weights @ np.sqrt(noisy.variances * clean.variances))

    def _scattered(self, spread: Array, shared: Array) -> Moments:
        """With a further sum of squares in each of y's features, and of its products with the same one of x."""
        return self + Moments(np.diag(np.append(spread, 0)), np.diag(np.append(shared, 0))[:-1])

    def __add__(self, other: Moments) -> Moments:
        return Moments(self.squares + other.squares, self.products + other.products)

    def steadied(self, variance: Array) -> Moments:
        """With a few frames whose deviations, of this `variance`, pass unchanged. Even one frame then has a line."""
        return self._scattered(_PRIOR_FRAMES * variance, _PRIOR_FRAMES * variance)

    def regression(self) -> Array:
        """`transform`, for features of which some may not vary."""
        return Moments(self.squares + np.diag(1e-6 * self.squares.diagonal() + 1e-9), self.products).transform()

    def transform(self) -> Array:
        return np.linalg.solve(self.squares, self.products.T).T
