"""The maths of CMLLR and of linear regression on the means."""

import dataclasses

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit, logsumexp, softmax
from support import random_gmm, sample

from kaldi_vts import kernels
from kaldi_vts.features.config import MfccConfig
from kaldi_vts.features.pipeline import apply_transform
from kaldi_vts.io.objects import Posterior
from kaldi_vts.methods.adaptation import regression
from kaldi_vts.methods.adaptation.cmllr import (
    CmllrStatistics,
    TransformOptions,
    compose,
    estimate_cmllr,
    free_entries,
    identity,
)
from kaldi_vts.methods.adaptation.discriminative import (
    DiscriminativeOptions,
    Tokens,
    aaplr,
    loss_statistics,
    mcelr,
    nearest_pdfs,
)
from kaldi_vts.methods.gmm.statistics import GmmStatistics, find_posteriors, gather
from kaldi_vts.models.gmm import Gmm
from kaldi_vts.models.mean_transforms import MeanTransforms, RegressionPrior

DIM = 6


def model(rng, count=60, spread=3.0):
    """One Gaussian for each pdf, so that an alignment gives the posteriors."""
    return Gmm(
        np.ones(count),
        rng.normal(2, spread, (count, DIM)),
        rng.uniform(0.5, 2, (count, DIM)),
        np.arange(count + 1, dtype=np.int32),
    )


def random_transform(rng, kind="full", size=0.15):
    return identity(DIM) + size * rng.normal(size=(DIM, DIM + 1)) * free_entries(kind, DIM, 3)


def undone(features, transform):
    return np.linalg.solve(transform[:, :-1], (features - transform[:, -1]).T).T


def cmllr_statistics(gmm, features, pdfs):
    return CmllrStatistics.of(gmm.packed, find_posteriors(gmm, features, Posterior.from_alignment(pdfs)), features)


@given(st.integers(0, 10**6), st.integers(0, 300), st.integers(1, 20), st.integers(1, 20))
def test_regression_sums(each_build, seed, count, dim, rows):
    rng = np.random.default_rng(seed)
    points, weights, targets = (
        rng.normal(30, 3, (count, dim)),
        rng.uniform(size=(count, rows)),
        rng.normal(size=(count, rows)),
    )
    quadratic, linear = kernels.native.regression_sums(points, weights, targets)
    z = np.column_stack([points, np.ones(count)])
    assert_allclose(quadratic, np.einsum("ti,tj,tk->ijk", weights, z, z), rtol=1e-5)
    assert_allclose(linear, targets.T @ z, atol=1e-2)


@pytest.mark.parametrize("cascade", [False, True])
@pytest.mark.parametrize("kind", ["full", "block", "diag", "offset"])
def test_cmllr_recovers_a_known_transform(each_build, kind, cascade):
    rng = np.random.default_rng(0)
    gmm, truth, total = model(rng), random_transform(rng, kind), CmllrStatistics.zeros(DIM)
    for _ in range(3):
        outer, (frames, pdfs) = random_transform(rng) if cascade else identity(DIM), sample(rng, gmm, 8000)
        total.add(cmllr_statistics(gmm, undone(frames, compose(outer, truth)), pdfs).behind(outer))
    fit = estimate_cmllr(total, TransformOptions(kind))
    assert fit.kind == kind
    assert_allclose(fit.transform, truth, atol=0.04)
    assert ((fit.transform == identity(DIM)) | free_entries(kind, DIM, 3)).all()
    nudges = (1e-3 * rng.normal(size=truth.shape) * free_entries(kind, DIM, 3) for _ in range(20))
    assert all(total.objective(fit.transform + nudge) < total.objective(fit.transform) for nudge in nudges)


@given(st.integers(0, 10**6))
def test_a_composed_transform_applies_the_inner_one_first(seed):
    rng = np.random.default_rng(seed)
    outer, inner, frames = random_transform(rng), random_transform(rng), rng.normal(size=(5, DIM))
    in_turn = apply_transform(apply_transform(frames, inner), outer)
    assert_allclose(apply_transform(frames, compose(outer, inner)), in_turn, atol=1e-4)


