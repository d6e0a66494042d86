"""Speaker and environment adaptation as users run it."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import CONFIG, assert_same_tables, load, save, wer

from kaldi_vts.decoding._viterbi import Viterbi
from kaldi_vts.features.pipeline import add_deltas, apply_transform
from kaldi_vts.io.objects import INTEGERS, POSTERIOR, Posterior
from kaldi_vts.io.tables import read_map
from kaldi_vts.methods.adaptation.cmllr import identity
from kaldi_vts.models.gmm import AM_DIAG_GMM
from kaldi_vts.models.mean_transforms import MEAN_TRANSFORMS
from kaldi_vts.models.system import load_system

ENROL = "--utt2spk=utt2spk --alignments=ark:ali.ark"
KALDI = (
    "--spk2utt='ark:grep fash data/train_clean/spk2utt |' --alignments=ark:exp/tri_raw/ali.1.gz exp/tri_raw/final.mdl"
)


def decoded(cli, options, features="noisy.ark", model="model"):
    graph = f"{model}/graph" if os.path.isdir(f"{model}/graph") else "model/graph"
    cli(f"decode --utt2spk=utt2spk {options} {model} {graph} ark:{features} hyp")
    return wer("hyp")


def gain(log):
    return [float(line.split(" is ")[1].split()[0]) for line in log.splitlines() if "function gain" in line]


def test_fmllr_is_kaldis(bench, cli, tmp_path):
    log = cli(f"est-cmllr {KALDI} scp:data/train_clean/feats.scp ark:{tmp_path}/out").log
    assert gain(log) == [pytest.approx(5.1084, rel=1e-3)]
    assert_same_tables(load(f"ark:{tmp_path}/out"), load("ark:../formats/fmllr_fash.expected.txt"), atol=0.02)


def test_mllr_is_kaldis(bench, cli, tmp_path):
    cli(f"est-lr --criterion=mllr --num-classes=1 {KALDI} scp:data/train_clean/feats.scp ark:{tmp_path}/out")
    ours, theirs = (
        load(f"ark:{name}", MEAN_TRANSFORMS)["fash-clean"]
        for name in (tmp_path / "out", "../formats/mllr_fash.expected.txt")
    )
    assert_allclose(ours.matrices, theirs.matrices, atol=0.01)
    assert ours.classes.tolist() == theirs.classes.tolist()


@pytest.mark.usefixtures("digits")
class TestCmllr:
    @pytest.mark.parametrize("kind", ["full", "block", "diag"])
    def test_transforms_cut_errors(self, cli, kind):
        silence = "--silence-phones=model/graph/phones/silence.csl --silence-weight=0.5"
        cli(f"est-cmllr {ENROL} --transform-type={kind} {silence} model ark:noisy.ark ark:trans")
        assert decoded(cli, "--transforms=ark:trans") < 0.6 * decoded(cli, "--method=none")

    def test_decoding_applies_them_as_transform_feats_does(self, cli):
        cli(f"est-cmllr {ENROL} model ark:noisy.ark ark:trans")
        cli("compute-likes --utt2spk=utt2spk --transforms=ark:trans model ark:noisy.ark ark:likes")
        gmm, transforms, speakers = load_system("model").gmm, load("ark:trans"), read_map("utt2spk")
        expected = {
            k: gmm.log_likelihoods(apply_transform(add_deltas(x), transforms[speakers[k]]))
            for k, x in load("ark:noisy.ark").items()
        }
        assert_same_tables(load("ark:likes"), expected, rtol=1e-4)

    def test_posteriors_and_silence_weights(self, cli):
        phone_of, alignments = load_system("model").transitions.phone_of, load("ark:ali.ark", INTEGERS)
        weighted = {
            k: Posterior(len(a), np.arange(len(a)), a, np.where(phone_of[a] == 1, 0.25, 1))
            for k, a in alignments.items()
        }
        save("ark:post.ark", weighted, POSTERIOR)
        cli("est-cmllr --utt2spk=utt2spk --posteriors=ark:post.ark model ark:noisy.ark ark:by_hand")
        cli(f"est-cmllr {ENROL} --silence-phones=1 --silence-weight=0.25 model ark:noisy.ark ark:by_option")
        assert_same_tables(load("ark:by_hand"), load("ark:by_option"))

    @pytest.mark.parametrize(
        "command", ["est-cmllr", "est-lr --criterion=mllr", "est-lr --criterion=mcelr", "est-lr --criterion=aaplr"]
    )
    def test_every_speaker_gets_a_transform(self, cli, command):
        noisy, keys = load("ark:noisy.ark"), list(load("ark:noisy.ark"))
        save("ark:odd.ark", noisy | {key: noisy[key] * 0 + 3 for key in keys[1:9]})
        Path("spk2utt").write_text(
            f"short {keys[0]}\nflat {' '.join(keys[1:9])}\nabsent nobody\nusual {' '.join(keys[9:])}\n"
        )
        log = cli(f"{command} --spk2utt=ark:spk2utt --alignments=ark:ali.ark model ark:odd.ark ark:out").log
        found = (
            load("ark:out")
            if command == "est-cmllr"
            else {k: t.matrices for k, t in load("ark:out", MEAN_TRANSFORMS).items()}
        )
        assert list(found) == ["short", "flat", "absent", "usual"]
        assert all(np.isfinite(matrix).all() for matrix in found.values())
        assert (found["absent"] == identity(39)).all()
        warned = {line.split()[3][:-1] for line in log.splitlines() if line.startswith("WARNING")}
        assert warned >= {"absent"} | ({"short", "flat"} if command == "est-cmllr" else set())

    def test_a_transform_of_another_model_is_refused(self, cli):
        save("ark:trans", {"synthetic_f3": identity(40)})
        assert "40 by 41" in cli("decode --transforms=ark:trans model model/graph ark:noisy.ark hyp", status=255).log


@pytest.fixture
def two_rooms(digits):
    """Odd utterances are in another environment: one fixed distortion of the clean features."""
    clean, rng = load("ark:clean.ark"), np.random.default_rng(0)
    room = identity(13) + np.column_stack([0.12 * rng.normal(size=(13, 13)), 12 * rng.normal(size=13)])
    save("ark:rooms.ark", {key: apply_transform(x, room) if int(key[-1]) % 2 else x for key, x in clean.items()})
    Path("utt2env").write_text("".join(f"{key} room{int(key[-1]) % 2}\n" for key in clean))


@pytest.mark.usefixtures("two_rooms")
class TestFactored:
    def test_clusters_find_the_environments(self, cli):
        cli("cluster-envs --num-envs=2 --write-envs=envs ark:rooms.ark found")
        cli("cluster-envs --envs=envs ark:rooms.ark again")
        assert read_map("again") == read_map("found")
        assert len(set(zip(read_map("found").values(), read_map("utt2env").values(), strict=True))) == 2

    @pytest.mark.parametrize("order", ["", "--inner=speaker", "--first=speaker"])
    def test_alternation_converges_and_the_transforms_compose(self, cli, order):
        written = "--num-iters=3 --write-env-transforms=ark:envs"
        factored = f"--utt2env=utt2env {order if 'inner' in order else ''}"
        log = cli(f"est-cmllr {ENROL} {factored} {order} {written} model ark:rooms.ark ark:speakers").log
        assert len(gain(log)) == 6
        assert 0 < min(gain(log)) <= gain(log)[-1] < gain(log)[0] / 5
        apart = f"{factored} --env-transforms=ark:envs --transforms=ark:speakers"
        assert (
            decoded(cli, f"{apart} --acoustic-scale=0.066667", "rooms.ark")
            < 2
            < decoded(cli, "--method=none --acoustic-scale=0.066667", "rooms.ark")
        )
        cli(f"compose-cmllr {apart} utt2spk ark:composed")
        for name, options in (("apart", apart), ("joined", "--transforms=ark:composed")):
            cli(f"compute-likes --utt2spk=utt2spk {options} model ark:rooms.ark ark:{name}")
        assert_same_tables(load("ark:joined"), load("ark:apart"), rtol=1e-3)

    def test_a_speaker_enrolled_in_one_environment_is_reused_in_another(self, cli):
        cli(f"est-cmllr {ENROL} --utt2env=utt2env --write-env-transforms=ark:envs model ark:rooms.ark ark:/dev/null")
        save(
            "ark:one_room.ark",
            {key: x for key, x in load("ark:rooms.ark").items() if int(key[-1]) % 2 and "m6" not in key},
        )
        envs = "--utt2env=utt2env --env-transforms=ark:envs"
        cli(f"est-cmllr {ENROL} --transform-type=block {envs} model ark:one_room.ark ark:factored")
        cli(f"est-cmllr {ENROL} --transform-type=block model ark:one_room.ark ark:plain")
        assert (
            decoded(cli, f"{envs} --transforms=ark:factored", "rooms.ark")
            < decoded(cli, "--transforms=ark:plain", "rooms.ark") / 2
        )
        assert (
            "nothing for synthetic_m6"
            in cli(f"compose-cmllr {envs} --transforms=ark:factored utt2spk ark:composed").log
        )
        assert_allclose(load("ark:composed")["synthetic_m6-1"], load("ark:envs")["room1"])

    def test_seat_and_two_pass_decoding(self, cli):
        cli(f"train-seat {ENROL} --utt2env=utt2env --num-iters=3 model ark:rooms.ark seat/final.mdl")
        assert {"final.alimdl", "env.trans", "trans.1", "cmvn_opts"} <= set(os.listdir("seat"))
        envs = "--utt2env=utt2env --env-transforms=ark:seat/env.trans"
        for options in (envs, f"{envs} --transforms=ark:seat/trans.1", f"{envs} --fmllr-passes=0"):
            assert decoded(cli, options, "rooms.ark", "seat") < 2


@pytest.fixture
def strangers(digits):
    """strange.ark: each speaker's features go through a distortion of their own."""
    rng, speakers = np.random.default_rng(1), read_map("utt2spk")
    warps = {name: identity(13) + 0.16 * rng.normal(size=(13, 14)) for name in sorted(set(speakers.values()))}
    save("ark:strange.ark", {key: apply_transform(x, warps[speakers[key]]) for key, x in load("ark:clean.ark").items()})


