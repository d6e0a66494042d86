"""The maths of the other distortion models, and of training under them."""

import dataclasses

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import random_environment, random_gmm, sample

from kaldi_vts.features.config import MfccConfig
from kaldi_vts.methods.adaptation.clean_mllr import CleanMllr, back_projected
from kaldi_vts.methods.adaptation.cmllr import identity
from kaldi_vts.methods.gmm.ascent import Ascent, to_gmm, to_parameters
from kaldi_vts.methods.gmm.statistics import gather
from kaldi_vts.methods.noise import lsi, nat
from kaldi_vts.methods.noise.basis import Basis
from kaldi_vts.methods.noise.distortion import Environment, Lsi, Unscented, Vts
from kaldi_vts.models.splines import Splines

CONFIG = MfccConfig(num_mel_bins=8, num_ceps=5)


def random_splines(rng, channels, streams=3, segments=9):
    start = lsi.splines_of_vts(channels, streams, segments, alpha=1)
    return lsi.to_splines(start.knots, lsi.to_parameters(start) + rng.normal(0, 0.05, start.values.shape))


def narrowed(gmm, scale):
    return dataclasses.replace(gmm, variances=scale * gmm.variances)


# At the usual variances the kernel interpolates in a table. Below them it sums over the segments.
@pytest.mark.parametrize(("scale", "tolerance"), [(0.01, 2e-3), (1, 3e-2)])
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(3, 40), st.booleans())
def test_lsi_against_numpy(each_build, scale, tolerance, seed, streams, segments, energy):
    rng, config = np.random.default_rng(seed), MfccConfig(use_energy=energy)
    gmm = narrowed(random_gmm(rng, config, streams=streams), scale)
    splines = random_splines(rng, 23 + energy, streams, segments)
    model, environment = Lsi(config, splines), random_environment(rng, config, gmm)
    law = reference.lsi(splines.knots, splines.values)
    means, variances, jacobians = reference.adapt(config, law, gmm, environment, model.basis.energy_log_weights)
    assert_allclose((model.adapt(gmm, environment).means - means) / np.sqrt(variances), 0, atol=tolerance)
    assert_allclose(model.adapt(gmm, environment).variances, variances, rtol=tolerance)
    assert_allclose(model.jacobians(gmm, environment), jacobians, atol=1.5 * tolerance)


def test_knots_too_wide_for_the_table_are_summed_over(each_build):
    rng, config = np.random.default_rng(0), MfccConfig()
    gmm, usual = random_gmm(rng, config), random_splines(rng, 23)
    splines, environment = Splines(np.append(usual.knots[:-1], 300), usual.values), random_environment(rng, config, gmm)
    means = reference.adapt(config, reference.lsi(splines.knots, splines.values), gmm, environment)[0]
    assert_allclose(Lsi(config, splines).adapt(gmm, environment).means, means, atol=5e-3)


def test_a_gaussian_adapts_alike_beside_one_that_is_outside_the_table(each_build):
    rng, config = np.random.default_rng(0), MfccConfig()
    gmm, model = random_gmm(rng, config), Lsi(config, random_splines(rng, 23))
    environment, wide = random_environment(rng, config, gmm), np.arange(21) % 3 == 0
    mixed = model.adapt(narrowed(gmm, np.where(wide, 1e3, 1)[:, None]), environment)
    assert (mixed.means[~wide] == model.adapt(gmm, environment).means[~wide]).all()
    assert (mixed.means[wide] == model.adapt(narrowed(gmm, 1e3), environment).means[wide]).all()


@pytest.mark.parametrize("alpha", [0.0, 1.0])
def test_unscented_transform_against_numpy(each_build, alpha):
    rng, config = np.random.default_rng(0), MfccConfig()
    gmm = random_gmm(rng, config)
    environment = random_environment(rng, config, gmm)
    means, variances, _ = reference.adapt(config, reference.unscented(alpha), gmm, environment)
    noisy = Unscented(config, alpha).adapt(gmm, environment)
    assert_allclose(noisy.means, means, atol=2e-3)
    assert_allclose(noisy.variances, variances, rtol=2e-3)


def test_splines_of_vts_behave_as_vts():
    rng, config = np.random.default_rng(0), MfccConfig()
    gmm, splines = random_gmm(rng, config), lsi.splines_of_vts(23, 3)
    at = random_environment(rng, config, gmm)
    assert splines.values.shape == (23, 36, 5)
    assert np.diff(splines.knots).argmin() in (16, 17)
    assert_allclose(Lsi(config, splines).adapt(gmm, at).means, Vts(config, 0).adapt(gmm, at).means, atol=0.6)


