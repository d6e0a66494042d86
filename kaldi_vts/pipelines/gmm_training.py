"""Trains the front-end GMM from a table of features."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..io.objects import MATRIX
from ..io.spool import Spool
from ..kernels import native
from ..log import logger
from ..methods.mixtures import MIN_OCCUPANCY, maximise, single_gaussian, split
from ..methods.statistics import GmmStatistics, gather
from ..models.gmm import Gmm
from ..settings import Settings, option
from .batch import Batch
from .frontend import FRONT_END_GAUSSIANS
from .inputs import Layout

_GROWTH = 1.5
_ITERATIONS_PER_SIZE = 2
_FRAMES_PER_GAUSSIAN = 5 * MIN_OCCUPANCY


@dataclass(frozen=True)
class SizeOptions(Settings):
    num_gauss: int = option(FRONT_END_GAUSSIANS, "number of Gaussians", low=1, high=65536)


@dataclass(frozen=True)
class GmmTrainingOptions(SizeOptions):
    num_iters: int = option(8, "EM iterations once the GMM has its full size", low=1, high=10000)
    seed: int = option(0, "seed of the directions in which Gaussians are split", low=0)


def train_gmm(
    source: str, features: Iterable[tuple[str, Array]], layout: Layout, options: GmmTrainingOptions, batch: Batch
) -> Gmm:
    """Grows the GMM from one Gaussian by splitting. The features wait in a temporary file between passes."""

    def checked(key: str, matrix: Array) -> Array:
        layout.check(key, matrix, source)
        return matrix

    def iterate(gmm: Gmm) -> Gmm:
        def expect(_: str, matrix: Array) -> native.Statistics:
            return gather(gmm.packed, gmm.offsets, layout.with_deltas(matrix))

        statistics = GmmStatistics.zeros(gmm)
        for _, part in batch.map(expect, spool.items(), f"{gmm.num_gaussians} Gaussians"):
            statistics.add(part)
        logger.info(f"{gmm.num_gaussians} Gaussians: log-likelihood {statistics.log_likelihood / frames:.4f} a frame")
        return maximise(gmm, statistics)

    with Spool(MATRIX) as spool:
        frames = 0
        for key, matrix in batch.map(checked, features):
            spool.add(key, matrix)
            frames += len(matrix)
        size = min(options.num_gauss, max(int(frames / _FRAMES_PER_GAUSSIAN), 1))
        if size < options.num_gauss:
            logger.warning(f"{frames} frames support only {size} Gaussians, not {options.num_gauss}")
        gmm, rng = iterate(single_gaussian(layout.with_deltas(matrix))), np.random.default_rng(options.seed)
        while (count := gmm.num_gaussians) < size:
            gmm = split(gmm, min(int(np.ceil(count * _GROWTH)), size) - count, rng)
            for _ in range(_ITERATIONS_PER_SIZE if gmm.num_gaussians < size else options.num_iters):
                gmm = iterate(gmm)
        return gmm
