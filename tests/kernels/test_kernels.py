"""Each build of the kernels against plain NumPy."""

import dataclasses

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import binom
from support import random_environment, random_gmm, sample

from kaldi_vts._host import all_within, column_extremes
from kaldi_vts.features.config import MfccConfig
from kaldi_vts.features.pipeline import add_deltas
from kaldi_vts.io.objects import Posterior
from kaldi_vts.methods.gmm.statistics import GmmStatistics, find_posteriors, gather
from kaldi_vts.methods.noise.distortion import Environment, Vts
from kaldi_vts.methods.noise.enhancement import EnhanceOptions, enhance
from kaldi_vts.methods.noise.estimation import NoiseEstimator, NoiseOptions

pytestmark = pytest.mark.usefixtures("each_build")

SEEDS = st.integers(0, 10**6)


@st.composite
def configs(draw):
    bins = draw(st.integers(3, 44))
    return MfccConfig(
        num_mel_bins=bins,
        num_ceps=draw(st.integers(1, min(bins, 30))),
        cepstral_lifter=draw(st.sampled_from([0.0, 22.0, 40.0]) if bins < 23 else st.sampled_from([0.0, 40.0])),
        htk_compat=draw(st.booleans()),
        use_energy=draw(st.booleans()),
        use_power=draw(st.booleans()),
    )


@given(configs(), st.sampled_from([-0.5, 0.0, 1.0, 2.5]), st.integers(1, 4), st.integers(1, 40), SEEDS)
def test_adapted_gaussians(config, alpha, streams, count, seed):
    rng, vts = np.random.default_rng(seed), Vts(config, alpha)
    gmm = random_gmm(rng, config, (count,), streams)
    environment = random_environment(rng, config, gmm)
    weights = vts.basis.energy_log_weights
    means, variances, jacobians = reference.adapt(config, reference.vts(alpha), gmm, environment, weights)
    noisy = vts.adapt(gmm, environment)
    assert_allclose(noisy.means, means, atol=2e-3)
    assert_allclose(noisy.variances, variances, rtol=2e-3)
    assert_allclose(vts.jacobians(gmm, environment), jacobians, atol=5e-4)


@given(st.integers(1, 130), st.sampled_from([3, 90]), st.sampled_from([0.02, 0.5]), SEEDS)
def test_likelihoods_of_a_model_that_is_adapted_as_it_is_scored(frames, pdfs, share, seed):
    rng, config = np.random.default_rng(seed), MfccConfig()
    vts, gmm = Vts(config), random_gmm(rng, config, tuple(rng.integers(1, 40, pdfs)))
    environment = random_environment(rng, config, gmm)
    noisy, wanted = vts.adapt(gmm, environment), rng.random((frames, pdfs)) < share
    features = noisy.means[rng.integers(gmm.num_gaussians, size=frames)]
    each = ((features[:, None] - noisy.means) ** 2 / noisy.variances + np.log(2 * np.pi * noisy.variances)).sum(axis=2)
    expected = np.logaddexp.reduceat(np.log(noisy.weights) - each / 2, gmm.offsets[:-1], axis=1)
    assert_allclose(vts.log_likelihoods(gmm, environment, features), expected, rtol=1e-3, atol=0.05)
    for some in (vts.log_likelihoods(gmm, environment, features, wanted), noisy.log_likelihoods(features, wanted)):
        assert_allclose(some[wanted], expected[wanted], rtol=1e-3, atol=0.05)
        assert (some[:, ~wanted.any(axis=0)] < -1e20).all()
    with pytest.raises(ValueError, match="frames x pdfs"):
        noisy.log_likelihoods(features, wanted[1:])


