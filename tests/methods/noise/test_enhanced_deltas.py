"""FVTS corrects the deltas too, and writes the statics whose own deltas come nearest."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import (
    CONFIG,
    DECODE,
    assert_same_tables,
    load,
    normalised_model,
    random_environment,
    random_gmm,
    sample,
    save,
    wer,
)

import kaldi_vts
from kaldi_vts.features.config import MfccConfig, read_mfcc_config
from kaldi_vts.features.mfcc import compute_mfcc
from kaldi_vts.features.pipeline import add_deltas
from kaldi_vts.io.objects import write_object
from kaldi_vts.kernels import native
from kaldi_vts.methods.noise.distortion import Vts
from kaldi_vts.methods.noise.enhancement import EnhanceOptions, enhance
from kaldi_vts.methods.noise.estimation import NoiseEstimator
from kaldi_vts.methods.noise.online import OnlineEnhancer
from kaldi_vts.methods.noise.tracking import NoiseTrack
from kaldi_vts.models.gmm import DIAG_GMM, Gmm
from kaldi_vts.models.system import load_system

SEEDS = st.integers(0, 10**6)
ENHANCE = f"enhance-feats {CONFIG}"


def stream_weights(rng, order, dim):
    """As in speech, each order of deltas varies several times less than the one before."""
    return rng.uniform(0.5, 2, (order + 1, dim)) * 15.0 ** np.arange(order + 1)[:, None]


def typical_precisions(gmm, dim=13):
    return np.exp(-gmm.weights @ np.log(gmm.variances)).reshape(-1, dim)


def scene(seed, count, streams=3, window=2):
    rng, config = np.random.default_rng(seed), MfccConfig()
    gmm = random_gmm(rng, config, (17,), streams)
    environment = random_environment(rng, config, gmm)
    statics = sample(rng, Vts(config).adapt(gmm, environment), count)[0][:, :13]
    return config, gmm, environment, add_deltas(statics, streams - 1, window)


@given(st.integers(1, 70), st.sampled_from([1, 13, 16, 21]), st.integers(0, 3), st.integers(1, 4), SEEDS)
def test_the_banded_solve_is_least_squares(each_build, count, dim, order, window, seed):
    rng = np.random.default_rng(seed)
    features, weights = add_deltas(rng.normal(0, 10, (count, dim)), order, window), stream_weights(rng, order, dim)
    targets = features + rng.normal(0, 3, features.shape)
    found = native.fit_statics(features, targets, weights, window, 0)
    assert_allclose(found, reference.fitted_statics(targets, weights, window), atol=5e-3)


@pytest.mark.parametrize(("count", "order", "window"), [(2049, 2, 2), (4500, 2, 2), (4500, 3, 3), (2300, 1, 20)])
def test_long_input_has_no_seams(each_build, count, order, window):
    """At the least squares, the gradient is zero. Away from the ends, the transpose of a delta is minus itself."""
    rng = np.random.default_rng(0)
    weights, targets = stream_weights(rng, order, 5), rng.normal(size=(count, 5 * (order + 1)))
    found = native.fit_statics(np.zeros_like(targets), targets, weights, window, 0)
    errors = np.hsplit((reference.deltas(found, order, window) - targets) * weights.ravel(), order + 1)
    gradient = sum((-1) ** k * reference.deltas(error, k, window)[:, -5:] for k, error in enumerate(errors))
    edge = order * window + 1
    assert np.abs(gradient[edge:-edge]).max() < 2e-3


def test_the_kernel_refuses_what_does_not_fit():
    frames, weights = np.zeros((5, 6)), np.ones((3, 2))
    assert native.fit_statics(frames[:0], frames[:0], weights, 2, 1).shape == (0, 2)
    for bad in ((frames[1:], weights, 2), (frames, weights[1:], 2), (frames, 0 * weights, 2), (frames, weights, 0)):
        with pytest.raises(ValueError, match=r"must|range"):
            native.fit_statics(frames, *bad, 0)


@settings(max_examples=20)
@given(st.sampled_from([1, 6, 50]), st.sampled_from([0, 1]), st.integers(1, 4), st.integers(1, 3), SEEDS)
def test_enhancement_fits_every_corrected_stream(each_build, count, order, streams, window, seed):
    config, gmm, environment, frames = scene(seed, count, streams, window)
    corrected = reference.corrected(config, reference.vts(1), gmm, environment, frames, order)
    found = enhance(Vts(config), gmm, environment, frames, EnhanceOptions(order, smooth=0), beam=50, window=window)
    assert_allclose(found, reference.fitted_statics(corrected, typical_precisions(gmm), window), atol=5e-2)


def test_the_fit_runs_across_a_change_of_noise():
    config, gmm, quiet, frames = scene(0, 60)
    noises, classes = [quiet, quiet.with_noise(quiet.noise_mean + 8 * np.eye(13)[0])], np.arange(60) // 20 % 2
    first, second = (reference.corrected(config, reference.vts(1), gmm, noise, frames, 0) for noise in noises)
    expected = reference.fitted_statics(np.where(classes[:, None], second, first), typical_precisions(gmm), 2)
    found = NoiseTrack(noises, classes).enhance(Vts(config), gmm, frames, EnhanceOptions(smooth=0))
    assert_allclose(found, expected, atol=0.2)


def test_a_narrow_gaussian_that_no_frame_uses_does_not_sway_the_fit():
    """A model that was trained on digital silence has one."""
    config, gmm, environment, frames = scene(0, 60)
    means, variances = np.vstack([gmm.means, 500 + gmm.means[0]]), np.vstack([gmm.variances, np.full(39, 1e-4)])
    other = Gmm.single(np.append(0.99 * gmm.weights, 0.01), means, variances)
    usual, found = (enhance(Vts(config), one, environment, frames) for one in (gmm, other))
    assert np.abs(found - usual).mean() < 0.01 * np.abs(frames[:, :13] - usual).mean()


@pytest.mark.parametrize("options", ["", "--order=1", "--online", "--preset=paper"])
def test_the_deltas_come_nearer_to_those_of_clean_speech(digits, cli, options):
    clean, errors = np.vstack([add_deltas(x) for x in load("ark:clean.ark").values()]), {}
    for correct in ("true", "false"):
        cli(f"{ENHANCE} {options} --correct-deltas={correct} model ark:noisy.ark ark:out")
        found = np.vstack([add_deltas(x) for x in load("ark:out").values()])
        errors[correct] = (np.square(found - clean) / clean.var(axis=0))[:, 13:].mean()
    assert errors["true"] < 0.9 * errors["false"]


@pytest.mark.parametrize(("window", "normalised"), [(2, False), (3, True)])
def test_with_deltas_writes_the_values_that_the_statics_are_fitted_to(digits, cli, window, normalised):
    cli(f"collapse-model {normalised_model() if normalised else 'model'} gmm")
    cli(f"{ENHANCE} --delta-window={window} --smooth=0 gmm ark:noisy.ark ark:statics")
    cli(f"{ENHANCE} --delta-window={window} --smooth=0 --with-deltas gmm ark:noisy.ark ark:wide")
    key, wide = next(iter(load("ark:wide").items()))
    expected = reference.fitted_statics(wide, typical_precisions(load_system("gmm").gmm), window)
    assert_allclose(load("ark:statics")[key], expected, atol=2e-2)
    assert np.abs(wide - add_deltas(expected, 2, window)).max() > 1
    enhancer = kaldi_vts.Enhancer("gmm", mfcc_config="mfcc.conf", delta_window=window, smooth=0, with_deltas=True)
    assert_array_equal(enhancer(load("ark:noisy.ark")[key]), wide)


def test_the_recogniser_takes_them(digits, cli):
    cli(f"{ENHANCE} --with-deltas model ark:noisy.ark ark:wide")
    for name in ("wide", "noisy.ark"):
        cli(f"{DECODE} --method=none ark:{name} {name}.txt")
    assert wer("wide.txt") < wer("noisy.ark.txt") / 2


def test_clean_speech_keeps_its_own_deltas(digits, cli):
    cli(f"{ENHANCE} --with-deltas --utt2spk=utt2spk model ark:clean.ark ark:out")
    assert_same_tables(load("ark:out"), {key: add_deltas(x) for key, x in load("ark:clean.ark").items()}, atol=1e-3)


def test_with_deltas_keeps_extra_columns_and_fills_digital_silence(digits, cli):
    gmm = load_system("model").pooled
    means, variances = (np.insert(x, [13, 26, 39], 1, axis=1) for x in (gmm.means, gmm.variances))
    write_object("gmm", DIAG_GMM, dataclasses.replace(gmm, means=means, variances=variances))
    zeros = compute_mfcc(np.zeros(4000), read_mfcc_config("mfcc.conf"))
    statics = np.vstack([zeros, next(iter(load("ark:noisy.ark").values()))])
    given = np.column_stack([statics, np.sin(np.arange(len(statics)))])
    save("ark:in", {"one": given})
    cli(f"{ENHANCE} --extra-dims=1 gmm ark:in ark:statics")
    cli(f"{ENHANCE} --extra-dims=1 --with-deltas gmm ark:in ark:wide")
    wide = load("ark:wide")["one"]
    assert_array_equal(wide[:, 13::14], add_deltas(given)[:, 13::14])
    assert_allclose(wide[:30], add_deltas(load("ark:statics")["one"])[:30], atol=1e-4)


@pytest.mark.parametrize("option", ["--online", "--neural", "--correct-deltas=false", "--fbank-config=fbank.conf"])
def test_with_deltas_is_refused_where_there_are_none(digits, cli, option):
    Path("fbank.conf").write_text("--sample-frequency=8000\n")
    log = cli(f"enhance-feats --with-deltas {option} model ark:noisy.ark ark:out", status=1).log
    assert f"{option.removesuffix('=fbank.conf')} gives no corrected deltas; drop --with-deltas" in log


def test_best_corrects_the_deltas_only_when_asked(digits):
    speaker = dict(list(load("ark:noisy.ark").items())[:2])

    def likelihoods(**options):
        best = kaldi_vts.Compensator("model", graph="model/graph", method="best", mfcc_config="mfcc.conf", **options)
        return np.vstack(list(best.likelihoods(speaker).values()))

    usual = likelihoods()
    assert_array_equal(usual, likelihoods(correct_deltas=False, smooth=2))
    assert not np.array_equal(usual, likelihoods(correct_deltas=True))


def test_the_gains_for_a_neural_recogniser_come_from_the_statics_alone(digits, cli):
    for correct in ("true", "false"):
        cli(f"{ENHANCE} --neural --correct-deltas={correct} model ark:noisy.ark ark:{correct}.ark")
    assert_same_tables(load("ark:true.ark"), load("ark:false.ark"))


def test_a_stream_is_fitted_as_the_whole_utterance_is(digits):
    """With one noise throughout, only the short look-ahead tells them apart."""
    gmm, statics = load_system("model").pooled, next(iter(load("ark:noisy.ark").values()))
    estimator = NoiseEstimator(Vts(read_mfcc_config("mfcc.conf")), gmm)
    environment = estimator.estimate(add_deltas(statics, 2, 3)).environment
    enhancer = OnlineEnhancer(estimator, gmm, window=3)
    enhancer._estimate = lambda _: environment
    streamed = np.concatenate([enhancer.accept(statics), enhancer.finish()])
    whole = enhance(estimator.distortion, gmm, environment, add_deltas(statics, 2, 3), window=3)
    error = np.abs(streamed - whole).mean() / np.abs(statics - whole).mean()
    assert error < 0.015
