"""What each step of jac and best achieves, judged by the state in which the method leaves a speaker.

No test names a step, so each fails if the method loses the step that does its job. scripts/dev/leave_out_steps.py
tries that.
"""

import dataclasses
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from record_outputs import SPEAKERS, kaldi_vts
from support import load, save

from kaldi_vts.features.pipeline import add_deltas
from kaldi_vts.io.objects import INTEGERS
from kaldi_vts.methods.gmm.scores import every_pdf
from kaldi_vts.pipelines.recognition._methods import METHODS

pytestmark = pytest.mark.usefixtures("recorded_inputs")

SPEAKER = "synthetic_f3"


class State(NamedTuple):
    models: object
    speaker: object
    utterances: list


def final_state(method, table, options="", model="delta"):
    """Of the first speaker, as the last search gets it."""
    usual = METHODS[method]
    calls = []

    def scores(models, speaker, utterance, wanted):
        if utterance.key.startswith(SPEAKER):
            calls.append((models, speaker, utterance))
        return usual.scores(models, speaker, utterance, wanted)

    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(METHODS, method, dataclasses.replace(usual, scores=scores))
        kaldi_vts(f"decode --method={method} {SPEAKERS} {options} {model} {model}/graph {table} out.txt")
    return State(*calls[0][:2], [utterance for _, _, utterance in calls])


@pytest.fixture(params=["jac", "best", "best, before a denoiser"])
def front_end(request):
    """Gives the utterances as the method leaves them. With a denoiser, best takes the original audio the same way."""

    def run(table, options=""):
        if request.param in METHODS:
            return final_state(request.param, f"ark:{table}.ark", options).utterances
        return [one.original for one in final_state("best", table, f"{options} --denoiser=cat").utterances]

    return run


def test_reverberation_is_taken_off(front_end):
    clean = load("ark:clean.ark")
    room = load("ark:room.ark")
    utterances = front_end("room", "--reverb=true")
    before = np.mean([np.mean(room[one.key][:, 0] - clean[one.key][:, 0]) for one in utterances])
    after = np.mean([np.mean(one.matrix[:, 0] - clean[one.key][:, 0]) for one in utterances])
    assert 0 < after < before - 2


def test_noise_alone_is_not_searched(front_end):
    growing_noise, noise_alone, _ = front_end("odd")
    assert noise_alone.num_frames == 0
    assert growing_noise.num_frames == len(growing_noise.matrix)


def test_digital_silence_is_cut(front_end):
    padded = front_end("silence")[0]
    assert len(padded.features) == pytest.approx(len(load("ark:noisy.ark")[padded.key]), abs=6)


def test_a_speakers_utterances_come_to_one_channel(front_end):
    def spread(options):
        channels = [one.estimate.environment.channel_mean[1:] for one in front_end("noisy", options)]
        return np.std(channels, axis=0).mean()

    assert spread("") < 0.6 * spread("--share-channel=false")


@pytest.fixture
def faint_gmm():
    """The option for a front-end GMM that was trained in the faint noise."""
    if not os.path.exists("faint.dubm"):
        kaldi_vts("train-gmm --num-gauss=32 --num-iters=2 ark:faint.ark faint.dubm")
    return "--gmm=faint.dubm"


def test_a_noise_that_the_model_already_explains_counts_no_more_than_a_denoiser_says(front_end, faint_gmm):
    utterances = [one for one in front_end("faint", faint_gmm) if one]
    assert [one.noise_weight for one in utterances] == [one.denoised for one in utterances]
    assert min(one.denoised for one in utterances) < 0.9


def test_it_counts_for_more_if_the_speakers_other_utterances_are_noisy(front_end, faint_gmm):
    noisy = front_end("one_faint", faint_gmm)
    faint = noisy.pop(3)
    assert faint.noise_weight > faint.denoised + 0.1
    assert [one.noise_weight for one in noisy] == [1] * len(noisy)


def test_further_iterations_fit_the_noise_better(front_end):
    front = final_state("jac", "ark:few.ark").models.front

    def fit(iters):
        utterances = front_end("noisy", f"--iters=0 --adapt-features=false --jac-iters={iters}")
        score = front.distortion.log_likelihoods
        fits = [score(front.gmm, one.estimate.environment, one.features) for one in utterances]
        return np.concatenate(fits).mean()

    assert fit(3) > fit(0) + 0.005


def test_jac_lowers_the_noise_in_the_pauses():
    for one in final_state("jac", "ark:noisy.ark").utterances:
        change = one.features[:, 0] - one.matrix[:, 0]
        assert change[:15].mean() < change[one.matrix[:, 0].argmax()] - 1