@pytest.mark.parametrize("alpha", [0.0, 1.0])
def test_jacobians_by_finite_differences(alpha):
    rng, config = np.random.default_rng(0), MfccConfig()
    vts, gmm = Vts(config, alpha), random_gmm(rng, config)
    at = random_environment(rng, config, gmm)
    jacobians = vts.jacobians(gmm, at)
    for j, step in enumerate(0.1 * np.eye(13)):

        def slope(noise, channel):
            ends = [
                Environment.of(at.noise_mean + s * noise, at.channel_mean + s * channel, at.noise_variance)
                for s in (1, -1)
            ]
            return (vts.adapt(gmm, ends[0]).means - vts.adapt(gmm, ends[1]).means)[:, :13] / 0.2

        assert_allclose(slope(0 * step, step), jacobians[:, :, j], atol=2e-3)
        assert_allclose(slope(step, 0 * step), (np.eye(13) - jacobians)[:, :, j], atol=2e-3)


@pytest.mark.parametrize("energy", [False, True])
def test_faint_noise_leaves_speech_and_loud_noise_replaces_it(energy):
    rng, config = np.random.default_rng(1), MfccConfig(use_energy=energy)
    gmm = random_gmm(rng, config)
    at, level = random_environment(rng, config, gmm), np.eye(13)[0] * 500
    faint = Vts(config).adapt(gmm, Environment.of(at.noise_mean - level, np.zeros(13), at.noise_variance))
    assert_allclose(faint.means, gmm.means, atol=1e-3)
    assert_allclose(faint.variances, gmm.variances, rtol=1e-3)
    loud = Vts(config).adapt(gmm, Environment.of(at.noise_mean + level, np.zeros(13), at.noise_variance))
    assert_allclose(loud.means - np.pad(at.noise_mean + level, (0, 26)), 0, atol=1e-2)
    assert_allclose(loud.variances / at.noise_variance.ravel(), 1, rtol=1e-3)


@given(st.lists(st.integers(1, 20), min_size=1, max_size=40), st.integers(1, 110), st.integers(1, 3), SEEDS)
def test_likelihoods(sizes, count, streams, seed):
    rng = np.random.default_rng(seed)
    gmm = random_gmm(rng, MfccConfig(), sizes, streams)
    frames, _ = sample(rng, gmm, count)
    scores = reference.joint(gmm.weights, gmm.means, gmm.variances, frames)
    expected = np.stack([logsumexp(part, axis=1) for part in np.split(scores, gmm.offsets[1:-1], axis=1)], axis=1)
    assert_allclose(gmm.log_likelihoods(frames), expected, rtol=2e-5, atol=2e-3)


def noisy_case(seed, size, count):
    rng, config = np.random.default_rng(seed), MfccConfig()
    gmm = random_gmm(rng, config, (size,))
    environment = random_environment(rng, config, gmm)
    noisy = Vts(config).adapt(gmm, environment)
    return config, gmm, environment, noisy, sample(rng, noisy, count)[0]


@given(st.integers(1, 70), st.integers(1, 110), st.sampled_from([3.0, 1e4]), SEEDS)
def test_posteriors(size, count, beam, seed):
    *_, gmm, frames = noisy_case(seed, size, count)
    scores = reference.joint(gmm.weights, gmm.means, gmm.variances, frames)
    found, posteriors = np.zeros(scores.shape), find_posteriors(gmm, frames, beam=beam)
    frame, gaussian, weight = posteriors.entries()
    found[frame, gaussian] = weight
    margin = scores - scores.max(axis=1, keepdims=True) + beam
    assert ((found > 0) == (margin > 0))[np.abs(margin) > 1e-2].all()
    kept = np.where(found > 0, scores, -np.inf)
    assert_allclose(found, np.exp(kept - logsumexp(kept, axis=1, keepdims=True)), atol=1e-3)
    assert posteriors.log_likelihood == pytest.approx(logsumexp(kept, axis=1).sum(), rel=1e-4)


