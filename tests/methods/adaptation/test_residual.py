"""--adapt-features: the subtraction, transform and scale that jac, lsi and mvts add."""

import dataclasses

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from support import CONFIG, assert_same_tables, load, random_environment, random_gmm, sample, save

from kaldi_vts.errors import UtteranceError
from kaldi_vts.features.config import MfccConfig
from kaldi_vts.features.pipeline import add_deltas
from kaldi_vts.io.tables import read_map
from kaldi_vts.methods.adaptation.residual import Residual, residual_statistics, sharpening, subtraction
from kaldi_vts.methods.noise.basis import Basis
from kaldi_vts.methods.noise.distortion import Environment, Vts
from kaldi_vts.methods.noise.estimation import NoiseEstimator
from kaldi_vts.models.gmm import AM_DIAG_GMM
from kaldi_vts.pipelines import _runner
from kaldi_vts.pipelines.data.directories import write_rows
from kaldi_vts.pipelines.recognition import _jac_steps

LIKES = f"compute-likes {CONFIG}"


def scene(gaussians=200, frames=30000):
    """Frames of a compensated mixture, and the same after a transform that it does not know."""
    rng, config = np.random.default_rng(0), MfccConfig(num_ceps=5)
    gmm, vts = random_gmm(rng, config, (gaussians,), 2), Vts(config)
    environment = random_environment(rng, config, gmm)
    true = sample(rng, vts.adapt(gmm, environment), frames)[0]
    standard = (true - true.mean(axis=0)) / true.std(axis=0)
    moved = (true + standard @ rng.normal(0, 0.01, (10, 10)) * true.std(axis=0)).astype(np.float32)
    residual = Residual.of(gmm, residual_statistics(vts, gmm, environment, moved))
    return NoiseEstimator(vts, gmm), environment, true, moved, residual


def test_a_known_transform_is_undone_in_part_and_fades_with_the_noise():
    estimator, environment, true, moved, residual = scene()
    found, scale = residual.applied(estimator, environment, moved)
    assert np.abs(found - true).mean() < 0.8 * np.abs(moved - true).mean()
    assert 1.1 < scale < 1.6
    half, none = (residual.applied(estimator, Environment(5, environment.values, w), moved) for w in (0.5, 0))
    assert_allclose(half[0], (found + moved) / 2, atol=1e-3)
    assert half[1] == pytest.approx((1 + scale) / 2, abs=1e-4)
    assert_array_equal(none[0], moved)
    assert none[1] == pytest.approx(1, abs=1e-4)


def test_it_needs_enough_frames_and_gaussians_that_tell_phones_apart():
    assert scene(frames=590)[-1] is None and scene(gaussians=60)[-1] is None
    assert 0.3 < scene(frames=1050)[-1].trust < 0.7


def test_frames_that_never_change_give_none():
    estimator, environment, true, _, _ = scene(frames=10)
    gmm = random_gmm(np.random.default_rng(0), MfccConfig(num_ceps=5), (200,), 2)
    assert Residual.of(gmm, residual_statistics(estimator.distortion, gmm, environment, true[[0] * 2000])) is None


def test_sharpening_follows_the_share_of_the_speech_that_noise_hides():
    estimator, environment, *_ = scene(frames=10)
    nat = estimator.distortion.basis.to_features.sum(axis=1)
    added = [sharpening(estimator, environment.with_noise(environment.noise_mean + x * nat)) for x in (-40, 0, 40)]
    assert added[0] == pytest.approx(0, abs=1e-3) and added[2] == pytest.approx(0.6, abs=1e-3)
    assert 0.1 < added[1] < 0.5


@pytest.mark.parametrize("config", [MfccConfig(), MfccConfig(use_energy=True)])
@pytest.mark.parametrize("level", [-20, 0, 60])
def test_subtraction_lowers_the_pauses_alone_at_any_level(config, level):
    basis = Basis(config)
    statics = np.outer(np.repeat([level, level + 10], 100), basis.to_features.sum(axis=1))
    change = subtraction(basis, statics) @ basis.to_channels.T
    assert_allclose(change[:90], 2 * 0.45 * np.log(0.01 + 0.99 * 0.2), atol=0.01)
    assert_allclose(change[110:], 0, atol=0.01)