@pytest.mark.usefixtures("strangers")
class TestSeveralPasses:
    def test_fmllr_passes_help_a_sat_model(self, cli, sat):
        before = decoded(cli, "--method=none --fmllr-passes=0", "strange.ark", sat)
        assert decoded(cli, "--method=none", "strange.ark", sat) < before

    def test_best_beats_enhancement_on_any_model(self, cli, sat):
        cli("add-noise --noise=noise.wav --snr=2 --segments=segments scp:wav.scp ark:mixed.ark")
        cli(f"compute-mfcc {CONFIG} ark:mixed.ark ark:noisy.ark")
        shutil.copytree(sat, "lda")
        os.replace("lda/final.alimdl", "lda/final.mdl")  # LDA+MLLT without SAT
        for model in ("model", "lda", sat):
            options = f"{CONFIG} --gmm=model/final.mdl --method"
            assert decoded(cli, f"{options}=best", model=model) < decoded(cli, f"{options}=fvts", model=model)

    def test_best_rescores_two_passes_unless_it_has_no_room_for_lattices(self, cli, sat, monkeypatch):
        calls, rescore = [], Viterbi.rescore
        monkeypatch.setattr(Viterbi, "rescore", lambda *given: calls.append(1) or rescore(*given))
        options = f"{CONFIG} --gmm=model --method=best"
        usual = decoded(cli, options, model=sat)
        monkeypatch.setattr("kaldi_vts.pipelines.recognition._guiding._KEPT_ARCS", 0)
        assert decoded(cli, options, model=sat) == pytest.approx(usual, abs=1.5)
        assert len(calls) == 2 * 36

    def test_best_keeps_the_order_with_threads_and_odd_speakers(self, cli, sat):
        noisy = load("ark:noisy.ark")
        odd = {"alone": noisy["synthetic_f3-0"][:1], "flat": np.ones((900, 13)), "empty": np.zeros((0, 0))}
        save("ark:mixed.ark", {key: noisy[key] for key in sorted(noisy, key=lambda key: key[-1])} | odd)
        line = f"decode {CONFIG} --utt2spk=utt2spk --gmm=model/final.mdl --method=best {sat} sat/graph ark:mixed.ark"
        assert "Done 38 utterances, 1 with errors" in cli(f"{line} one").log
        cli(f"{line} --num-threads=2 two")
        assert Path("one").read_text() == Path("two").read_text()
        assert [line.split()[0] for line in Path("one").read_text().splitlines()] == list(load("ark:mixed.ark"))[:-1]

    def test_an_option_is_used_or_named(self, cli, sat):
        def likelihoods(options):
            line = f"compute-likes {CONFIG} --utt2spk=utt2spk --gmm=model --graph=sat/graph {options} {sat}"
            log = cli(f"{line} ark:noisy.ark ark:out").log
            return Path("out").read_bytes(), "has no use for" in log

        usual = likelihoods("--method=best")
        for option in ("--jac-iters=2", "--fmllr-passes=2", "--silence-weight=1", "--fmllr-update-type=diag"):
            assert likelihoods(f"--method=best {option}")[0] != usual[0]
        assert (usual[1], likelihoods("--method=best --mvts-iters=3")) == (False, (usual[0], True))

    def test_a_speakers_utterances_share_a_channel(self, cli):
        spreads = []
        for options in ("", "--utt2spk=utt2spk"):
            cli(f"est-noise {CONFIG} {options} model ark:noisy.ark ark:noise.ark")
            spreads.append(
                np.std([rows[1, 1:] for key, rows in load("ark:noise.ark").items() if "m3" in key], axis=0).mean()
            )
        assert spreads[1] < spreads[0] / 2


