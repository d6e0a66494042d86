"""Linear regression on a model's means: the regression tree, MLLR, MAPLR and its prior."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...kernels import native
from ...models.gmm import Gmm
from ...models.mean_transforms import KaldiTree, MeanTransforms, RegressionPrior
from ..gmm.mixtures import cut_tree
from ..gmm.statistics import GmmStatistics
from .cmllr import TransformOptions, affordable_kinds, free_entries, identity, restricted_inverse


@dataclass(frozen=True)
class _PriorTuning:
    """`mismatches` were chosen on held-out talkers with warped features, and `looser` with FSDD's figures in view."""

    plain_frames: float = 100.0  # of the model's own data, that the prior counts as when none was learnt
    mismatches: tuple[float, ...] = (0.0, 1.5, 10.0)  # spreads that training never showed, times the plain prior's
    looser: tuple[float, ...] = (1.0, 10.0, 100.0)  # the same across all features and classes, where speech asks for it
    frame_redundancy: float = 3.0  # neighbouring frames are alike, so about this many carry the evidence of one
    row_share: float = 0.5  # of each row's own scatter in its covariance
    iterations: int = 10  # of the fit of the matrix-normal density
    floor: float = 1e-3  # on the learnt covariance, as a share of the plain prior's


_TUNING = _PriorTuning()


@dataclass(frozen=True, eq=False)
class RegressionTree:
    """Node 0 is the root, and a parent comes before its children."""

    parents: list[int]
    leaves: Array  # of each Gaussian

    @classmethod
    def of(cls, pooled: Gmm, num_classes: int) -> RegressionTree:
        leaves, parents = cut_tree(pooled, num_classes)
        return cls(parents, leaves)

    @classmethod
    def from_kaldi(cls, tree: KaldiTree, base_classes: Array) -> RegressionTree:
        last = len(tree.parents) - 1
        return cls([-1, *(last - tree.parents[-2::-1]).tolist()][: last + 1], last - base_classes)

    def to_kaldi(self, gmm: Gmm) -> tuple[KaldiTree, Array]:
        """Also each Gaussian's base class."""
        order = sorted(range(len(self.parents)), key=lambda node: (node in self.parents, -node))
        number = np.argsort(order)
        pdfs = gmm.pdf_of_gaussian
        rows = np.column_stack([pdfs, np.arange(len(pdfs)) - gmm.offsets[pdfs]])
        classes = number[self.leaves]
        members = [rows[classes == index] for index in range(classes.max() + 1)]
        return KaldiTree(number[np.maximum(self.parents, 0)][order], members), classes

    def members(self, node: int) -> Array:
        """Whether each Gaussian lies under `node`."""
        under = np.arange(len(self.parents)) == node
        for child in range(node + 1, len(under)):
            under[child] = under[self.parents[child]]
        return under[self.leaves]


@dataclass(frozen=True, eq=False)
class Sums:
    """The auxiliary function of a transform W is sum_i (w_i linear_i' - w_i quadratic_i w_i' / 2)."""

    count: float
    linear: Array
    quadratic: Array

    @classmethod
    def of(cls, gmm: Gmm, occupancy: Array, sums: Array, members: Array) -> Sums:
        chosen = np.flatnonzero(members & (occupancy != 0))
        precisions = 1 / gmm.variances[chosen]
        weights, targets = occupancy[chosen, None] * precisions, sums[chosen] * precisions
        quadratic, linear = native.regression_sums(gmm.means[chosen], weights, targets)
        return cls(float(occupancy[chosen].sum()), linear, quadratic)

    def __add__(self, other: Sums) -> Sums:
        return Sums(self.count + other.count, self.linear + other.linear, self.quadratic + other.quadratic)

    def with_prior(self, mean: Array, precisions: Array) -> Sums:
        """The prior pulls each row towards `mean`."""
        return self + Sums(0, (precisions @ mean[..., None])[..., 0], precisions)

    def solve(self) -> Array:
        rows, log_determinant = native.solve_sums(self.quadratic, self.quadratic, 0, self.linear)
        return np.linalg.solve(self.quadratic, self.linear[..., None])[..., 0] if np.isnan(log_determinant) else rows

    def objective(self, transform: Array) -> float:
        return float(np.vdot(transform, self.linear - (self.quadratic @ transform[..., None])[..., 0] / 2))


