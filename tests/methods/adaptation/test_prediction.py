"""Environment transforms predicted from the noise: the maths, and as users run it."""

import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import (
    CONFIG,
    assert_same_tables,
    lda_model,
    load,
    normalised_model,
    objectives,
    random_environment,
    random_gmm,
    sample,
    save,
    wer,
)

from kaldi_vts.features.config import MfccConfig
from kaldi_vts.features.pipeline import add_deltas, apply_transform
from kaldi_vts.io.objects import write_object
from kaldi_vts.io.tables import read_map
from kaldi_vts.methods.adaptation.cmllr import compose, identity
from kaldi_vts.methods.noise.distortion import Environment, Vts
from kaldi_vts.methods.noise.prediction import Moments
from kaldi_vts.models.gmm import DIAG_GMM
from kaldi_vts.models.system import load_system
from kaldi_vts.reporting.evaluation import evaluate

PREDICT = f"predict-cmllr {CONFIG} --utt2spk=utt2spk"
OWN = "--utt2spk=utt2spk --env-transforms=ark:own"
SEEDS = st.integers(0, 1000)


def least_squares(noisy, clean):
    return np.linalg.lstsq(np.column_stack([noisy, np.ones(len(noisy))]), clean, rcond=None)[0].T


def test_the_closed_form_is_the_regression_on_sampled_frames():
    rng, config = np.random.default_rng(0), MfccConfig(num_ceps=4)
    clean = random_gmm(rng, config)
    noisy = Vts(config).adapt(clean, random_environment(rng, config, clean))
    x, chosen = sample(rng, clean, 200_000)
    y = noisy.means[chosen] + (x - clean.means[chosen]) * np.sqrt(noisy.variances / clean.variances)[chosen]
    found, expected = (
        apply_transform(y, w) for w in (Moments.of_gaussians(noisy, clean, 1).transform(), least_squares(y, x))
    )
    assert ((found - expected).std(axis=0) < 0.01 * x.std(axis=0)).all()
    assert_allclose(found.mean(axis=0), expected.mean(axis=0), atol=0.01 * x.std(axis=0).max())


@given(SEEDS)
def test_without_noise_it_takes_off_the_channel(seed):
    rng, config = np.random.default_rng(seed), MfccConfig()
    clean = random_gmm(rng, config)
    usual = random_environment(rng, config, clean)
    faint = Environment.of(usual.noise_mean - 400 * np.eye(13)[0], usual.channel_mean, usual.noise_variance)
    expected = identity(39)
    expected[:13, -1] = -usual.channel_mean
    assert_allclose(Moments.of_gaussians(Vts(config).adapt(clean, faint), clean, 50).transform(), expected, atol=0.01)


@given(SEEDS)
def test_frames_in_parts_recover_a_known_transform(seed):
    rng = np.random.default_rng(seed)
    known, noisy = identity(5) + 0.3 * rng.normal(size=(5, 6)), rng.normal(2, 1, (20, 5))
    clean = apply_transform(noisy, known)
    first, second = (Moments.of_frames(noisy[part], clean[part]) for part in (np.s_[:3], np.s_[3:]))
    assert_allclose((first + second).transform(), known, atol=1e-4)


def test_one_frame_gives_an_offset():
    found = Moments.of_frames(np.array([[1.0, 2]]), np.array([[4.0, 0]])).steadied(np.array([3.0, 5])).transform()
    assert_allclose(found, [[1, 0, 3], [0, 1, -2]], atol=1e-9)


def decoded(cli, options, model="model", features="noisy.ark"):
    cli(f"decode {options} {model} model/graph ark:{features} hyp")
    return wer("hyp")


@pytest.mark.parametrize("fit", ["noise", "frames"])
def test_it_cuts_the_errors_on_real_speech(bench, cli, tmp_path, fit):
    speakers, features = "--utt2spk=data/train_multi/utt2spk", "'scp:grep 05- data/train_multi/feats.scp | sed 40q |'"
    cli(f"predict-cmllr --fit={fit} {speakers} exp/tri_cmn {features} ark:{tmp_path}/own")
    for name, options in (("before", "--method=none"), ("after", f"--env-transforms=ark:{tmp_path}/own")):
        cli(f"decode --beam=10 {speakers} {options} exp/tri_cmn exp/tri_cmn/graph {features} {tmp_path}/{name}")
    before, after = evaluate("data/train_multi/text", [f"{tmp_path}/before", f"{tmp_path}/after"], "present")[1]
    assert after.wer < 0.7 * before.wer