def training_case(distortion, scale=1):
    rng = np.random.default_rng(0)
    gmm = narrowed(random_gmm(rng, CONFIG, (11,)), scale)
    environment = random_environment(rng, CONFIG, gmm)
    noisy = distortion.adapt(gmm, environment)
    frames = sample(rng, dataclasses.replace(noisy, means=noisy.means + 0.3), 200)[0]
    gamma = reference.posteriors(gmm.weights, noisy.means, noisy.variances, frames)
    return gmm, environment, frames, gamma, gather(noisy, frames, beam=60)


def finite_differences(function, values):
    steps = 1e-5 * np.eye(values.size).reshape(-1, *values.shape)
    return np.reshape([(function(values + step) - function(values - step)) / 2e-5 for step in steps], values.shape)


@pytest.mark.parametrize(("scale", "tolerance"), [(0.1, 2e-3), (1, 2e-2)])
def test_every_spline_gradient_by_finite_differences(each_build, scale, tolerance):
    splines = random_splines(np.random.default_rng(1), 8, segments=5)
    gmm, environment, frames, gamma, statistics = training_case(Lsi(CONFIG, splines), scale)
    found = lsi.spline_derivatives(Lsi(CONFIG, splines), gmm, environment, statistics)

    def auxiliary(values):
        return reference.auxiliary(CONFIG, reference.lsi(splines.knots, values), gmm, environment, gamma, frames)

    expected = finite_differences(auxiliary, splines.values)
    for column in range(5):
        assert_allclose(
            found["gradient"][..., column], expected[..., column], atol=tolerance * np.abs(expected[..., column]).max()
        )
    assert_allclose(found["occupancy"].sum(axis=1), 200, rtol=1e-4)


def test_nat_gradients_by_finite_differences(each_build):
    gmm, environment, frames, gamma, statistics = training_case(Vts(CONFIG))
    totals = {}
    nat.add_rows(totals, 11, *nat.model_derivatives(Vts(CONFIG), gmm, environment, statistics))
    means, variances, jacobians = reference.adapt(CONFIG, reference.vts(1), gmm, environment)

    def by_means(clean):  # the Jacobians are held, as in the paper
        moved = np.einsum("kij,ksj->ksi", jacobians, (clean - gmm.means).reshape(11, 3, 5)).reshape(11, 15)
        return (gamma * reference.joint(np.ones(11), means + moved, variances, frames)).sum()

    def by_variances(clean):
        return reference.auxiliary(
            CONFIG, reference.vts(1), dataclasses.replace(gmm, variances=clean), environment, gamma, frames
        )

    assert_allclose(totals["by_mean"], finite_differences(by_means, gmm.means), rtol=1e-2, atol=1e-2)
    assert_allclose(totals["by_variance"], finite_differences(by_variances, gmm.variances), rtol=1e-2, atol=1e-2)
    information = (gamma.sum(axis=0)[:, None] / variances).reshape(11, 3, 5)
    curvature = np.einsum("kij,ksi,kil->ksjl", jacobians, information, jacobians)[(..., *np.tril_indices(5))]
    assert_allclose(totals["curvature"], curvature.reshape(11, -1), rtol=1e-2, atol=1e-3)


def noisy_corpus(rng, truth, count=12, frames=1500):
    environments = [random_environment(rng, CONFIG, truth) for _ in range(count)]
    environments = [
        Environment.of(e.noise_mean - 3 * n * np.eye(5)[0], e.channel_mean, e.noise_variance)
        for n, e in enumerate(environments)
    ]
    return [
        (environment, sample(rng, Vts(CONFIG).adapt(truth, environment), frames)[0]) for environment in environments
    ]


def nat_totals(gmm, corpus):
    totals, objective = {}, 0
    for environment, frames in corpus:
        statistics = gather(Vts(CONFIG).adapt(gmm, environment), frames, beam=20)
        nat.add_rows(totals, gmm.num_gaussians, *nat.model_derivatives(Vts(CONFIG), gmm, environment, statistics))
        objective += statistics.log_likelihood
    return objective, totals