@pytest.mark.usefixtures("strangers")
class TestLinearRegression:
    @pytest.mark.parametrize("criterion", ["mllr", "maplr", "mcelr", "aaplr"])
    def test_transforms_and_models_decode_alike_and_cut_errors(self, cli, criterion):
        cli(f"est-lr {ENROL} --criterion={criterion} --write-models=ark:models model ark:strange.ark ark,t:mllr")
        assert len(load("ark:models", AM_DIAG_GMM)) == 4
        assert (
            decoded(cli, "--mllr=ark:mllr", "strange.ark")
            == decoded(cli, "--models=ark:models", "strange.ark")
            < decoded(cli, "--method=none", "strange.ark") / 2
        )

    def test_unsupervised_with_a_learnt_prior_and_lattice_rivals(self, cli):
        cli(f"est-lr {ENROL} --write-prior=prior model ark:strange.ark ark:/dev/null")
        before = decoded(cli, "--method=none --write-alignments=ark:first.ark", "strange.ark")
        save(
            "ark:competitors.ark",
            {k: Posterior.from_alignment(a) for k, a in list(load("ark:first.ark", INTEGERS).items())[1:]},
            POSTERIOR,
        )
        log = cli(
            f"est-lr {ENROL} --criterion=aaplr --competitors=ark:competitors.ark model ark:strange.ark ark:lattice"
        ).log
        assert "synthetic_f3-0 gets no competitors" in log
        cli("est-lr --utt2spk=utt2spk --alignments=ark:first.ark --prior=prior model ark:strange.ark ark:unsupervised")
        assert max(decoded(cli, f"--mllr=ark:{name}", "strange.ark") for name in ("lattice", "unsupervised")) < before

    @pytest.mark.parametrize("classes", [1, 5])
    def test_transforms_go_with_kaldis_regression_tree(self, cli, classes):
        line = f"est-lr {ENROL} --min-count=200 model ark:strange.ark"
        cli(f"{line} --num-classes={classes} --write-regtree=tree ark:by_class")
        cli(f"{line} --regtree=tree ark:again")
        cli(f"{line} --num-classes={classes} ark:by_gaussian")
        assert {len(one.classes) for one in load("ark:by_class", MEAN_TRANSFORMS).values()} == {classes}
        for name in ("by_gaussian", "by_class", "again"):
            tree = "--regtree=tree" * (name != "by_gaussian")
            cli(f"compute-likes --utt2spk=utt2spk --mllr=ark:{name} {tree} model ark:strange.ark ark:{name}.likes")
            assert_same_tables(load(f"ark:{name}.likes"), load("ark:by_gaussian.likes"), rtol=1e-4)
        if classes > 1:
            assert (
                "--regtree" in cli("decode --mllr=ark:by_class model model/graph ark:strange.ark hyp", status=255).log
            )

    def test_clean_enrolment_goes_with_noise_compensation(self, cli):
        cli(f"est-lr {ENROL} model ark:clean.ark ark:mllr")
        totals = []
        for options in ("", "--mllr=ark:mllr"):
            cli(f"compute-likes {CONFIG} --method=jac --utt2spk=utt2spk {options} model ark:noisy.ark ark:likes")
            totals.append(sum(x.max(axis=1).sum() for x in load("ark:likes").values()))
        assert totals[1] > totals[0]
