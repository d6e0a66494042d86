"""Posteriors over Gaussians, and the statistics that they give."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Ints
from ..io.objects import Posterior
from ..kernels import native
from ..models.gmm import Gmm

POSTERIOR_BEAM = 7.0  # Gaussians this far below a frame's best, in log-likelihood, are left out
_CHUNK = 2048  # frames whose posteriors are held at once


def pdf_posteriors(
    gaussians: native.Gaussians, offsets: Ints, features: Array, pdfs: Posterior, beam: float = POSTERIOR_BEAM
) -> native.Posteriors:
    return gaussians.pdf_posteriors(offsets, features, pdfs.frames, pdfs.ids, pdfs.weights, beam)


def posteriors_in_chunks(
    gaussians: native.Gaussians, offsets: Ints, features: Array, pdfs: Posterior | None, beam: float
) -> Iterator[tuple[Array, native.Posteriors]]:
    """Frames are shared within the given `pdfs`, or without them among all the Gaussians."""
    if pdfs is not None:
        yield features, pdf_posteriors(gaussians, offsets, features, pdfs, beam)
        return
    for start in range(0, len(features), _CHUNK):
        frames = features[start : start + _CHUNK]
        yield frames, gaussians.posteriors(frames, beam)


def gather(
    gaussians: native.Gaussians,
    offsets: Ints,
    features: Array,
    pdfs: Posterior | None = None,
    beam: float = POSTERIOR_BEAM,
) -> native.Statistics:
    """The E-step."""
    statistics = native.Statistics(gaussians)
    for frames, posteriors in posteriors_in_chunks(gaussians, offsets, features, pdfs, beam):
        statistics.add(posteriors, frames)
    return statistics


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
