"""Discriminative linear regression: Huang and Chien, "Aggregate a posteriori linear regression".

With a graph, the competitors are the recogniser's own (competing_paths.py). Without one, a token is a run of frames
aligned to one pdf, and its mean frame stands for it when competitor pdfs are scored.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...io.objects import Posterior
from ...kernels import native
from ...models.gmm import Gmm
from ...models.mean_transforms import MeanTransforms, RegressionPrior
from ...settings import Settings, option
from ..gmm.mixtures import divergences, merged
from ..gmm.statistics import POSTERIOR_BEAM, GmmStatistics
from ._segments import Segments
from .competing_paths import CompetingPaths
from .regression import Priors, RegressionTree, Sums, maplr

_HALVINGS = 24


@dataclass(frozen=True)
class _DiscriminativeTuning:
    """How these values were chosen is not on record."""

    min_share: float = 0.05  # of a token's competitors' likelihood; one with less is left out of the statistics
    min_curvature: float = 0.5  # share of MAPLR's that AAPLR's must keep, in every direction


_TUNING = _DiscriminativeTuning()


@dataclass(frozen=True)
class DiscriminativeOptions(Settings):
    sigmoid_slope: float = option(
        0.3, "slope of the loss, on a frame's log-likelihood ratio; 0.1 with a graph", low=1e-3, high=100, paper=1.0
    )
    aap_weight: float = option(
        1.0, "weight of AAPLR's discriminative term against MAPLR's; 6 with a graph", low=0, high=1e4, paper=1e4
    )
    mce_rate: float = option(0.05, "first learning rate of MCELR; 4 with a graph", low=1e-6, high=1e3)
    mce_iters: int = option(5, "gradient steps of MCELR; 3 with a graph", low=1, high=1e4)
    num_competitors: int = option(
        8, "nearest pdfs that compete with each, in place of a graph's errors; 0 for all", low=0, high=1e6, paper=0
    )
    margin: float = option(
        6.0, "with a graph, nats a frame by which the right phone should win", low=0, high=1e3, kw_only=True
    )
    whole_segments: bool = option(
        False,
        "without a graph or lattices, score all the frames of each run of one pdf against every other pdf",
        kw_only=True,
        paper=True,
    )


_WITH_GRAPH = {"sigmoid_slope": 0.1, "aap_weight": 6.0, "mce_rate": 4.0, "mce_iters": 3}  # the defaults with a graph


@dataclass(frozen=True, eq=False)
class Tokens:
    frames: Array  # tokens x dim: the mean frames
    weights: Array  # frames in each, silence weighted
    pdfs: Array
    competitors: Posterior | None  # over tokens and pdfs, from lattices
    nearest: Array | None = None  # without those, the competitors of each pdf; without either, all the others

    @classmethod
    def of(cls, features: Array, labels: Posterior, lattice: Posterior | None = None) -> Tokens:
        """Where `labels` give a frame several pdfs, the heaviest counts."""
        pdfs = labels.heaviest()
        starts, token, means = native.runs(pdfs, features)
        weights = np.bincount(token[labels.frames], labels.weights, len(starts))
        competitors = lattice and Posterior(len(starts), token[lattice.frames], lattice.ids, lattice.weights)
        return cls(means, weights, pdfs[starts], competitors)

    @classmethod
    def joined(cls, parts: list[Tokens], nearest: Array | None = None) -> Tokens:
        lattices = [part.competitors for part in parts if part.competitors]
        competitors = Posterior.joined(lattices) if lattices else None
        frames, weights, pdfs = (
            np.concatenate([getattr(p, name) for p in parts]) for name in ("frames", "weights", "pdfs")
        )
        return cls(frames, weights, pdfs, competitors, nearest)


def nearest_pdfs(gmm: Gmm, count: int) -> Array:
    """A row for each pdf: itself, and the `count` others that fit its frames best when each is one Gaussian."""
    pdfs = merged(gmm, gmm.pdf_of_gaussian)
    count = min(count + 1, gmm.num_pdfs)
    return np.concatenate([np.argpartition(costs, count - 1)[:, :count] for costs in divergences(pdfs, pdfs)])


def _competitors(tokens: Tokens, num_pdfs: int) -> tuple[Array, Array, Array, Array]:
    """As the kernel takes them: each token's list, where each list starts, and the pdf and chance of each entry."""
    count = len(tokens.pdfs)
    if tokens.competitors:
        pairs, which = np.unique(
            tokens.competitors.frames.astype(np.int64) * num_pdfs + tokens.competitors.ids, return_inverse=True
        )
        starts = np.searchsorted(pairs, np.arange(count + 1) * num_pdfs)
        return np.arange(count), starts, pairs % num_pdfs, np.bincount(which, tokens.competitors.weights)
    table = np.arange(num_pdfs)[None] if tokens.nearest is None else tokens.nearest
    return tokens.pdfs % len(table), np.arange(len(table) + 1) * table.shape[1], table.ravel(), np.ones(table.size)