def test_nat_recovers_clean_gaussians_from_noisy_data():
    rng = np.random.default_rng(0)
    truth = random_gmm(rng, CONFIG, (4,))
    corpus, spread = noisy_corpus(rng, truth), np.sqrt(truth.variances)
    ascent = Ascent(
        to_parameters(
            dataclasses.replace(truth, weights=np.full(4, 0.25), means=truth.means + spread, variances=2 * spread**2)
        )
    )
    for _ in range(12):
        gmm = to_gmm(ascent.trial, truth.offsets)
        ascent = ascent.advanced(
            *nat_totals(gmm, corpus), lambda _, sums, __, gmm=gmm: nat.nat_step(gmm, sums, 5, np.zeros(15))
        )
    found = to_gmm(ascent.best, truth.offsets)
    assert_allclose((found.means - truth.means) / spread, 0, atol=0.15)
    assert_allclose(found.variances, truth.variances, rtol=0.2)
    assert_allclose(found.weights, truth.weights, atol=0.02)


def test_a_speakers_transform_is_recovered_through_the_noise():
    rng = np.random.default_rng(0)
    base = random_gmm(rng, CONFIG, (40,))
    transform = identity(15) + 0.02 * rng.normal(size=(15, 16))
    truth = dataclasses.replace(base, means=base.means @ transform[:, :-1].T + transform[:, -1])
    corpus, mllr = noisy_corpus(rng, truth), CleanMllr(base, 5)
    for _ in range(4):
        mllr.step(nat_totals(mllr.gmm, corpus)[1])
    assert np.abs(mllr.gmm.means - truth.means).mean() < 0.15 * np.abs(base.means - truth.means).mean()


def test_back_projection_undoes_a_scaling():
    rng = np.random.default_rng(0)
    gmm = random_gmm(rng, CONFIG)
    cepstra, scale = sample(rng, gmm, 2000)[0], rng.uniform(0.5, 2, 15)
    found = back_projected(
        dataclasses.replace(gmm, means=gmm.means * scale + 1, variances=gmm.variances * scale**2),
        cepstra * scale + 1,
        cepstra,
    )
    assert_allclose(found.means, gmm.means, atol=0.02)
    assert_allclose(found.variances, gmm.variances, rtol=0.02)


def test_a_worse_trial_is_dropped_and_its_step_halved():
    ascent = Ascent({"x": np.zeros(1)})
    for _ in range(4):
        ascent = ascent.advanced(-abs(ascent.trial["x"][0] - 1), {}, lambda *_: {"x": np.full(1, 5.0)})
    assert (ascent.best["x"], ascent.objective) == (1.25, -0.25)


def test_stereo_fit_finds_the_mode_and_the_scatter_about_it():
    rng, config = np.random.default_rng(0), MfccConfig(num_mel_bins=4, num_ceps=4)
    basis, start = Basis(config), lsi.splines_of_vts(4, 1, 36, alpha=2)
    snr = rng.uniform(-6, 6, (40000, 4))
    clean, noisy = (
        snr @ basis.to_features.T,
        (np.logaddexp(0, snr) + rng.normal(0, 0.3, snr.shape)) @ basis.to_features.T,
    )
    sums = lsi.stereo_statistics(
        basis, start.knots, clean, noisy, Environment.of(np.zeros(4), np.zeros(4), np.full(4, 1e-9))
    )
    fitted, inside = lsi.fit_stereo(basis, start, sums), np.abs(start.knots[1:] + start.knots[:-1]) < 8
    middle = np.linspace(-4, 4, 50)[:, None] * np.ones(4)
    assert_allclose(fitted(middle), np.logaddexp(0, middle), atol=0.02)
    assert_allclose(fitted.values[:, 1:-1][:, inside, 2], 0.09, rtol=0.2)
    knots = start.knots[:, None] * np.ones(4)
    assert_allclose(fitted(knots - 1e-9), fitted(knots + 1e-9), atol=1e-3)
    assert (fitted.values[:, [0, -1]] == start.values[:, [0, -1]]).all()


def test_rprop_grows_shrinks_and_leaves_empty_segments():
    parameters = lsi.to_parameters(Splines(np.zeros(2), np.ones((1, 3, 3))))
    sums = {"gradient": np.ones((1, 3, 3)) * [[[1], [-1], [1]]], "occupancy": np.array([[[50], [50], [0]]])}
    first = np.abs(lsi.rprop_step(parameters, {**sums, "occupancy": 50}, None))
    assert_allclose(lsi.rprop_step(parameters, sums, first), first * [[[1.2], [-0.5], [0]]])