def final_features(model, name):
    statics, speakers = load(f"ark:{name}.ark"), read_map("utt2spk")
    means = {
        s: np.concatenate([x for k, x in statics.items() if speakers[k] == s]).mean(axis=0) for s in speakers.values()
    }
    return {key: add_deltas(x - (model == "cmn") * means[speakers[key]]) for key, x in statics.items()}


@pytest.fixture
def normalised(digits):
    normalised_model()


@pytest.mark.usefixtures("normalised")
class TestCommand:
    @pytest.mark.parametrize("fit", ["noise", "frames"])
    @pytest.mark.parametrize(("model", "gmm"), [("model", ""), ("cmn", ""), ("cmn", "model"), ("model", "cmn")])
    def test_it_restores_the_means_and_the_range_of_levels_and_spares_clean_speech(self, cli, fit, model, gmm):
        clean, noisy = (final_features(model, name) for name in ("clean", "noisy"))
        cli(f"{PREDICT} --fit={fit} --gmm={gmm} {model} ark:noisy.ark ark:own")
        moved = {key: apply_transform(noisy[key], w) for key, w in load("ark:own").items()}
        x, y, z = (np.concatenate(list(table.values())) for table in (clean, noisy, moved))
        assert y[:, 0].std() < 0.3 * x[:, 0].std()
        assert z[:, 0].std() == pytest.approx(x[:, 0].std(), rel=0.3)
        assert (abs(z.mean(axis=0) - x.mean(axis=0)) < 0.4 * x.std(axis=0)).all()
        cli(f"{PREDICT} --fit={fit} --gmm={gmm} {model} ark:clean.ark ark:own")
        assert decoded(cli, OWN, model, "clean.ark") < 3

    def test_the_noise_fit_sees_nothing_of_the_speech(self, cli):
        cli(f"est-noise {CONFIG} model ark:noisy.ark ark:noise")
        for name in ("noisy", "clean"):
            cli(f"predict-cmllr {CONFIG} --noise=ark:noise model ark:{name}.ark ark:{name}")
        assert_same_tables(load("ark:clean"), load("ark:noisy"))

    def test_the_speakers_mean_is_allowed_for(self, cli):
        cli(f"est-noise {CONFIG} cmn ark:noisy.ark ark:noise")
        for name, options in (("alone", ""), ("together", "--utt2spk=utt2spk")):
            cli(f"predict-cmllr {CONFIG} --noise=ark:noise {options} cmn ark:noisy.ark ark:own")
            cli(f"compute-likes {options} --env-transforms=ark:own cmn ark:noisy.ark ark:{name}")
        assert_same_tables(load("ark:alone"), load("ark:together"), rtol=1e-3, atol=0.01)

    def test_an_environments_transform_is_the_regression_on_its_enhanced_frames(self, cli):
        noisy = load("ark:noisy.ark")
        keys = list(noisy)[1:]
        Path("utt2env").write_text("".join(f"{key} street\n" for key in keys))
        log = cli(f"{PREDICT} --fit=frames --utt2env=utt2env model ark:noisy.ark ark:envs").log
        assert f"Done {len(keys)} utterances, 1 with errors" in log
        cli(f"enhance-feats {CONFIG} --utt2spk=utt2spk model ark:noisy.ark ark:enhanced")
        y, x = (np.concatenate([add_deltas(table[key]) for key in keys]) for table in (noisy, load("ark:enhanced")))
        best, ours, none = (
            ((apply_transform(y, w) - x) ** 2).mean()
            for w in (least_squares(y, x), load("ark:envs")["street"], identity(39))
        )
        assert best <= ours < best + 0.001 * (none - best)

    def test_an_lda_model_is_fitted_to_frames(self, cli):
        lda_model()
        cli(f"{PREDICT} --gmm=model lda ark:noisy.ark ark:own")
        assert decoded(cli, OWN, "lda") < 0.6 * decoded(cli, "--method=none", "lda")
        assert "--fit=frames" in cli(f"{PREDICT} --fit=noise --gmm=model lda ark:noisy.ark ark:out", status=1).log
        cli(f"{PREDICT} lda ark:noisy.ark ark:own")
        assert decoded(cli, OWN, "lda") < 0.6 * decoded(cli, "--method=none", "lda")

    def test_threads_and_deltas_change_nothing(self, cli):
        save("ark:deltas.ark", {key: add_deltas(x) for key, x in load("ark:noisy.ark").items()})
        cli(f"{PREDICT} cmn ark:noisy.ark ark:one")
        cli(f"{PREDICT} --num-threads=3 cmn ark:deltas.ark ark:three")
        assert_same_tables(load("ark:three"), load("ark:one"))

    @pytest.mark.parametrize("fit", ["noise", "frames"])
    def test_odd_utterances_get_transforms_that_decode(self, cli, fit):
        good = load("ark:noisy.ark")["synthetic_f3-0"]
        save("ark:odd.ark", {"one": good[:1], "flat": good[[50] * 80], "zeros": good * 0, "loud": good * 500})
        cli(f"predict-cmllr {CONFIG} --fit={fit} cmn ark:odd.ark ark:own")
        assert "Done 4 utterances, 0 with" in cli("compute-likes --env-transforms=ark:own cmn ark:odd.ark ark:out").log
        assert all(np.isfinite(likes).all() for likes in load("ark:out").values())

    def test_a_gmm_of_other_cepstra_is_refused(self, cli):
        write_object("other.dubm", DIAG_GMM, random_gmm(np.random.default_rng(0), MfccConfig(num_ceps=10)))
        Path("other.conf").write_text("--num-ceps=10\n")
        log = cli("predict-cmllr --mfcc-config=other.conf --gmm=other.dubm model ark:noisy.ark ark:out", status=255).log
        assert "'other.dubm' has 10 cepstra" in log

    def test_a_key_may_not_come_twice(self, cli):
        assert "twice" in cli(f"predict-cmllr {CONFIG} model 'ark:cat noisy.ark noisy.ark |' ark:out", status=255).log
        assert not os.path.exists("out")