def node_sums(tree: RegressionTree, gmm: Gmm, occupancy: Array, sums: Array) -> list[Sums]:
    """Each node's statistics are those of all the leaves below it."""
    nodes: dict[int, Sums] = {}
    for node in reversed(range(len(tree.parents))):
        if node not in nodes:
            nodes[node] = Sums.of(gmm, occupancy, sums, tree.leaves == node)
        if node:
            parent = tree.parents[node]
            nodes[parent] = nodes[parent] + nodes[node] if parent in nodes else nodes[node]
    return [nodes[node] for node in range(len(tree.parents))]


def back_off(tree: RegressionTree, estimate: Callable[[int, Array | None], Array | None]) -> MeanTransforms:
    """Goes down the tree. `estimate` takes a node and its parent's transform, and gives None to keep that one.

    It must give the root a transform.
    """
    matrices: dict[int, Array] = {}
    serving: list[int] = []
    for node, parent in enumerate(tree.parents):
        matrix = estimate(node, matrices[serving[parent]] if node else None)
        serving.append(serving[parent] if matrix is None else node)
        if matrix is not None:
            matrices[node] = matrix
    used, classes = np.unique(np.take(serving, tree.leaves), return_inverse=True)
    return MeanTransforms(np.array([matrices[node] for node in used]), classes if len(used) > 1 else classes[:1])


def solve_mllr(sums: Sums, kind: str, num_blocks: int) -> Array | None:
    """The maximum-likelihood transform. None if the statistics are singular."""
    start = identity(len(sums.linear))
    inverse = restricted_inverse(sums.quadratic, free_entries(kind, len(start), num_blocks))
    if inverse is None:
        return None
    return start + (inverse @ (sums.linear[..., None] - sums.quadratic @ start[..., None]))[..., 0]


def mllr(tree: RegressionTree, nodes: list[Sums], options: TransformOptions) -> tuple[MeanTransforms, str]:
    """Also returns the form of the root's transform, which alone may be simpler than the one asked for."""
    root, root_kind = identity(len(nodes[0].linear)), "none"
    for kind in affordable_kinds(options, nodes[0].count):
        if (found := solve_mllr(nodes[0], kind, options.num_blocks)) is not None:
            root, root_kind = found, kind
            break

    def estimate(node: int, _: Array | None) -> Array | None:
        if node == 0:
            return root
        enough = options.transform_type in affordable_kinds(options, nodes[node].count)
        return solve_mllr(nodes[node], options.transform_type, options.num_blocks) if enough else None

    return back_off(tree, estimate), root_kind


def maplr(
    tree: RegressionTree, nodes: list[Sums], priors: Priors, min_count: float
) -> tuple[MeanTransforms, dict[int, Sums]]:
    """MAPLR: Huang and Chien, eq. 6 and 7. The root's prior is centred on the learnt mean; `priors` centre a child's.

    Also returns the statistics, prior included, of each node that has its own transform.
    """
    totals = {}

    def estimate(node: int, parent: Array | None) -> Array | None:
        if parent is None:
            totals[node] = nodes[node].with_prior(priors.mean, priors.for_root(nodes[node]))
        elif nodes[node].count >= min_count:
            totals[node] = nodes[node].with_prior(priors.for_child(parent), priors.precisions)
        return totals[node].solve() if node in totals else None

    return back_off(tree, estimate), totals


class Priors:
    """A learnt prior is too tight for a speaker from another microphone or corpus. So the root of the tree may
    add to its covariance a spread within each block of features, and takes the amount that the evidence favours."""

    def __init__(self, prior: RegressionPrior, plain: RegressionPrior, num_blocks: int) -> None:
        self._plain, self._num_blocks = plain, num_blocks
        self.mean = prior.mean
        self.precisions = _TUNING.frame_redundancy * prior.precisions
        within = restricted_inverse(plain.precisions, free_entries("block", len(prior.mean), num_blocks))
        covariances = np.linalg.inv(self.precisions)
        spread = 0 if within is None else within
        self._choices = [np.linalg.inv(covariances + size * spread) for size in _TUNING.mismatches]
        self._log_determinants = [np.linalg.slogdet(choice)[1].sum() for choice in self._choices]

    @cached_property
    def looser(self) -> list[Priors]:
        own, spread = np.linalg.inv(self.precisions), np.linalg.inv(self._plain.precisions)
        precisions = (np.linalg.inv(own + size * spread) / _TUNING.frame_redundancy for size in _TUNING.looser)
        return [Priors(RegressionPrior(self.mean, x), self._plain, self._num_blocks) for x in precisions]

    def for_root(self, sums: Sums) -> Array:
        """The precisions under which `sums` are likeliest."""
        pull = sums.linear - (sums.quadratic @ self.mean[..., None])[..., 0]

        def evidence(index: int) -> float:
            step, log_determinant = native.solve_sums(sums.quadratic, self._choices[index], 1, pull)
            return float(
                np.vdot(pull, step) / _TUNING.frame_redundancy + self._log_determinants[index] - log_determinant
            )

        return self._choices[max(range(len(self._choices)), key=evidence)]

    def for_child(self, parent: Array) -> Array:
        """The centre of the prior on a class whose parent has the transform `parent`."""
        return parent