def fit_along_paths(state, score):
    """The mean log-likelihood of the speech on the last guiding paths. `score` gives an utterance's frames x pdfs."""
    total = 0
    weights = 0
    for one in state.utterances:
        pdfs = state.models.pdfs(one.path)
        total += pdfs.weights @ score(one)[pdfs.frames, pdfs.ids]
        weights += pdfs.weights.sum()
    return total / weights


def log_jacobian(transform):
    return np.linalg.slogdet(transform[:, :-1])[1]


def whole(scores):
    return np.concatenate(list(scores.in_blocks(1000)))


def pdfs_of(state, rspecifier):
    """Of all the speaker's frames."""
    paths = load(rspecifier, INTEGERS)
    return state.models.system.transitions.pdf_of[np.concatenate([paths[one.key] for one in state.utterances])]


def test_jac_learns_a_transform_that_favours_the_states_of_the_clean_speech():
    state = final_state("jac", "ark:noisy.ark")
    kaldi_vts("decode --method=none --write-alignments=ark:truth.ali delta delta/graph ark:clean.ark out.txt")
    truth = pdfs_of(state, "ark:truth.ali")

    def mean_rank(speaker):
        """The number of pdfs that beat the true one."""
        scores = (METHODS["jac"].scores(state.models, speaker, one, every_pdf) for one in state.utterances)
        likelihoods = np.concatenate([whole(one) for one in scores])
        return np.sum(likelihoods > likelihoods[np.arange(len(truth)), truth, None], axis=1).mean()

    assert mean_rank(state.speaker) < 0.95 * mean_rank(dataclasses.replace(state.speaker, residual=None))


def compensated_fit(state, clean, estimates):
    environments = {one.key: one.estimate.environment for one in estimates}
    distortion = state.models.front.distortion
    return fit_along_paths(state, lambda one: distortion.log_likelihoods(clean, environments[one.key], one.features))


def test_best_estimates_the_noise_again_along_the_words():
    state = final_state("best", "ark:noisy.ark")
    first = final_state("jac", "ark:noisy.ark", "--adapt-features=false --jac-iters=0").utterances
    clean = state.speaker.clean
    assert compensated_fit(state, clean, state.utterances) > compensated_fit(state, clean, first) + 0.2


def test_best_moves_the_clean_means_to_the_speaker():
    state = final_state("best", "ark:noisy.ark")
    unadapted = compensated_fit(state, state.models.clean, state.utterances)
    assert compensated_fit(state, state.speaker.clean, state.utterances) > unadapted + 1


def test_best_fits_the_enhanced_features_to_the_model():
    state = final_state("best", "ark:noisy.ark")
    kaldi_vts(f"enhance-feats {SPEAKERS} --smooth=2 --correct-deltas=false delta ark:noisy.ark ark:out.ark")
    enhanced = {key: add_deltas(statics) for key, statics in load("ark:out.ark").items()}
    fmllr = state.speaker.fmllr
    plain = fit_along_paths(state, lambda one: fmllr.gmm.log_likelihoods(enhanced[one.key]))
    adapted = fit_along_paths(state, lambda one: whole(fmllr.scores(enhanced[one.key])))
    assert adapted + log_jacobian(fmllr.transform) > plain + 1


@pytest.mark.parametrize("model", ["delta", "sat"])
def test_best_leaves_both_transforms_of_extended_vts_fitted(model):
    state = final_state("best", "ark:noisy.ark", model=model)

    def fit(extended):
        likelihood = fit_along_paths(state, lambda one: whole(extended.scores(one.model_features, one.track)))
        return likelihood + log_jacobian(extended.transform)

    extended = state.speaker.extended
    without_mllr = dataclasses.replace(extended, model=extended.plain)
    assert fit(extended) > fit(without_mllr) + 0.4
    aligned = [(one.estimate.environment, one.model_features, state.models.pdfs(one.path)) for one in state.utterances]
    assert fit(without_mllr.with_cmllr(aligned, "full")) < fit(without_mllr) + 0.2


def test_the_guiding_passes_of_best_come_near_its_answer():
    state = final_state("best", "ark:noisy.ark", "--write-alignments=ark:out.ali", "sat")
    guiding = state.models.system.transitions.pdf_of[np.concatenate([one.path for one in state.utterances])]
    assert np.mean(guiding != pdfs_of(state, "ark:out.ali")) < 0.13


def test_best_recognises_a_speaker_too_short_for_its_regressions():
    save("ark:word.ark", {f"{SPEAKER}-0": load("ark:noisy.ark")[f"{SPEAKER}-0"][:70]})
    assert final_state("best", "ark:word.ark").speaker.extended is None
    assert Path("out.txt").read_text().split()[1:] == ["one"]
