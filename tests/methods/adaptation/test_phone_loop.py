"""The phone loop, and the transforms that --adapt-features fits along its labels."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import CONFIG, DECODE, assert_same_tables, load, random_environment, random_gmm, save, wer

from kaldi_vts._host import loop_posteriors
from kaldi_vts.features.config import MfccConfig
from kaldi_vts.io.objects import Posterior
from kaldi_vts.io.tables import read_map
from kaldi_vts.methods.adaptation import clean_mllr, phone_loop
from kaldi_vts.methods.adaptation.competing_paths import base_phones
from kaldi_vts.methods.adaptation.phone_loop import PhoneLoop
from kaldi_vts.methods.adaptation.residual import Labelled, Residual, labelled
from kaldi_vts.methods.noise.distortion import Vts
from kaldi_vts.methods.noise.estimation import Estimate, NoiseEstimator, Prior
from kaldi_vts.models.gmm import Gmm
from kaldi_vts.models.system import load_system
from kaldi_vts.pipelines import _runner
from kaldi_vts.pipelines.data.directories import write_rows


def transition_matrix(entries, leave):
    ends = np.append(entries[1:] > 0, True)
    return (1 - leave) * np.eye(len(ends)) + leave * np.where(ends[:, None], entries, np.eye(len(ends), k=1))


@given(st.lists(st.integers(1, 5), min_size=1, max_size=6), st.integers(1, 30), st.sampled_from([0.25, 0.5]))
def test_posteriors_are_those_of_the_whole_transition_matrix(lengths, frames, leave):
    rng, entries = np.random.default_rng(frames), np.zeros(sum(lengths))
    entries[np.cumsum(lengths) - lengths] = rng.dirichlet(np.full(len(lengths), 3))
    fits, matrix = np.exp(rng.uniform(-4, 0, (frames, len(entries)))), transition_matrix(entries, leave)
    forward, backward = fits.copy(), np.ones_like(fits)
    for t in range(1, frames):
        forward[t] *= forward[t - 1] @ matrix
        backward[-1 - t] = matrix @ (backward[-t] * fits[-t])
    expected = forward * backward / (forward * backward).sum(axis=1, keepdims=True)
    assert_allclose(loop_posteriors(fits, entries, leave), expected, atol=1e-5)


@pytest.mark.parametrize(("fits", "entries"), [(np.ones((2, 3)), [1, 0]), (np.ones((2, 2)), [0, 1]), (np.ones(2), [1])])
def test_a_malformed_loop_is_refused(fits, entries):
    with pytest.raises(ValueError, match="each state"):
        loop_posteriors(fits, np.array(entries), 0.5)


def test_frames_that_no_path_explains_still_get_labels():
    loop = PhoneLoop(None, np.tile(np.float32([0.1, 0, 0]), 10))
    likelihoods = np.where(np.eye(30)[np.random.default_rng(0).integers(30, size=5000)], 0, -1e6).astype("f")
    labels = loop.labels(likelihoods, 2)
    assert_allclose(np.bincount(labels.frames, labels.weights, 5000), 1, atol=1e-5)


def test_every_second_frame_gives_nearly_the_labels_of_all():
    loop, rng = PhoneLoop(None, np.tile(np.float32([0.25, 0, 0]), 4)), np.random.default_rng(0)
    likelihoods, dense = np.repeat(rng.normal(0, 3, (500, 12)), 2, axis=0).astype("f"), np.zeros((2, 1000, 12))
    for step in (1, 2):
        labels = loop.labels(likelihoods[::step], step)
        dense[step - 1, step * labels.frames, labels.ids] = labels.weights
    assert np.abs(dense[0] - dense[1])[::2].sum(axis=1).mean() < 0.42


def loop_of(system, **tuning):
    return PhoneLoop.of(system.pooled, system.gmm.offsets, system.transitions, tuning=phone_loop._LoopTuning(**tuning))


def test_each_state_of_each_phone_keeps_the_moments_of_its_pdfs(digits):
    system = load_system("model")
    assert loop_of(system, min_phones=12) is None
    loop, transitions, pooled = loop_of(system, num_gaussians=100), system.transitions, system.pooled
    names = zip(base_phones(transitions)[transitions.pdf_of[1:]], transitions.state_of[1:], strict=True)
    name_of = dict(zip(transitions.pdf_of[1:], names, strict=True))
    assert loop.gmm.num_gaussians < 0.6 * pooled.num_gaussians and loop.entries.sum() == pytest.approx(1)
    for state, name in zip(range(loop.gmm.num_pdfs), sorted(set(name_of.values())), strict=True):
        members = np.array([name_of[pdf] == name for pdf in system.gmm.pdf_of_gaussian])
        found, expected = (
            Gmm.single(gmm.weights[own], gmm.means[own], gmm.variances[own]).overall()
            for gmm, own in ((loop.gmm, loop.gmm.pdf_of_gaussian == state), (pooled, members))
        )
        assert_allclose(found, expected, rtol=1e-6, atol=1e-8)
        assert (loop.entries[state] > 0) == (name[1] == 0)


def test_phones_that_a_tree_ties_in_a_chain_are_one_and_make_no_loop(digits):
    system = load_system("model")
    tuples = system.transitions.tuples.copy()
    firsts = np.flatnonzero(np.diff(tuples[:, 0])) + 1
    tuples[firsts, 2:] = tuples[firsts - 1, 2:]
    tied = dataclasses.replace(system.transitions, tuples=tuples)
    assert len(set(base_phones(tied)[tied.pdf_of[1:]])) == 1
    assert PhoneLoop.of(system.pooled, system.gmm.offsets, tied) is None


@pytest.fixture(scope="module")
def speaker():
    """A loop, and a walk through it in noise by a speaker whose means are a transform of the loop's."""
    rng, config = np.random.default_rng(0), MfccConfig(num_ceps=5)
    loop = PhoneLoop(random_gmm(rng, config, (5,) * 36, 2), np.tile(np.float32([1 / 12, 0, 0]), 12))
    gmm, vts = loop.gmm, Vts(config)
    standard = (gmm.means - gmm.means.mean(axis=0)) / gmm.means.std(axis=0)
    true = dataclasses.replace(gmm, means=gmm.means + standard @ rng.normal(0, 0.2, (10, 10)) * gmm.variances[0] ** 0.5)
    noise = random_environment(rng, config, gmm)
    noise = noise.with_noise(noise.noise_mean - 5 * vts.basis.to_features.sum(axis=1))
    states = np.repeat(3 * rng.integers(12, size=(1500, 1)) + np.arange(3), 4)
    chosen = 5 * states + (rng.random((len(states), 1)) > gmm.weights.reshape(-1, 5).cumsum(1)[states, :4]).sum(axis=1)
    noisy = vts.adapt(true, noise)
    frames = rng.normal(noisy.means[chosen], np.sqrt(noisy.variances[chosen])).astype("f")
    estimator = NoiseEstimator(vts, gmm.pooled())
    return loop, true, estimator, Estimate(noise, Prior(noise, estimator.precision)), frames, states