@pytest.fixture
def pair(digits):
    """Two speakers of more than fifteen seconds, whose utterances alternate."""
    write_rows("two", ((key, "ab"[index % 2]) for index, key in enumerate(read_map("utt2spk"))))
    return "--utt2spk=two model"


@pytest.mark.parametrize("method", ["--method=jac", "--method=mvts --alignments=ark:ali.ark"])
def test_without_it_the_likelihoods_are_those_of_the_adapted_model(pair, cli, method):
    cli(f"adapt-model {CONFIG} {method} {pair} ark:noisy.ark ark:models")
    cli(f"{LIKES} {method} --adapt-features=false {pair} ark:noisy.ark ark:without")
    cli(f"{LIKES} {method} {pair} ark:noisy.ark ark:with")
    key, model = next(iter(load("ark:models", AM_DIAG_GMM).items()))
    joint = reference.joint(model.weights, model.means, model.variances, add_deltas(load("ark:noisy.ark")[key]))
    expected = np.logaddexp.reduceat(joint, model.offsets[:-1], axis=1)
    assert_allclose(load("ark:without")[key], expected, rtol=1e-3)
    assert 1.1 < np.median(load("ark:with")[key] / expected) < 1.8


def test_a_speaker_depends_on_no_other_nor_on_threads(pair, cli):
    own = dict(list(load("ark:noisy.ark").items())[::2])
    save("ark:own.ark", own)
    cli(f"{LIKES} {pair} ark:own.ark ark:alone")
    cli(f"{LIKES} --num-threads=2 {pair} ark:noisy.ark ark:both")
    both = load("ark:both")
    assert list(both) == list(load("ark:noisy.ark"))
    assert_same_tables({key: both[key] for key in own}, load("ark:alone"))


@pytest.mark.parametrize("failures", [1, 1000])
def test_an_utterance_that_cannot_be_labelled_is_still_scored(pair, cli, monkeypatch, failures):
    labelled, calls = _jac_steps.labelled, []

    def failing(*arguments):
        calls.append(1)
        if len(calls) <= failures:
            raise UtteranceError("it is unusable")
        return labelled(*arguments)

    monkeypatch.setattr(_jac_steps, "labelled", failing)
    assert "0 with errors" in cli(f"{LIKES} {pair} ark:noisy.ark ark:out").log
    assert len(calls) > 1 and list(load("ark:out")) == list(load("ark:noisy.ark"))


def test_subtraction_gives_way_to_a_stored_noise_and_to_a_denoiser(pair, cli, monkeypatch):
    calls = []
    monkeypatch.setattr(_jac_steps, "subtraction", lambda *both: calls.append(1) or subtraction(*both))
    cli(f"est-noise {CONFIG} {pair} ark:noisy.ark ark:noise.ark")
    cli(f"{LIKES} --noise=ark:noise.ark {pair} ark:noisy.ark ark:out")
    with monkeypatch.context() as patch:
        patch.setattr(_runner, "_with_denoising", lambda utterance, *_: dataclasses.replace(utterance, denoised=1.0))
        cli(f"{LIKES} {pair} ark:noisy.ark ark:out")
    assert not calls
    cli(f"{LIKES} {pair} ark:noisy.ark ark:out")
    assert calls


def test_only_long_noisy_speech_gets_one(pair, cli):
    save("ark:long.ark", {"long": np.concatenate(list(load("ark:noisy.ark").values())[:12])})
    for inputs, changed in (
        (f"{pair} ark:clean.ark", False),
        ("model ark:noisy.ark", False),
        ("model ark:long.ark", True),
    ):
        cli(f"{LIKES} {inputs} ark:with")
        cli(f"{LIKES} --adapt-features=false {inputs} ark:without")
        pairs = zip(load("ark:with").values(), load("ark:without").values(), strict=True)
        assert any(not np.array_equal(*both) for both in pairs) == changed
