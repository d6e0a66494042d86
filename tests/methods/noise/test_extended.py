"""Extended VTS: against plain NumPy, against simulated frames, and with a speaker's transforms."""

import functools

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from support import random_environment, random_gmm

from kaldi_vts.features.config import MfccConfig
from kaldi_vts.features.pipeline import (
    CmvnOptions,
    DeltaOptions,
    Pipeline,
    SpliceOptions,
    apply_transform,
    cmvn_stats,
    splice,
)
from kaldi_vts.methods.adaptation.extended_speaker import ExtendedSpeaker, Noisy, noise_correlation
from kaldi_vts.methods.adaptation.multipass import Aligner, Fmllr
from kaldi_vts.methods.noise import extended
from kaldi_vts.methods.noise.distortion import Environment, Vts
from kaldi_vts.methods.noise.extended import ExtendedModel
from kaldi_vts.methods.noise.tracking import NoiseTrack
from kaldi_vts.models.gmm import Gmm

pytestmark = pytest.mark.usefixtures("each_build")

SEEDS = st.integers(0, 10**6)


@given(st.integers(0, 3), st.integers(0, 4), st.booleans(), st.booleans(), SEEDS)
def test_a_pipeline_is_its_projection_of_spliced_frames(left, right, lda, norm_vars, seed):
    rng, context = np.random.default_rng(seed), SpliceOptions(left, right)
    matrix = rng.normal(size=(6, 5 * context.width + seed % 2)) if lda else None
    pipeline = Pipeline(CmvnOptions(norm_vars=norm_vars), DeltaOptions(left, right + 1), context, matrix)
    statics = rng.normal(20, 3, (40, 5))
    rest = pipeline(statics) - splice(statics, pipeline.context) @ pipeline.projection(cmvn_stats(statics)).T
    assert_allclose(rest - rest[0], 0, atol=1e-3)