def test_the_order_of_the_states_mends_the_labels(speaker):
    loop, _, estimator, estimate, frames, states = speaker
    kept, heard = labelled(estimator, loop, estimate, frames, False)
    alone = estimator.distortion.log_likelihoods(loop.gmm, estimate.environment, heard.frames).argmax(axis=1)
    assert np.mean(heard.states.heaviest() != states[::2]) < 0.7 * np.mean(alone != states[::2])
    assert_array_equal(kept.environment.values, estimate.environment.values)


def test_the_noise_is_estimated_again_along_them(speaker):
    loop, _, estimator, estimate, frames, _ = speaker
    true, nat = estimate.environment, estimator.distortion.basis.to_features.sum(axis=1)
    start = true.with_channel(true.channel_mean + 0.3 * nat)
    found = labelled(estimator, loop, dataclasses.replace(estimate, environment=start), frames, True)[1].environment
    assert abs(found.channel_mean[0] - true.channel_mean[0]) < 0.15 * nat[0]


def test_a_known_speaker_is_recovered_and_fades_with_the_noise(speaker):
    loop, true, estimator, estimate, frames, _ = speaker
    heard = labelled(estimator, loop, estimate, frames, False)[1]
    residual, before = Residual.along(estimator.distortion, loop, [heard]), loop.gmm.means
    whole, half, none = (residual.adapted(loop.gmm, weight).means for weight in (1, 0.5, 0))
    assert np.abs(whole - true.means).mean() < 0.5 * np.abs(before - true.means).mean()
    assert_allclose(half, (whole + before) / 2, atol=1e-9)
    assert_array_equal(none, before)
    assert Residual.along(estimator.distortion, loop, [heard.thinned(40)]) is None


