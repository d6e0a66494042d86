"""A noise that changes within an utterance."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import CONFIG, DECODE, load, random_environment, random_gmm, sample, save, wer

from kaldi_vts._host import steadiest_path
from kaldi_vts.features.config import MfccConfig, read_mfcc_config
from kaldi_vts.io.objects import Posterior
from kaldi_vts.io.tables import read_word_table
from kaldi_vts.methods.noise.basis import Basis
from kaldi_vts.methods.noise.distortion import Vts
from kaldi_vts.methods.noise.enhancement import EnhanceOptions, enhance
from kaldi_vts.methods.noise.estimation import NoiseEstimator, NoiseOptions
from kaldi_vts.methods.noise.tracking import NoiseTrack
from kaldi_vts.pipelines.data.directories import write_rows


@given(st.integers(0, 1000), st.integers(1, 5), st.integers(1, 3), st.floats(0, 3))
def test_the_steadiest_path_is_the_best_of_all(seed, frames, states, cost):
    fits = np.random.default_rng(seed).normal(size=(frames, states)).astype(np.float32)

    def score(path):
        return fits[np.arange(frames), list(path)].sum(dtype=float) - cost * np.count_nonzero(np.diff(path))

    path, total = steadiest_path(fits, cost)
    assert total == pytest.approx(score(path)) == max(map(score, itertools.product(range(states), repeat=frames)))


@pytest.fixture(params=[False, True], ids=["c0", "energy"])
def scene(request):
    """A GMM, an estimator, a noise, one that is three nats louder, and 400 frames in each."""
    rng, config = np.random.default_rng(0), MfccConfig(use_energy=request.param)
    gmm, vts = random_gmm(rng, config), Vts(config)
    quiet = random_environment(rng, config, gmm)
    loud = quiet.with_noise(quiet.noise_mean + 3 * vts.basis.to_features.sum(axis=1))
    frames = [sample(rng, vts.adapt(gmm, one), 400)[0] for one in (quiet, loud, quiet)]
    return gmm, NoiseEstimator(vts, gmm), quiet, loud, frames


def test_two_noises_and_their_frames_are_recovered(scene):
    _, estimator, quiet, loud, frames = scene
    between = quiet.with_noise((2 * quiet.noise_mean + loud.noise_mean) / 3)
    track = NoiseTrack.of(estimator, between, np.concatenate(frames))
    levels = np.array([one.noise_mean[0] for one in track.environments])[track.classes]
    truth = np.repeat([one.noise_mean[0] for one in (quiet, loud, quiet)], 400)
    assert np.abs(levels - truth).mean() < 0.3 * estimator.distortion.basis.level_per_nat
    for one in track.environments:
        assert_array_equal(one.channel_mean, quiet.channel_mean)


def test_steady_noise_short_utterances_and_the_option_keep_one_noise(scene):
    gmm, estimator, quiet, _, frames = scene
    without = NoiseEstimator(estimator.distortion, gmm, NoiseOptions(track_noise=False))
    for own, parts in ((estimator, frames[::2]), (estimator, [x[:250] for x in frames[:2]]), (without, frames)):
        assert NoiseTrack.of(own, quiet, np.concatenate(parts)).environments == [quiet]


@pytest.mark.parametrize("aligned", [False, True])
def test_each_frame_is_scored_and_enhanced_as_in_its_own_steady_noise(scene, aligned):
    gmm, estimator, quiet, loud, frames = scene
    vts, features, classes = estimator.distortion, np.concatenate(frames), np.arange(1200, dtype=np.int32) // 70 % 2
    track, pdfs = NoiseTrack([quiet, loud], classes), Posterior.from_alignment(0 * classes) if aligned else None
    scores = np.concatenate(list(track.scores(vts, gmm, features)))
    each_alone = EnhanceOptions(smooth=0, correct_deltas=False)
    enhanced = track.enhance(vts, gmm, features, each_alone, pdfs)
    for index, environment in enumerate(track.environments):
        own = classes == index
        assert_allclose(scores[own], vts.log_likelihoods(gmm, environment, features)[own], rtol=1e-3)
        assert_allclose(enhanced[own], enhance(vts, gmm, environment, features, each_alone, pdfs=pdfs)[own], atol=0.01)


@pytest.mark.parametrize("method", ["jac", "fvts"])
def test_following_the_noise_lowers_the_errors(digits, cli, method):
    basis, rng, text = Basis(read_mfcc_config("mfcc.conf")), np.random.default_rng(0), read_word_table("text")
    clean, table, words = load("ark:clean.ark"), {}, {}
    for first in range(0, len(clean), 6):
        keys = list(clean)[first : first + 6]
        speech = basis.expand(np.concatenate([clean[key] for key in keys]))
        level = np.percentile(speech, 80) - np.where(np.arange(len(speech)) // 300 % 2, 0, 6)
        noisy = np.logaddexp(speech, level[:, None] + rng.normal(0, 0.3, speech.shape))
        table[keys[0]], words[keys[0]] = np.float32(noisy @ basis.to_features.T), [w for k in keys for w in text[k]]
    save("ark:long.ark", table)
    write_rows("long.txt", ((key, " ".join(said)) for key, said in words.items()))
    for follow in ("true", "false"):
        cli(f"{DECODE} {CONFIG} --method={method} --track-noise={follow} ark:long.ark {follow}")
    assert wer("true", "long.txt") < 0.8 * wer("false", "long.txt")