@pytest.mark.usefixtures("digits")
class TestOwnTransforms:
    @pytest.fixture(autouse=True)
    def own(self, digits, cli):
        cli(f"{PREDICT} model ark:noisy.ark ark:own")

    def test_a_speaker_enrolled_in_noise_is_reused_in_quiet(self, cli):
        enrol = "--alignments=ark:ali.ark model ark:noisy.ark"
        cli(f"est-cmllr {OWN} {enrol} ark:factored")
        cli(f"est-cmllr --utt2spk=utt2spk {enrol} ark:plain")
        cli(f"{PREDICT} model ark:clean.ark ark:own")
        factored = decoded(cli, f"{OWN} --transforms=ark:factored", features="clean.ark")
        assert factored < decoded(cli, "--utt2spk=utt2spk --transforms=ark:plain", features="clean.ark") / 2

    def test_they_compose_with_the_speakers(self, cli):
        cli(f"est-cmllr {OWN} --alignments=ark:ali.ark model ark:noisy.ark ark:speakers")
        cli("compose-cmllr --env-transforms=ark:own --transforms=ark:speakers utt2spk ark:composed")
        own, speakers = load("ark:own"), load("ark:speakers")
        expected = {key: compose(speakers[speaker], own[key]) for key, speaker in read_map("utt2spk").items()}
        assert_same_tables(load("ark:composed"), expected, atol=1e-4)

    def test_seat_holds_them_so_it_is_sat_on_the_transformed_features(self, cli):
        own = load("ark:own")
        save(
            "ark:moved.ark", {key: apply_transform(add_deltas(x), own[key]) for key, x in load("ark:noisy.ark").items()}
        )
        train = "train-seat --num-iters=2 --alignments=ark:ali.ark"
        seat = objectives(cli(f"{train} {OWN} model ark:noisy.ark seat/final.mdl").log)
        sat = objectives(cli(f"{train} --utt2spk=utt2spk --final-feats model ark:moved.ark sat/final.mdl").log)
        assert_allclose(np.diff(seat), np.diff(sat), atol=1e-3)
        for name in ("final.mdl", "final.alimdl"):
            assert_allclose(*(load_system(f"{d}/{name}").gmm.means for d in ("seat", "sat")), atol=0.05)
        assert not os.path.exists("seat/env.trans")

    @pytest.mark.parametrize(
        "line",
        [
            "decode {} model model/graph ark:noisy.ark out",
            "est-cmllr {} --alignments=ark:ali.ark model ark:noisy.ark ark:out",
            "train-seat {} --alignments=ark:ali.ark model ark:noisy.ark out",
        ],
    )
    def test_a_table_of_environments_needs_their_map(self, cli, line):
        save("ark:own", {"street": identity(39)})
        log = cli(line.format(OWN), status=255).log
        assert "'ark:own' has no transform for synthetic_f3-0" in log
        assert "give --utt2env" in log
        assert not os.path.exists("out")

    def test_composing_skips_an_utterance_without_one(self, cli):
        first, *rest = load("ark:own").items()
        save("ark:own", dict(rest))
        assert f"skipping {first[0]}" in cli("compose-cmllr --env-transforms=ark:own utt2spk ark:out").log
        assert_same_tables(load("ark:out"), dict(rest))