def loss_statistics(
    gmm: Gmm, tokens: Tokens | CompetingPaths | Segments, slope: float, min_share: float = _TUNING.min_share
) -> tuple[float, GmmStatistics]:
    """The total loss, and statistics, the competitors' negative, whose log-likelihood has the opposite gradient."""
    if not isinstance(tokens, Tokens):
        return tokens.loss_statistics(gmm, slope)
    entries = tokens.frames, tokens.pdfs, tokens.weights, *_competitors(tokens, gmm.num_pdfs)
    loss, rows = native.classification_loss(gmm.packed, gmm.offsets, *entries, slope, min_share, POSTERIOR_BEAM)
    return loss, GmmStatistics(rows[:, 0], rows[:, 1 : gmm.dim + 1], rows[:, gmm.dim + 1 :])


def aaplr(
    tree: RegressionTree,
    gmm: Gmm,
    nodes: list[Sums],
    tokens: Tokens | CompetingPaths | Segments,
    priors: Priors,
    min_count: float,
    options: DiscriminativeOptions,
) -> MeanTransforms:
    """Eq. 20 and 21, in closed form, with the tokens judged under the MAPLR model.

    The competitors make the matrix of eq. 20 indefinite, so it is added to MAPLR's, and its weight is halved
    until the sum keeps half of MAPLR's curvature in every direction. The loss's gradient keeps its whole weight,
    except for `Segments`: there the result solves the weighted sum of the two equations.
    """
    start, totals = maplr(tree, nodes, priors, min_count)
    _, statistics = loss_statistics(start(gmm), tokens, options.sigmoid_slope)

    def solve(node: int, sums: Sums) -> Array:
        gradient = Sums.of(gmm, statistics.occupancy, statistics.sums, tree.members(node))
        centre = sums.solve()
        weight = options.aap_weight / options.sigmoid_slope
        pull = weight * (gradient.linear - (gradient.quadratic @ centre[..., None])[..., 0])
        matrices = sums.quadratic, gradient.quadratic
        for _ in range(_HALVINGS):
            if not np.isnan(native.solve_sums(*matrices, weight / (1 - _TUNING.min_curvature), pull)[1]):
                return np.asarray(centre + native.solve_sums(*matrices, weight, pull)[0])
            weight /= 2
            if isinstance(tokens, Segments):
                pull /= 2
        return centre

    # The nodes behind the start's matrices: leaves, and those that a child falls back on.
    serving = {node for node in totals if node not in tree.parents}
    serving |= {parent for node, parent in enumerate(tree.parents) if parent in totals and node not in totals}
    return MeanTransforms(np.array([solve(node, totals[node]) for node in sorted(serving)]), start.classes)


def mcelr(
    gmm: Gmm,
    start: MeanTransforms,
    statistics: GmmStatistics,
    tokens: Tokens | CompetingPaths | Segments,
    plain: RegressionPrior,
    options: DiscriminativeOptions,
) -> tuple[MeanTransforms, list[float]]:
    """Eq. 3 and 8: gradient descent on the loss from `start`. Also returns the loss after each step; it never rises.

    The matrix U is the inverse of the likelihood's curvature, which `plain` keeps regular.
    """
    members = [np.broadcast_to(start.classes, gmm.num_gaussians) == index for index in range(len(start.matrices))]
    metrics = [
        np.linalg.inv(Sums.of(gmm, statistics.occupancy, statistics.sums, m).quadratic + plain.precisions)
        for m in members
    ]
    best = start
    rate = options.mce_rate / options.sigmoid_slope
    loss, gradient = loss_statistics(best(gmm), tokens, options.sigmoid_slope)
    history = [loss]
    for _ in range(options.mce_iters):
        steps = []
        for chosen, metric, matrix in zip(members, metrics, best.matrices, strict=True):
            sums = Sums.of(gmm, gradient.occupancy, gradient.sums, chosen)
            steps.append((metric @ (sums.linear[..., None] - sums.quadratic @ matrix[..., None]))[..., 0])
        trial = MeanTransforms(best.matrices + rate * np.array(steps), start.classes)
        loss, found = loss_statistics(trial(gmm), tokens, options.sigmoid_slope)
        if loss <= history[-1]:
            best, gradient = trial, found
        else:
            rate /= 2
        history.append(min(loss, history[-1]))
    return best, history
