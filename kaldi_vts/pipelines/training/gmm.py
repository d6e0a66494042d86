"""Trains the front-end GMM from a table of features."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...io.objects import MATRIX
from ...io.spool import Spool
from ...kernels import native
from ...log import logger
from ...methods.gmm.ascent import Arrays, Ascent, em_step, to_gmm, to_parameters
from ...methods.gmm.mixtures import MIN_OCCUPANCY, maximise, single_gaussian, split
from ...methods.gmm.statistics import GmmStatistics, gather
from ...models.gmm import Gmm
from ...models.saving import TrainedModel
from ...models.system import System
from ...settings import Settings, option
from ..data.corpus import Corpus
from ..data.layout import Layout
from ..data.sources import Source, read_features
from ..front_end.front_end import FRONT_END_GAUSSIANS
from ..jobs.batch import Batch
from .loop import Trainer

_GROWTH = 1.5
_ITERATIONS_PER_SIZE = 2
_FRAMES_PER_GAUSSIAN = 5 * MIN_OCCUPANCY


@dataclass(frozen=True)
class SizeOptions(Settings):
    num_gauss: int = option(FRONT_END_GAUSSIANS, "number of Gaussians", low=1, high=65536, paper=552)


@dataclass(frozen=True)
class GmmTrainingOptions(SizeOptions):
    num_iters: int = option(8, "EM iterations once the GMM has its full size", low=1, high=10000)
    seed: int = option(0, "seed of the directions in which Gaussians are split", low=0)


def _expect(gmm: Gmm, features: Spool[Array], layout: Layout, batch: Batch) -> GmmStatistics:
    def job(_: str, matrix: Array) -> native.Statistics:
        return gather(gmm, layout.with_deltas(matrix))

    statistics = GmmStatistics.zeros(gmm)
    for _, part in batch.map(job, features.items(), f"{gmm.num_gaussians} Gaussians"):
        statistics.add(part)
    return statistics


def train_gmm(
    source: Source, features: Iterable[tuple[str, Array]], layout: Layout, options: GmmTrainingOptions, batch: Batch
) -> Gmm:
    """Grows the GMM from one Gaussian by splitting. The features wait in a temporary file between passes."""

    def checked(key: str, matrix: Array) -> Array:
        layout.check(key, matrix, source)
        return matrix

    def iterate(gmm: Gmm) -> Gmm:
        statistics = _expect(gmm, spool, layout, batch)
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
        gmm = iterate(single_gaussian(layout.with_deltas(matrix)))
        rng = np.random.default_rng(options.seed)
        while (count := gmm.num_gaussians) < size:
            gmm = split(gmm, min(int(np.ceil(count * _GROWTH)), size) - count, rng)
            for _ in range(_ITERATIONS_PER_SIZE if gmm.num_gaussians < size else options.num_iters):
                gmm = iterate(gmm)
        return gmm


class GmmTrainer(Trainer[TrainedModel]):
    """Further EM on a GMM that has its full size, in a form that splits into jobs."""

    name = "log-likelihood"
    _label = "GmmTrainer"

    def __init__(self, system: System, source: Source, layout: Layout, iterations: int, output: str) -> None:
        self._system, self._source, self._layout, self._output = system, source, layout, output
        self.passes = iterations + 1

    def start(self) -> Arrays:
        return to_parameters(self._system.gmm)

    def load(self, stack: contextlib.ExitStack, batch: Batch) -> int:
        self._corpus = Corpus(stack, MATRIX).fill(self._source, read_features(self._source, batch), self._layout, batch)
        return self._corpus.checksum

    def accumulate(self, parameters: Arrays, number: int, carried: str | None, carry: str, batch: Batch) -> Arrays:
        sums = _expect(to_gmm(parameters, self._system.gmm.offsets), self._corpus.features, self._layout, batch)
        totals = {"objective": sums.log_likelihood, "frames": sums.occupancy.sum()}
        return {"occupancy": sums.occupancy, "sums": sums.sums, "squares": sums.squares} | {
            name: np.array(total) for name, total in totals.items()
        }

    def propose(self, parameters: Arrays, statistics: Arrays, previous: Arrays) -> Arrays:
        return em_step(parameters, self._system.gmm.offsets, statistics)

    def finish(self, ascent: Ascent, statistics: Arrays) -> None:
        gmm = to_gmm(ascent.best, self._system.gmm.offsets)
        self.result = TrainedModel(self._system, gmm, statistics["occupancy"])
        self.result._write(self._output)