@given(st.lists(st.integers(1, 20), min_size=1, max_size=8), st.sampled_from([1, 50, 2500]), st.booleans(), SEEDS)
def test_statistics(sizes, count, aligned, seed):
    rng = np.random.default_rng(seed)
    gmm = random_gmm(rng, MfccConfig(), sizes if aligned else sizes[:1], streams=1)
    frames, chosen = sample(rng, gmm, count)
    pdfs, weights = gmm.pdf_of_gaussian[chosen], rng.uniform(0.1, 1, count) if aligned else np.ones(count)
    scores = reference.joint(gmm.weights, gmm.means, gmm.variances, frames)
    scores[pdfs[:, None] != gmm.pdf_of_gaussian] = -np.inf
    totals = logsumexp(scores, axis=1)
    gamma = np.exp(scores - totals[:, None]) * weights[:, None]
    found = GmmStatistics.zeros(gmm)
    found.add(gather(gmm, frames, Posterior(count, np.arange(count), pdfs, weights) if aligned else None, 50))
    assert_allclose(found.occupancy, gamma.sum(axis=0), atol=1e-3, rtol=1e-3)
    assert_allclose(found.sums, gamma.T @ frames, atol=0.1, rtol=1e-3)
    assert_allclose(found.squares, gamma.T @ frames**2, atol=1, rtol=1e-3)
    assert found.log_likelihood == pytest.approx(weights @ totals, rel=1e-4)


@given(st.integers(1, 40), st.sampled_from([1, 30, 2100]), st.sampled_from([0, 1]), SEEDS)
def test_enhancement(size, count, order, seed):
    config, gmm, environment, _, frames = noisy_case(seed, size, count)
    means, variances, jacobians = reference.adapt(config, reference.vts(1), gmm, environment)
    gamma, y = reference.posteriors(gmm.weights, means, variances, frames), frames[:, :13]
    if order == 0:
        expected = y - gamma @ (means - gmm.means)[:, :13]
    else:
        gains = gmm.variances[:, :13, None] * jacobians.transpose(0, 2, 1) / variances[:, None, :13]
        each = gmm.means[:, :13] + np.einsum("kij,tkj->tki", gains, y[:, None] - means[:, :13])
        expected = np.einsum("tk,tki->ti", gamma, each)
    options = EnhanceOptions(order, smooth=0, correct_deltas=False)
    assert_allclose(enhance(Vts(config), gmm, environment, frames, options, beam=50), expected, atol=2e-2)


@given(st.integers(1, 30), st.integers(1, 20), st.integers(0, 3), st.integers(1, 4), SEEDS)
def test_deltas(count, dim, order, window, seed):
    statics = np.random.default_rng(seed).normal(0, 10, (count, dim))
    assert_allclose(add_deltas(statics, order, window), reference.deltas(statics, order, window), atol=1e-4)


@given(st.integers(1, 30), st.integers(0, 4), SEEDS)
def test_smoothing(count, reach, seed):
    config, gmm, environment, _, frames = noisy_case(seed, 9, count)
    plain, smooth = (
        frames[:, :13] - enhance(Vts(config), gmm, environment, frames, EnhanceOptions(0, n)) for n in (0, reach)
    )
    taps, padded = binom.pmf(np.arange(2 * reach + 1), 2 * reach, 0.5), np.pad(plain, ((reach, reach), (0, 0)), "edge")
    assert_allclose(smooth.T, [np.convolve(column, taps, "valid") for column in padded.T], atol=1e-4)


@given(st.integers(1, 60), st.booleans(), SEEDS)
def test_starting_point(count, centred, seed):
    config, gmm, _, _, frames = noisy_case(seed, 20, count)
    gmm = dataclasses.replace(gmm, weights=np.full(20, 0.05), means=gmm.means - centred * gmm.means.mean(axis=0))
    ranked, (forward, back) = frames[np.argsort(frames[:, 0])].astype(float), reference.maps(config)
    quiet, loud = ranked[: max(int(0.2 * count), 1)], ranked[-max(int(0.3 * count), 1) :, :13].mean(axis=0)
    noise = quiet.mean(axis=0)[:13]
    speech = loud + 2 * forward @ np.log(np.maximum(1 - np.exp(back @ (noise - loud) / 2), 0.3))
    channel = speech - gmm.means[np.argsort(gmm.means[:, 0])[-6:], :13].mean(axis=0)
    channel[1:] *= 1 if centred else max(0, 1 - 6 / (channel**2 / gmm.overall()[1][:13])[1:].sum())
    expected = Environment.of(noise, channel, np.maximum(quiet.var(axis=0), 0.01 * gmm.variances.mean(axis=0)))
    assert_allclose(NoiseEstimator(Vts(config), gmm).start(frames).environment.values, expected.values, atol=2e-3)