class _FixedPriors(Priors):
    """Eq. 7 as it stands: one density for every class and speaker."""

    def __init__(self, prior: RegressionPrior) -> None:
        self.mean = prior.mean
        self.precisions = prior.precisions
        self.looser = []

    def for_root(self, sums: Sums) -> Array:
        return self.precisions

    def for_child(self, parent: Array) -> Array:
        return self.mean


def cross_validated(tree: RegressionTree, halves: Sequence[list[Sums]], priors: Priors, min_count: float) -> Priors:
    """The loosest prior under which the nodes of each half of the speech predict the other better than under `priors`.

    The evidence assumes that some linear transform is right, and so stays too tight for speech far from the model.
    """
    leaves, firsts = np.unique(tree.leaves, return_index=True)

    def fit(candidate: Priors, training: list[Sums], held_out: list[Sums]) -> float:
        found = maplr(tree, training, candidate, min_count / 2)[0]
        matrices = found.matrices[np.broadcast_to(found.classes, tree.leaves.shape)[firsts]]
        return sum(held_out[leaf].objective(matrix) for leaf, matrix in zip(leaves, matrices, strict=True))

    if not all(half[0].count for half in halves):
        return priors
    best = priors
    score = fit(priors, *halves) + fit(priors, *halves[::-1])
    for candidate in priors.looser:
        if not fit(candidate, *halves) + fit(candidate, *halves[::-1]) > score:
            break
        best = candidate
    return best


def plain_prior(pooled: Gmm, frames: float = _TUNING.plain_frames) -> RegressionPrior:
    """As if the model had been shown `frames` of its own training data."""
    weights = frames * pooled.weights[:, None] / pooled.variances
    precisions, _ = native.regression_sums(pooled.means, weights, weights)
    # A little of each Gaussian's own spread keeps this regular when the model has few Gaussians.
    precisions[:, np.arange(pooled.dim), np.arange(pooled.dim)] += 0.01 * weights.T @ pooled.variances
    return RegressionPrior(identity(pooled.dim), precisions)


def speaker_transform(gmm: Gmm, statistics: GmmStatistics, plain: RegressionPrior) -> Array:
    """One training speaker's transform, for `learn_prior`."""
    sums = Sums.of(gmm, statistics.occupancy, statistics.sums, np.ones(gmm.num_gaussians, bool))
    return sums.with_prior(plain.mean, plain.precisions).solve()


def learn_prior(transforms: Iterable[Array], plain: RegressionPrior) -> RegressionPrior:
    """A matrix-normal density, whose row i has covariance scale_i times a shared matrix, found by turns.

    That form cannot say which entries of a row vary most, so each row's own scatter is mixed in.
    """
    count = 0
    total = np.zeros_like(plain.mean)
    squares = np.zeros_like(plain.precisions)
    for transform in transforms:
        count += 1
        total += transform
        squares += transform[:, :, None] * transform[:, None, :]
    mean = total / count
    scatter = squares / count - mean[:, :, None] * mean[:, None, :] + _TUNING.floor * np.linalg.inv(plain.precisions)
    scales = np.ones(len(mean))
    for _ in range(_TUNING.iterations):
        shared = np.linalg.inv((scatter / scales[:, None, None]).mean(axis=0))
        scales = np.einsum("ijk,jk->i", scatter, shared) / len(shared)
    covariances = (1 - _TUNING.row_share) * scales[:, None, None] * np.linalg.inv(shared) + _TUNING.row_share * scatter
    return RegressionPrior(mean, np.linalg.inv(covariances))