@given(st.integers(0, 10**6))
def test_the_objective_behind_another_transform_is_the_likelihood(seed):
    rng = np.random.default_rng(seed)
    gmm, outer, inner = model(rng), random_transform(rng), random_transform(rng)
    frames, pdfs = sample(rng, gmm, 50)

    def likelihood(transform):
        scores = reference.joint(
            gmm.weights, gmm.means, gmm.variances, apply_transform(apply_transform(frames, transform), outer)
        )
        return scores[np.arange(50), pdfs].sum() + 50 * np.linalg.slogdet(transform[:, :-1])[1]

    statistics = cmllr_statistics(gmm, frames, pdfs).behind(outer)
    gain = statistics.objective(inner) - statistics.objective(identity(DIM))
    assert gain == pytest.approx(likelihood(inner) - likelihood(identity(DIM)), abs=0.02)


@pytest.mark.parametrize(("count", "kind"), [(600, "full"), (300, "block"), (60, "diag"), (12, "offset"), (3, "none")])
def test_less_data_gets_a_simpler_transform(count, kind):
    rng = np.random.default_rng(0)
    gmm = model(rng)
    assert estimate_cmllr(cmllr_statistics(gmm, *sample(rng, gmm, count)), TransformOptions()).kind == kind


def test_singular_statistics_get_a_simpler_transform():
    rng = np.random.default_rng(0)
    gmm = model(rng)
    frames, pdfs = sample(rng, gmm, 2000)
    for features, kind in (
        (frames[:, [0, 1, 2, 3, 4, 0]], "block"),
        (frames * 0 + 7, "offset"),
        (frames * 0, "offset"),
    ):
        fit = estimate_cmllr(cmllr_statistics(gmm, features, pdfs), TransformOptions())
        assert fit.kind == kind
        assert np.isfinite(fit.transform).all()


def speaker(rng, gmm, transforms, count):
    frames, pdfs = sample(rng, transforms(gmm), count)
    statistics = GmmStatistics.zeros(gmm)
    statistics.add(gather(gmm, frames, Posterior.from_alignment(pdfs)))
    return statistics, Tokens(frames, np.ones(count), pdfs, None)


def one(transform):
    return MeanTransforms(transform[None], np.zeros(1, int))


def nodes_of(tree, gmm, statistics):
    return regression.node_sums(tree, gmm, statistics.occupancy, statistics.sums)


def test_mllr_recovers_each_class_and_backs_off():
    rng = np.random.default_rng(0)
    gmm = model(rng, 120)
    tree = regression.RegressionTree.of(gmm.pooled(), 3)
    truth = MeanTransforms(
        np.array([random_transform(rng) for _ in range(3)]), np.unique(tree.leaves, return_inverse=True)[1]
    )
    nodes = nodes_of(tree, gmm, speaker(rng, gmm, truth, 60000)[0])
    assert_allclose(regression.mllr(tree, nodes, TransformOptions())[0](gmm).means, truth(gmm).means, atol=0.15)
    counts = sorted(nodes[leaf].count for leaf in set(tree.leaves))
    short, _ = regression.mllr(tree, nodes, TransformOptions(min_count=counts[0] + 1))
    poorest = min(set(tree.leaves), key=lambda leaf: nodes[leaf].count)
    assert_allclose(
        short.matrices[short.classes[tree.leaves == poorest][0]], nodes[tree.parents[poorest]].solve(), atol=1e-6
    )
    assert len(regression.mllr(tree, nodes, TransformOptions(min_count=59000.0))[0].matrices) == 1


def test_the_prior_pulls_towards_its_mean():
    rng = np.random.default_rng(0)
    gmm, truth, mean = model(rng), random_transform(rng), random_transform(rng)
    tree = regression.RegressionTree.of(gmm.pooled(), 1)
    nodes, plain = nodes_of(tree, gmm, speaker(rng, gmm, one(truth), 2000)[0]), regression.plain_prior(gmm.pooled())
    rigid = RegressionPrior(mean, 1e9 * plain.precisions)  # leaves no room for a mismatch
    for frames, expected in ((1e-4, nodes[0].solve()), (1e8, mean), (2000, (mean + truth) / 2)):
        priors = regression.Priors(RegressionPrior(mean, frames / 300 * plain.precisions), rigid, 3)
        assert_allclose(
            regression.maplr(tree, nodes, priors, 0)[0].matrices[0], expected, atol=0.1 if frames == 2000 else 1e-3
        )