def test_thinning_keeps_each_frame_with_its_labels():
    states = Posterior(
        5, np.int32([0, 1, 2, 2, 3, 4]), np.int32([0, 1, 2, 3, 4, 5]), np.float32([1, 1, 0.3, 0.7, 1, 1])
    )
    _, frames, kept = Labelled(None, np.arange(5), states).thinned(2)
    assert (frames.tolist(), kept.frames.tolist(), kept.ids.tolist()) == ([0, 2, 4], [0, 1, 1, 2], [0, 2, 3, 5])


@given(st.integers(1, 5), st.integers(0, 100))
def test_conjugate_gradients_solve_the_normal_equations(dim, seed):
    rng, size = np.random.default_rng(seed), 4
    points, roots = rng.normal(size=(30, size)), rng.normal(size=(30, dim, dim))
    whole = np.einsum("gik,gjk,ga,gb->iajb", roots, roots, points, points)
    blocks = np.array([whole[i, :, j] for i, j in zip(*np.tril_indices(dim), strict=True)])
    gradient = rng.normal(size=(dim, size)) * (seed > 0)
    expected = np.linalg.solve(whole.reshape(dim * size, -1) + np.eye(dim * size), gradient.ravel())
    assert_allclose(
        clean_mllr._solved(blocks, np.tile(np.eye(size), (dim, 1, 1)), gradient).ravel(), expected, atol=1e-4
    )


@pytest.fixture
def one_speaker(digits):
    write_rows("one", ((key, "a") for key in read_map("utt2spk")))
    return "--utt2spk=one"


def test_a_warped_speaker_fits_the_adapted_means_better(one_speaker, cli, monkeypatch):
    warp = np.eye(13) + 0.2 * (np.eye(13, k=1) - np.eye(13, k=-1)) * (np.arange(13) > 0) * (np.arange(13) > 0)[:, None]
    save("ark:warped.ark", {key: (x @ warp).astype("f") for key, x in load("ark:noisy.ark").items()})
    fits = []
    for _ in range(2):
        cli(f"compute-likes {CONFIG} {one_speaker} model ark:warped.ark ark:likes")
        fits.append(np.concatenate(list(load("ark:likes").values())).max(axis=1).mean())
        monkeypatch.setattr(Residual, "adapted", lambda _, clean, __: clean)
    assert fits[0] > fits[1] + 0.2


@pytest.mark.parametrize(
    ("module", "name", "value"), [(PhoneLoop, "of", lambda *_: None), (_runner, "SAMPLE_FRAMES", 2000)]
)
def test_a_model_without_a_loop_and_a_long_speaker_are_adapted_too(one_speaker, cli, monkeypatch, module, name, value):
    likes = f"compute-likes {CONFIG} {one_speaker} model ark:noisy.ark"
    cli(f"{likes} ark:usual")
    monkeypatch.setattr(module, name, value)
    cli(f"{likes} ark:other")
    cli(f"{likes} --adapt-features=false ark:plain")
    for unlike in ("usual", "plain"):
        with pytest.raises(AssertionError):
            assert_same_tables(load("ark:other"), load(f"ark:{unlike}"), rtol=1e-3)
    cli(f"{DECODE} {one_speaker} ark:noisy.ark hyp")
    assert wer("hyp") < 8
