"""Discriminative linear regression: Huang and Chien, "Aggregate a posteriori linear regression".

A token is a run of frames aligned to one pdf. Its mean frame stands for it when rival pdfs are scored.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..io.objects import Posterior
from ..models.gmm import Gmm
from ..models.mean_transforms import MeanTransforms, RegressionPrior
from ..settings import Settings, option
from .regression import Priors, RegressionTree, Sums, back_off, maplr, node_sums
from .statistics import GmmStatistics, gather

_MIN_SHARE = 0.05  # of a token's rivals' likelihood; a rival with less is left out of the statistics
_MIN_CURVATURE = 0.5  # share of MAPLR's that AAPLR's must keep, in every direction
_HALVINGS = 24


@dataclass(frozen=True)
class DiscriminativeOptions(Settings):
    sigmoid_slope: float = option(0.3, "slope of the loss, on a frame's log-likelihood ratio", low=1e-3, high=100)
    aap_weight: float = option(1.0, "weight of AAPLR's discriminative term against MAPLR's", low=0, high=1e4)
    mce_rate: float = option(0.05, "first learning rate of MCELR", low=1e-6, high=1e3)
    mce_iters: int = option(5, "gradient steps of MCELR", low=1, high=1e4)


@dataclass(frozen=True, eq=False)
class Tokens:
    frames: Array  # tokens x dim: the mean frames
    weights: Array  # frames in each, silence weighted
    pdfs: Array
    rivals: Posterior | None  # over tokens and pdfs, from lattices; without it, every other pdf is a rival

    @classmethod
    def of(cls, features: Array, labels: Posterior, lattice: Posterior | None = None) -> Tokens:
        """Where `labels` give a frame several pdfs, the heaviest counts."""
        pdfs, heaviest = np.zeros(len(features), np.int32), np.argsort(labels.weights, kind="stable")
        pdfs[labels.frames[heaviest]] = labels.ids[heaviest]
        is_start = np.diff(pdfs, prepend=-1) != 0
        starts, token = np.flatnonzero(is_start), np.cumsum(is_start) - 1
        means = np.add.reduceat(features, starts) / np.bincount(token)[:, None]
        weights = np.bincount(token[labels.frames], labels.weights, len(starts))
        rivals = lattice and Posterior(len(starts), token[lattice.frames], lattice.ids, lattice.weights)
        return cls(means.astype(np.float32), weights, pdfs[starts], rivals)

    @classmethod
    def joined(cls, parts: list[Tokens]) -> Tokens:
        lattices = [part.rivals for part in parts if part.rivals]
        rivals = Posterior.joined(lattices) if lattices else None
        frames, weights, pdfs = (
            np.concatenate([getattr(p, name) for p in parts]) for name in ("frames", "weights", "pdfs")
        )
        return cls(frames, weights, pdfs, rivals)


def _contest(gmm: Gmm, tokens: Tokens, slope: float) -> tuple[Array, Array]:
    """Eq. 1 and 2: each token's loss, a sigmoid of how far its rivals lead it, and each rival's share of that."""
    scores, rows = gmm.log_likelihoods(tokens.frames), np.arange(len(tokens.pdfs))
    scores -= scores[rows, tokens.pdfs, None]
    if tokens.rivals:
        chances = np.zeros_like(scores)
        np.add.at(chances, (tokens.rivals.frames, tokens.rivals.ids), tokens.rivals.weights)
        chances[rows, tokens.pdfs] = 0
        scores += np.log(
            chances / np.maximum(chances.max(axis=1, keepdims=True), 1e-30),
            where=chances > 0,
            out=np.full_like(scores, -1e30),
        )
    scores[rows, tokens.pdfs] = -1e30
    best = scores.max(axis=1)
    shares = np.exp(np.maximum(scores - best[:, None], -50))
    totals = shares.sum(axis=1)
    return 0.5 + 0.5 * np.tanh(slope * (best + np.log(totals)).astype(np.float64) / 2), shares / totals[:, None]


def loss_statistics(
    gmm: Gmm, tokens: Tokens, slope: float, min_share: float = _MIN_SHARE
) -> tuple[float, GmmStatistics]:
    """The total loss, and statistics, the rivals' negative, whose log-likelihood has the opposite gradient."""
    losses, shares = _contest(gmm, tokens, slope)
    # Eq. 19: only tokens near the boundary count.
    pulls = tokens.weights * slope * losses * (1 - losses)
    shares *= shares >= np.minimum(min_share, shares.max(axis=1, keepdims=True))
    rows, rivals = np.nonzero(shares)
    pushes = (pulls / shares.sum(axis=1))[rows] * shares[rows, rivals]
    count, statistics = len(pulls), GmmStatistics.zeros(gmm)
    for sign, entries in ((1, (np.arange(count), tokens.pdfs, pulls)), (-1, (rows, rivals, pushes))):
        statistics.add(gather(gmm, tokens.frames, Posterior(count, *entries)), sign)
    return float(tokens.weights @ losses), statistics


def aaplr(
    tree: RegressionTree,
    gmm: Gmm,
    nodes: list[Sums],
    tokens: Tokens,
    priors: Priors,
    min_count: float,
    options: DiscriminativeOptions,
) -> MeanTransforms:
    """Eq. 20 and 21, in closed form, with the tokens judged under the MAPLR model.

    The rivals make the matrix of eq. 20 indefinite, so it is added to MAPLR's, and its weight is halved
    until the sum keeps half of MAPLR's curvature in every direction.
    """
    start, totals = maplr(tree, nodes, priors, min_count)
    _, statistics = loss_statistics(start(gmm), tokens, options.sigmoid_slope)
    contests = node_sums(tree, gmm, statistics.occupancy, statistics.sums)

    def solve(node: int, sums: Sums) -> Array:
        weight, contest = options.aap_weight / options.sigmoid_slope, contests[node]
        for _ in range(_HALVINGS):
            try:
                np.linalg.cholesky((1 - _MIN_CURVATURE) * sums.quadratic + weight * contest.quadratic)
                return (sums + Sums(0, weight * contest.linear, weight * contest.quadratic)).solve()
            except np.linalg.LinAlgError:
                weight /= 2
        return sums.solve()

    return back_off(tree, lambda node, _: solve(node, totals[node]) if node in totals else None)


def mcelr(
    gmm: Gmm,
    start: MeanTransforms,
    statistics: GmmStatistics,
    tokens: Tokens,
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
    best, rate = start, options.mce_rate / options.sigmoid_slope
    loss, contest = loss_statistics(best(gmm), tokens, options.sigmoid_slope)
    history = [loss]
    for _ in range(options.mce_iters):
        steps = []
        for chosen, metric, matrix in zip(members, metrics, best.matrices, strict=True):
            sums = Sums.of(gmm, contest.occupancy, contest.sums, chosen)
            steps.append((metric @ (sums.linear[..., None] - sums.quadratic @ matrix[..., None]))[..., 0])
        trial = MeanTransforms(best.matrices + rate * np.array(steps), start.classes)
        loss, found = loss_statistics(trial(gmm), tokens, options.sigmoid_slope)
        if loss <= history[-1]:
            best, contest = trial, found
        else:
            rate /= 2
        history.append(min(loss, history[-1]))
    return best, history