def test_a_tight_prior_gives_way_only_to_a_real_mismatch():
    rng = np.random.default_rng(0)
    gmm = model(rng)
    tree, plain = regression.RegressionTree.of(gmm.pooled(), 1), regression.plain_prior(gmm.pooled())
    priors = regression.Priors(RegressionPrior(identity(DIM), 1e3 * plain.precisions), plain, 3)
    for size, tolerance in ((0, 1e-3), (0.3, 0.15)):
        truth = random_transform(rng, "block", size)
        nodes = nodes_of(tree, gmm, speaker(rng, gmm, one(truth), 500)[0])
        assert_allclose(regression.maplr(tree, nodes, priors, 0)[0].matrices[0], truth, atol=tolerance)


def test_a_matrix_normal_prior_is_learnt():
    rng = np.random.default_rng(0)
    mean, rows, columns = (
        random_transform(rng),
        rng.uniform(0.5, 2, (DIM, 1)),
        np.eye(7) + 0.3 * rng.normal(size=(7, 7)),
    )
    draws = (mean + rows * rng.normal(size=(DIM, 7)) @ columns for _ in range(4000))
    prior = regression.learn_prior(draws, regression.plain_prior(model(rng).pooled()))
    assert_allclose(prior.mean, mean, atol=0.15)
    assert_allclose(np.linalg.inv(prior.precisions) / rows[..., None] ** 2 - columns.T @ columns, 0, atol=0.15)


def test_the_loss_gradient_by_finite_differences():
    rng = np.random.default_rng(0)
    gmm = model(rng, 8, spread=1)
    _, tokens = speaker(rng, gmm, one(identity(DIM)), 200)
    _, statistics = loss_statistics(gmm, tokens, 0.5, min_share=0)
    ascent = (statistics.sums - statistics.occupancy[:, None] * gmm.means) / gmm.variances
    for step in 0.01 * rng.normal(size=(5, 8, DIM)):
        up, down = (
            loss_statistics(dataclasses.replace(gmm, means=gmm.means + s * step), tokens, 0.5)[0] for s in (1, -1)
        )
        assert (down - up) / 2 == pytest.approx(np.vdot(ascent, step), abs=1e-3)


@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from([0.0, 0.2]))
def test_the_contest_against_numpy(each_build, seed, num_competitors, min_share):
    rng, config = np.random.default_rng(seed), MfccConfig(num_mel_bins=5, num_ceps=2)
    gmm = random_gmm(rng, config, tuple(rng.integers(1, 20, 6)), streams=2)
    frames, chosen = sample(rng, gmm, 30)
    pdfs, weights, nearest = gmm.pdf_of_gaussian[chosen], rng.uniform(0, 3, 30), nearest_pdfs(gmm, num_competitors)
    loss, found = loss_statistics(gmm, Tokens(frames, weights, pdfs, None, nearest), 0.3, min_share)

    joint = reference.joint(gmm.weights, gmm.means, gmm.variances, frames)
    scores, own = np.logaddexp.reduceat(joint, gmm.offsets[:-1], axis=1), np.eye(6)[pdfs]
    competitors = np.where(np.eye(6)[nearest[pdfs]].sum(axis=1) > own, scores, -np.inf)
    losses = expit(0.3 * (logsumexp(competitors, axis=1) - (own * scores).sum(axis=1)))
    shares = softmax(competitors, axis=1)
    shares *= shares >= np.minimum(min_share, shares.max(axis=1, keepdims=True))
    pulls = (0.3 * weights * losses * (1 - losses))[:, None] * (own - shares / shares.sum(axis=1, keepdims=True))
    gamma = pulls[:, gmm.pdf_of_gaussian] * np.exp(joint - scores[:, gmm.pdf_of_gaussian])
    assert loss == pytest.approx(weights @ losses, rel=1e-4)
    for sums, powers in ((found.occupancy, np.ones(30)), (found.sums, frames), (found.squares, frames**2)):
        assert_allclose(sums, gamma.T @ powers, atol=2e-3 * np.abs(powers).max())