def test_kernels_refuse_arrays_that_do_not_fit():
    config, gmm, environment, _, frames = noisy_case(0, 5, 4)
    one = np.ones(1)
    for call in (
        lambda: gmm.log_likelihoods(frames[:, :13]),
        lambda: gmm.packed.log_likelihoods(np.array([0, 9]), frames),
        lambda: gather(gmm, frames, Posterior(4, 4 * one, 0 * one, one)),
        lambda: gather(gmm, frames, Posterior(4, 0 * one, one, one)),
        lambda: Vts(config).adapt(gmm, Environment(13, environment.values[:-1])),
    ):
        with pytest.raises(ValueError, match=r"frame|offsets|environment"):
            call()


@given(st.lists(st.floats(), max_size=40), st.sampled_from([np.float32, np.float64]), st.integers(1, 2))
def test_values_within_a_limit(values, dtype, step):
    with np.errstate(over="ignore"):
        array = np.array(values, dtype)[::step]
    assert all_within(array, 1e5) == (np.abs(array) <= 1e5).all()


@given(st.integers(1, 60), st.integers(1, 70))
def test_estimation_on_every_so_many_frames(count, step):
    rng, config = np.random.default_rng(0), MfccConfig()
    gmm = random_gmm(rng, config)
    estimator, frames = NoiseEstimator(Vts(config), gmm), sample(rng, gmm, count)[0]
    start = estimator.start(frames)
    found, expected = estimator.refine(start, gmm, frames, step=step), estimator.refine(start, gmm, frames[::step])
    assert found.history[0][0] == expected.history[0][0]


def test_likelihoods_of_a_model_larger_than_the_cache():
    rng = np.random.default_rng(0)
    gmm = random_gmm(rng, MfccConfig(), rng.integers(1, 14, 450), 1)
    frames = sample(rng, gmm, 53)[0]
    expected = np.logaddexp.reduceat(
        reference.joint(gmm.weights, gmm.means, gmm.variances, frames), gmm.offsets[:-1], 1
    )
    assert_allclose(gmm.log_likelihoods(frames), expected, rtol=1e-3, atol=1e-2)


@given(st.integers(1, 140), st.integers(1, 130), st.integers(1, 3), SEEDS)
def test_dense_and_sparse_statistics_give_the_same_iterations(size, count, streams, seed):
    rng, config = np.random.default_rng(seed), MfccConfig()
    gmm, vts = random_gmm(rng, config, (size,), streams), Vts(config)
    frames = sample(rng, vts.adapt(gmm, random_environment(rng, config, gmm)), count)[0]
    estimator = NoiseEstimator(vts, gmm, NoiseOptions(est_gauss=0))
    start, labels = estimator.start(frames), Posterior.from_alignment(np.zeros(count, np.int32))
    found, expected = (estimator.refine(start, gmm, frames, pdfs, 2).history for pdfs in (None, labels))
    assert_allclose(found, expected, rtol=2e-3, atol=0.1)


@given(st.integers(1, 40), st.integers(1, 40), st.integers(1, 40), SEEDS)
def test_extremes_of_a_column(rows, low, high, seed):
    matrix = np.random.default_rng(seed).normal(size=(rows, 6)).astype(np.float32)[:, ::2]
    if max(low, high) > rows:
        with pytest.raises(ValueError, match="not so many"):
            column_extremes(matrix, 1, low, high)
    else:
        ranked = np.sort(matrix[:, 1])
        assert_allclose(column_extremes(matrix, 1, low, high), [ranked[:low].mean(), ranked[-high:].mean()], atol=1e-5)
