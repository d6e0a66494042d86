import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import random_environment, random_gmm, sample

from kaldi_vts.features.config import MfccConfig
from kaldi_vts.methods.gmm.mixtures import bisect, collapse, cut_tree, maximise, merged, nearest, single_gaussian, split
from kaldi_vts.methods.gmm.statistics import GmmStatistics, gather
from kaldi_vts.methods.noise.distortion import Environment, Vts
from kaldi_vts.methods.noise.estimation import Estimate, NoiseEstimator, NoiseOptions, Prior
from kaldi_vts.models.gmm import Gmm
from kaldi_vts.pipelines.jobs.batch import ThreadOptions


def case(seed, count, config=None, **options):
    rng, config = np.random.default_rng(seed), config or MfccConfig()
    gmm, vts = random_gmm(rng, config, (40,)), Vts(config)
    truth = random_environment(rng, config, gmm)
    return NoiseEstimator(vts, gmm, NoiseOptions(**options)), truth, sample(rng, vts.adapt(gmm, truth), count)[0]


@pytest.mark.parametrize(
    "config", [MfccConfig(), MfccConfig(htk_compat=True, use_energy=True), MfccConfig(use_power=False)]
)
def test_known_parameters_are_recovered(each_build, config):
    estimator, truth, frames = case(3, 20000, config, iters=40, channel_prior=0.0, noise_prior=0.0, frame_step=1)
    found = estimator.estimate(frames).environment
    spread = np.sqrt(estimator.gmm.variances[0, :13])
    assert_allclose((found.noise_mean - truth.noise_mean) / spread, 0, atol=0.15)
    assert_allclose((found.channel_mean - truth.channel_mean) / spread, 0, atol=0.15)
    assert_allclose(found.noise_variance, truth.noise_variance, rtol=0.15)
    assert found.noise_level == pytest.approx(truth.noise_level, abs=0.1)


@given(st.integers(0, 10**6), st.sampled_from([1, 3, 50, 400]), st.booleans(), st.sampled_from(["quiet", "edges"]))
def test_auxiliary_function_never_falls(seed, count, energy, init):
    estimator, _, frames = case(seed, count, MfccConfig(use_energy=energy), iters=5, init=init)
    estimate = estimator.estimate(frames)
    assert all(after >= before for _, before, after in estimate.history)
    assert np.isfinite(estimate.environment.values).all()


def test_reported_auxiliary_function_is_the_papers(each_build):
    estimator, truth, frames = case(1, 300, iters=1, channel_prior=0.0, noise_prior=0.0, frame_step=1)
    config, gmm = MfccConfig(), estimator.gmm
    start = Environment.of(truth.noise_mean + 1, truth.channel_mean - 1, truth.noise_variance * 2)
    estimate = estimator.refine(Estimate(start, Prior(start, estimator.precision)), gmm, frames)
    before, after = (reference.adapt(config, reference.vts(1), gmm, e)[:2] for e in (start, estimate.environment))
    gamma = reference.posteriors(gmm.weights, *before, frames)
    expected = [(gamma * reference.joint(np.ones(40), *noisy, frames)).sum() for noisy in (before, after)]
    assert expected[1] > expected[0] + 100
    assert_allclose(estimate.history[0][1:], expected, rtol=1e-3)


def test_one_maximisation_is_one_iteration():
    estimator, _, frames = case(2, 500, frame_step=1)
    start, gmm = estimator.start(frames), estimator.gmm
    found = estimator.maximise(start, gmm, estimator.distortion.expect(gmm, start.environment, frames, None))
    assert np.abs(found.values - start.environment.values).max() > 0.1
    assert_allclose(
        found.values, estimator.refine(start, gmm, frames, None, 1).environment.values, atol=0.01, rtol=0.01
    )


def test_likelihood_rises():
    estimator, _, frames = case(2, 500, iters=8, channel_prior=0.0, noise_prior=0.0, frame_step=1)
    gains = np.diff([row[0] for row in estimator.estimate(frames).history]) / 500
    assert gains.min() > -1e-3
    assert gains[0] > 0.1


def test_update_chooses_what_changes():
    found = {}
    for update in ("none", "means", "all"):
        estimator, _, frames = case(4, 200, update=update)
        found[update] = estimator.estimate(frames).environment
    assert (found["none"].values == estimator.start(frames).environment.values).all()
    assert (found["means"].noise_variance == found["none"].noise_variance).all()
    assert (found["means"].noise_mean != found["none"].noise_mean).all()
    assert (found["all"].noise_variance != found["none"].noise_variance).any()


def test_starting_frames():
    estimator, _, frames = case(5, 100, init="edges", edge_frames=7)
    edges = np.vstack([frames[:7], frames[-7:]])
    assert_allclose(estimator.start(frames).environment.noise_mean, edges.mean(axis=0)[:13], atol=1e-4)
    quiet = frames[frames[:, 0] < np.sort(frames[:, 0])[20]]
    assert_allclose(case(5, 100)[0].start(frames).environment.noise_mean, quiet.mean(axis=0)[:13], atol=1e-4)