def test_the_nearest_pdfs_are_the_rivals():
    gmm = Gmm(np.ones(5), np.array([[0.0], [10], [1], [12], [3]]), np.ones((5, 1)), np.arange(6, dtype=np.int32))
    assert np.sort(nearest_pdfs(gmm, 1)).tolist() == [[0, 2], [1, 3], [0, 2], [1, 3], [2, 4]]
    assert np.sort(nearest_pdfs(gmm, 9)).tolist() == [[0, 1, 2, 3, 4]] * 5


@given(st.integers(0, 10**6), st.integers(1, 11), st.integers(1, 9))
def test_symmetric_systems_against_numpy(each_build, seed, count, size):
    rng = np.random.default_rng(seed)
    first, second = (x @ x.transpose(0, 2, 1) for x in rng.normal(size=(2, count, size, size + 3)))
    rows = rng.normal(size=(count, size))
    found, log_determinant = kernels.native.solve_sums(first, second, 0.5, rows)
    assert_allclose(found, np.linalg.solve(first + second / 2, rows[..., None])[..., 0], atol=1e-9)
    assert log_determinant == pytest.approx(np.linalg.slogdet(first + second / 2)[1].sum())
    first[-1, -1, -1] = -1
    assert np.isnan(kernels.native.solve_sums(first, second, 0, rows)[1])


@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(0, 600))
def test_aaplr_without_its_contest_is_maplr_in_every_class(seed, classes, min_count):
    rng = np.random.default_rng(seed)
    gmm = model(rng, 20, spread=1)
    tree, plain = regression.RegressionTree.of(gmm.pooled(), classes), regression.plain_prior(gmm.pooled())
    statistics, tokens = speaker(rng, gmm, one(random_transform(rng)), 600)
    nodes, priors = nodes_of(tree, gmm, statistics), regression.Priors(plain, plain, 3)
    found = aaplr(tree, gmm, nodes, tokens, priors, min_count, DiscriminativeOptions(aap_weight=0.0))
    assert_allclose(found(gmm).means, regression.maplr(tree, nodes, priors, min_count)[0](gmm).means, atol=1e-9)
    for node, sums in enumerate(nodes):
        assert statistics.occupancy[tree.members(node)].sum() == pytest.approx(sums.count)


def test_lattices_choose_the_rivals():
    rng = np.random.default_rng(0)
    gmm = model(rng, 8, spread=1)
    features, labels = sample(rng, gmm, 6)[0], Posterior.from_alignment(np.array([1, 1, 1, 4, 4, 2]))
    tokens = Tokens.of(features, labels, Posterior(6, np.array([0, 1, 3]), np.array([1, 7, 4]), np.array([1, 0.5, 1])))
    assert_allclose(tokens.frames[0], features[:3].mean(axis=0), atol=1e-6)
    assert tokens.weights.tolist() == [3, 2, 1]
    occupancy = loss_statistics(gmm, Tokens.joined([tokens, tokens]), 0.3)[1].occupancy
    assert np.sign(occupancy).tolist() == [0, 1, 0, 0, 0, 0, 0, -1]


@given(st.integers(0, 10**6), st.sampled_from([0.3, 1.0]))
def test_discriminative_criteria_lower_the_loss(seed, weight):
    rng, options = np.random.default_rng(seed), DiscriminativeOptions(aap_weight=weight)
    gmm = model(rng, 20, spread=1)
    tree, plain = regression.RegressionTree.of(gmm.pooled(), 2), regression.plain_prior(gmm.pooled())
    statistics, tokens = speaker(rng, gmm, one(random_transform(rng)), 600)
    nodes = nodes_of(tree, gmm, statistics)
    priors = regression.Priors(plain, plain, 3)
    start, found = regression.maplr(tree, nodes, priors, 100)[0], aaplr(tree, gmm, nodes, tokens, priors, 100, options)
    _, losses = mcelr(gmm, start, statistics, tokens, plain, options)
    assert losses == sorted(losses, reverse=True)
    assert losses[-1] < losses[0]
    assert loss_statistics(found(gmm), tokens, options.sigmoid_slope)[0] < losses[0]