def spliced_speech(rng, config, count, width, dim):
    """Frames about `count` centres, a random projection of them, and a Gaussian for each centre."""
    cepstra = random_gmm(rng, config, (count,), 1)
    scale = np.tile(np.sqrt(cepstra.variances.mean(axis=0)), width)
    centres = np.tile(cepstra.means, width) + scale * rng.normal(size=(count, len(scale)))
    spliced = np.repeat(centres, 600 // count, axis=0)
    spliced += scale * rng.normal(size=spliced.shape)
    projection = rng.normal(size=(dim, len(scale))) / scale
    variances = (projection**2 @ scale**2) * rng.uniform(0.5, 2, (count, dim))
    return Gmm(np.ones(count), centres @ projection.T, variances, np.arange(count + 1, dtype="i")), projection, spliced


@given(st.booleans(), st.booleans(), st.integers(1, 20), st.integers(2, 5), st.integers(1, 19), SEEDS)
def test_noisy_gaussians(energy, htk, count, width, dim, seed):
    """With so few Gaussians, each is a class."""
    rng, config = np.random.default_rng(seed), MfccConfig(use_energy=energy, htk_compat=htk)
    (gmm, projection, spliced), vts = spliced_speech(rng, config, count, width, dim), Vts(config)
    at, features = random_environment(rng, config, random_gmm(rng, config, streams=1)), spliced @ projection.T
    correlation = np.kron(0.5 ** np.abs(np.subtract.outer(range(width), range(width))), np.eye(13))
    noisy = ExtendedModel(vts, gmm, projection, features, spliced, correlation).adapt(at)

    line = np.linalg.lstsq(np.column_stack([features, np.ones(len(features))]), spliced, rcond=None)[0]
    residual, deviations = np.cov((spliced - features @ line[:-1]).T), np.tile(at.noise_variance[0] ** 0.5, width)
    noise = extended._TUNING.noise_spread * correlation * np.outer(deviations, deviations)
    for mean, variance, *found in zip(gmm.means, gmm.variances, noisy.means(), noisy.variances(), strict=True):
        frames = (mean @ line[:-1] + line[-1]).reshape(width, 13)
        clean = Gmm.single(np.ones(width), frames, np.ones(frames.shape))
        moved, _, slopes = reference.adapt(config, reference.vts(1), clean, at, vts.basis.energy_log_weights)
        speech = projection @ block_diag(*slopes)
        covariance = speech @ (line[:-1].T * variance @ line[:-1] + residual) @ speech.T
        covariance += (projection - speech) @ noise @ (projection - speech).T
        assert_allclose(found[0], mean + projection @ (moved - frames - at.channel_mean).ravel(), atol=0.1)
        assert_allclose(found[1], covariance.diagonal(), rtol=0.03)


class Speaker:
    """Runs of frames in forty pdfs, with magnitudes of noise added, and a model of their deltas."""

    def __init__(self, weight=1.0, modelled=True):
        rng, config = np.random.default_rng(0), MfccConfig()
        self.vts, self.pipeline = Vts(config), Pipeline(CmvnOptions(norm_means=False))
        cepstra = random_gmm(rng, config, (40,), 1)
        self.pdfs, spread = np.repeat(rng.integers(40, size=700), 12), 0.3 * np.sqrt(cepstra.variances.mean(axis=0))
        self.clean = (cepstra.means[self.pdfs] + spread * rng.normal(size=(len(self.pdfs), 13))).astype("f")
        features, noise, channel = self.pipeline(self.clean), cepstra.means.mean(axis=0), spread * 3
        moments = ([f(features[(self.pdfs == pdf) & modelled], axis=0) for pdf in range(40)] for f in (np.mean, np.var))
        self.gmm = Gmm(np.ones(40), *map(np.array, moments), np.arange(41, dtype="i"))
        forward, back = reference.maps(config)
        added = (noise + spread * rng.normal(size=self.clean.shape)) @ back.T - 1e3 * (not weight)
        self.noisy = (2 * np.logaddexp((self.clean + channel) @ back.T / 2, added / 2) @ forward.T).astype("f")
        self.at = Environment(13, Environment.of(noise, channel, np.tile(spread**2, 3)).values, weight)
        self.aligner, self.paths = Aligner(self.gmm, self.gmm, None, np.arange(40), np.ones(40, "f")), {"u": self.pdfs}

    def extended(self, noisy, track=None):
        first, seen = Fmllr(self.aligner, {"u": self.pipeline(self.clean)}), track or NoiseTrack([self.at])
        known = self.aligner, self.vts, self.pipeline, np.zeros(13), first, {"u": self.clean}
        return ExtendedSpeaker(*known, {"u": Noisy(noisy, self.at, seen, 1)})

    def fit(self, model):
        scores = model.score("u")[np.arange(len(self.pdfs)), self.pdfs]
        return scores.mean() + np.linalg.slogdet(model.transform[:, :-1])[1]


def test_compensation_fits_simulated_noisy_frames_nearly_as_well_as_their_own_moments():
    steady = np.arange(8400) % 12 // 4 == 1  # the frames whose deltas stay inside a run, and so are Gaussian
    speaker = Speaker(modelled=steady)
    model, pdfs = speaker.extended(speaker.noisy), speaker.pdfs[steady]
    frames = model.features["u"][steady]
    ideal = -np.log(2 * np.pi * np.e * np.array([frames[pdfs == pdf].var(axis=0) for pdf in pdfs])).sum(axis=1) / 2
    plain, found = (
        x[np.arange(len(pdfs)), pdfs] for x in (speaker.gmm.log_likelihoods(frames), model.score("u")[steady])
    )
    assert plain.mean() + 100 < found.mean() > ideal.mean() - 3


def test_without_noise_the_model_is_as_it_was():
    speaker = Speaker(weight=0.0)
    expected = speaker.gmm.log_likelihoods(speaker.pipeline(speaker.clean))
    assert_allclose(speaker.extended(speaker.noisy).score("u"), expected, rtol=0.01, atol=0.05)


def test_each_frame_is_scored_in_its_own_noise():
    speaker = Speaker()
    noises = [speaker.at, speaker.at.with_noise(speaker.at.noise_mean + 5 * np.eye(13)[0])]
    classes = np.arange(len(speaker.pdfs)) // 70 % 2
    each = [speaker.extended(speaker.noisy, NoiseTrack([noise])).score("u") for noise in noises]
    tracked = np.concatenate(list(speaker.extended(speaker.noisy, NoiseTrack(noises, classes)).scores("u")))
    assert np.abs(each[0] - each[1]).mean() > 1
    assert_allclose(tracked, np.where(classes[:, None], *each[::-1]), rtol=1e-3, atol=0.05)


def test_the_transforms_take_up_what_the_compensation_does_not_know():
    speaker = Speaker()
    usual = speaker.fit(speaker.extended(speaker.noisy))
    for update in (ExtendedSpeaker.update, ExtendedSpeaker.update_means):
        model = speaker.extended(speaker.noisy + np.float32(0.1) * np.roll(speaker.noisy, 1, axis=1))
        before = speaker.fit(model)
        update(model, {})
        assert speaker.fit(model) == before < usual - 10
        update(model, speaker.paths)
        assert speaker.fit(model) > before + 0.9 * (usual - before)


def test_kept_gaussians_give_what_fresh_ones_do():
    speaker, found = Speaker(), []
    paths = {"u": speaker.pdfs % 13}  # which leave whole blocks of Gaussians out
    for room in (0, 10**6):
        model = speaker.extended(speaker.noisy)
        model._extended.plain._room = room
        for update in (model.update, model.update_means, model.update):
            update(paths)
        assert len(model._extended.plain._kept) == (room > 0)
        found.append(model.score("u"))
    assert_allclose(*found, rtol=1e-6)


@given(st.integers(1, 40), st.integers(1, 30), SEEDS)
def test_transforms_of_the_noisy_means_apply_in_turn(count, dim, seed):
    rng, config = np.random.default_rng(seed), MfccConfig()
    gmm, projection, spliced = spliced_speech(rng, config, count, 3, dim)
    model = ExtendedModel(Vts(config), gmm, projection, spliced @ projection.T, spliced, np.eye(39))
    at, transforms = (
        random_environment(rng, config, random_gmm(rng, config, streams=1)),
        rng.normal(size=(2, dim, dim + 1)),
    )
    moved, plain = model.with_means(transforms[0]).with_means(transforms[1]).adapt(at), model.adapt(at)
    expected = functools.reduce(apply_transform, transforms, plain.means())
    assert_allclose(moved.means(), expected, atol=1e-5 * np.abs(expected).max())
    assert_allclose(moved.variances(), plain.variances())


def test_the_correlation_of_a_noise_is_found_in_the_pauses():
    rng = np.random.default_rng(0)
    white, clean = rng.normal(size=(20001, 2)), np.repeat(rng.uniform(0, 30, (400, 2)), 50, axis=0)
    noisy = white[1:] + white[:-1] + np.maximum(clean[:, :1] - 10, 0)
    found = noise_correlation({"u": noisy}, {"u": clean}, SpliceOptions(1, 1), 0)
    assert_allclose(found, np.kron([[1, 0.5, 0], [0.5, 1, 0.5], [0, 0.5, 1]], np.eye(2)), atol=0.06)