def test_a_gain_moves_noise_and_channel_alike():
    estimator, _, frames = case(6, 300)
    gain = np.eye(39)[0] * np.log(100) * np.sqrt(23)
    usual, loud = estimator.estimate(frames).environment, estimator.estimate(frames + gain).environment
    assert_allclose(loud.noise_mean - usual.noise_mean, gain[:13], atol=0.02)
    assert_allclose(loud.channel_mean - usual.channel_mean, gain[:13], atol=0.02)


def test_gmm_training_recovers_a_mixture():
    rng = np.random.default_rng(0)
    truth = Gmm.single(np.array([0.3, 0.7]), np.array([[-4.0, 1], [3, -2]]), np.array([[1, 0.5], [2, 1.0]]))
    frames, _ = sample(rng, truth, 20000)
    gmm, history = split(single_gaussian(frames), 1, rng), []
    for _ in range(30):
        statistics = GmmStatistics.zeros(gmm)
        statistics.add(gather(gmm, frames))
        history.append(statistics.log_likelihood / len(frames))
        gmm = maximise(gmm, statistics)
    order = np.argsort(gmm.weights)
    assert np.diff(history).min() > -1e-5
    for field in ("weights", "means", "variances"):
        assert_allclose(getattr(gmm, field)[order], getattr(truth, field), atol=0.06)


@given(st.integers(1, 60), st.integers(0, 10**6))
def test_collapse_keeps_the_overall_moments(count, seed):
    gmm = random_gmm(np.random.default_rng(seed), MfccConfig(), (50,))
    small = collapse(gmm, count)
    assert small.num_gaussians == min(count, 50)
    assert_allclose(small.overall(), gmm.overall(), rtol=1e-6, atol=1e-9)


@given(st.integers(3, 40), st.integers(0, 100))
def test_a_cut_gains_what_its_halves_show_and_crosses_the_main_axis(count, seed):
    rng = np.random.default_rng(seed)
    means = rng.normal(size=(50, 4)) + np.outer(np.arange(50) % 2, [30, -20, 10, 40])
    gmm, members = Gmm.single(rng.uniform(0.5, 1, 50), means, rng.uniform(1, 2, (50, 4))), np.arange(5, 5 + count)
    gain, side = bisect(gmm, members)
    own = Gmm.single(gmm.weights[members], means[members], gmm.variances[members])
    halves = merged(own, side.astype(int))
    assert gain == pytest.approx(halves.weights @ np.log(own.overall()[1] / halves.variances).sum(axis=1))
    assert len(set(side ^ (members % 2 == 0))) == 1


@given(st.integers(1, 40), st.integers(1, 50), st.integers(0, 100))
def test_the_tree_always_takes_the_most_gainful_cut(size, count, seed):
    gmm = random_gmm(np.random.default_rng(seed), MfccConfig(), (size,))
    leaves, parents = np.zeros(size, int), [-1]
    for _ in range(min(count, size) - 1):
        sets = {leaf: np.flatnonzero(leaves == leaf) for leaf in np.unique(leaves)}
        cuts = {leaf: bisect(gmm, members) for leaf, members in sets.items() if len(members) > 1}
        best = max(cuts, key=lambda leaf, cuts=cuts: cuts[leaf][0])
        leaves[sets[best]] = len(parents) + ~cuts[best][1]
        parents += [best, best]
    found = cut_tree(gmm, count)
    assert (found[0].tolist(), found[1]) == (leaves.tolist(), parents)


def test_threads_find_each_gaussians_nearest_centre():
    rng, config = np.random.default_rng(0), MfccConfig(num_ceps=3)
    gmm, centres = random_gmm(rng, config, (2500,)), random_gmm(rng, config, (7,))
    spreads = gmm.variances[:, None] + (gmm.means[:, None] - centres.means) ** 2
    expected = (spreads / centres.variances + np.log(centres.variances)).sum(axis=2).argmin(axis=1)
    assert nearest(gmm, centres, ThreadOptions(2).map).tolist() == nearest(gmm, centres).tolist() == expected.tolist()


def test_equal_gaussians_are_cut_too_and_strangers_are_refused():
    gmm = Gmm.single(np.ones(3), np.ones((3, 2)), np.ones((3, 2)))
    assert bisect(gmm, np.arange(3))[1].tolist() == [True, False, True]
    for members in ([0], [0, 3], [-1, 0]):
        with pytest.raises(ValueError, match="two or more"):
            bisect(gmm, np.array(members))


def test_collapse_finds_clusters():
    rng, classes = np.random.default_rng(0), np.arange(40) % 4
    gmm = Gmm.single(np.full(40, 1 / 40), 20 * np.eye(4)[classes] + rng.normal(size=(40, 4)), np.ones((40, 4)))
    found = collapse(gmm, 4).means
    assert_allclose(found[np.argsort(found.argmax(axis=1))], merged(gmm, classes).means)
