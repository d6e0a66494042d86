"""Posteriors over Gaussians, and the statistics that they give."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Floats, Ints
from ...io.objects import Posterior
from ...kernels import native
from ...models.gmm import Gmm

POSTERIOR_BEAM = 7.0  # Gaussians this far below a frame's best, in log-likelihood, are left out


def labels(offsets: Ints, pdfs: Posterior | None) -> tuple[Ints, Ints, Ints, Floats] | None:
    """As the kernels take them. Frames are shared within the given `pdfs`, or without them among all the Gaussians."""
    return None if pdfs is None else (offsets, pdfs.frames, pdfs.ids, pdfs.weights)


def find_posteriors(
    gmm: Gmm, features: Array, pdfs: Posterior | None = None, beam: float = POSTERIOR_BEAM
) -> native.Posteriors:
    return gmm.packed.posteriors(features, labels(gmm.offsets, pdfs), beam)


def gather(gmm: Gmm, features: Array, pdfs: Posterior | None = None, beam: float = POSTERIOR_BEAM) -> native.Statistics:
    """The E-step."""
    return gmm.packed.gather(features, labels(gmm.offsets, pdfs), beam)


@dataclass(eq=False)
class GmmStatistics:
    """Occupancies, sums and sums of squares for every Gaussian of a model. They add across utterances and jobs."""

    occupancy: Array
    sums: Array
    squares: Array
    log_likelihood: float = 0.0

    @classmethod
    def zeros(cls, gmm: Gmm) -> GmmStatistics:
        return cls(np.zeros(gmm.num_gaussians), np.zeros(gmm.means.shape), np.zeros(gmm.means.shape))

    def add(self, statistics: native.Statistics, scale: float = 1) -> None:
        ids, occupancy, means, variances = statistics.moments()
        occupancy *= scale
        sums = occupancy[:, None] * means.astype(np.float64)
        self.occupancy[ids] += occupancy
        self.sums[ids] += sums
        self.squares[ids] += occupancy[:, None] * variances + sums * means
        self.log_likelihood += scale * statistics.log_likelihood

    def __add__(self, other: GmmStatistics) -> GmmStatistics:
        sums = self.occupancy + other.occupancy, self.sums + other.sums, self.squares + other.squares
        return GmmStatistics(*sums, self.log_likelihood + other.log_likelihood)
