"""The main job, end to end, on the built-in synthetic speech."""

import dataclasses
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import CONFIG, DECODE, assert_same_tables, copy_model, lda_model, load, normalised_model, save, wer

from kaldi_vts import Recogniser
from kaldi_vts.errors import KaldiVtsError
from kaldi_vts.features.pipeline import add_deltas
from kaldi_vts.io.objects import INTEGERS, MATRIX, write_object
from kaldi_vts.models.acoustic import MODEL
from kaldi_vts.models.gmm import AM_DIAG_GMM
from kaldi_vts.models.system import load_system

pytestmark = pytest.mark.usefixtures("digits")

ENHANCE = f"enhance-feats {CONFIG} model/final.mdl"
JOBS = [f"{name} {CONFIG} model/final.mdl {{}} ark:out" for name in ("enhance-feats", "est-noise", "compute-likes")]
JOBS += [
    f"adapt-model {CONFIG} model {{}} ark:out",
    f"predict-cmllr {CONFIG} model {{}} ark:out",
    f"predict-cmllr {CONFIG} --fit=frames model {{}} ark:out",
    f"{DECODE} --method=mvts {{}} out",
    f"{DECODE} --method=none {{}} out",
]


def decoded(cli, options, features="noisy.ark", model="model"):
    cli(f"decode {CONFIG} {options} {model} model/graph ark:{features} hyp")
    return wer("hyp")


def test_demo(cli, here):
    lines = cli("demo 'a folder'").out.splitlines()
    clean, noisy, enhanced, adapted = (float(line.split()[-1][:-1]) for line in lines[1:5])
    assert "synthetic" in lines[0]
    assert clean < 2
    assert max(enhanced, adapted) < noisy / 2
    assert (here / "a folder/spectrograms.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "options",
    [
        "--method=fvts",
        "--method=fvts --order=1",
        "--method=jac",
        "--method=jac --init=edges --alpha=0",
        "--method=mvts",
    ],
)
def test_each_method_halves_the_errors_and_spares_clean_speech(cli, options):
    assert decoded(cli, options) < decoded(cli, "--method=none") / 2
    assert decoded(cli, options, "clean.ark") < 2


@pytest.mark.parametrize("order", [0, 1])
def test_enhanced_features_are_nearer_the_clean_ones(cli, order):
    cli(f"{ENHANCE} --order={order} ark:noisy.ark ark:out.ark")
    clean, noisy, enhanced = (np.vstack(list(load(f"ark:{name}.ark").values())) for name in ("clean", "noisy", "out"))
    assert np.mean((enhanced - clean) ** 2) < 0.7 * np.mean((noisy - clean) ** 2)


def test_trained_and_collapsed_gmms_serve(cli):
    assert "gaussians: 24" in cli("collapse-model --num-gauss=24 model/final.mdl small").out + cli("info small").out
    log = cli("train-gmm --num-gauss=48 --binary=false ark:clean.ark trained").log
    assert np.diff([float(line.split()[-3]) for line in log.splitlines() if "48 Gaussians" in line]).min() > 0
    for gmm in ("small", "trained"):
        assert decoded(cli, f"--gmm={gmm}") < 8


def test_features_with_deltas_get_them_back(cli):
    cli("copy-feats --add-deltas ark:noisy.ark ark:wide.ark")
    for name in ("noisy", "wide"):
        cli(f"{ENHANCE} ark:{name}.ark ark:{name}.out")
    assert_same_tables(load("ark:wide.out"), {key: add_deltas(x) for key, x in load("ark:noisy.out").items()})


def test_the_models_own_delta_options_are_used(cli):
    system = load_system(copy_model("other"))
    gmm = dataclasses.replace(system.gmm, means=system.gmm.means[:, :26], variances=system.gmm.variances[:, :26])
    write_object("other/final.mdl", MODEL, dataclasses.replace(system.model, gmm=gmm))
    Path("other/delta_opts").write_text("--delta-order=1 --delta-window=3\n")
    cli("copy-feats --add-deltas --delta-order=1 --delta-window=3 ark:noisy.ark ark:wide.ark")
    for name in ("noisy", "wide"):
        cli(f"compute-likes {CONFIG} other ark:{name}.ark ark:{name}.out")
    assert_same_tables(load("ark:wide.out"), load("ark:noisy.out"))


def test_a_noise_table_stands_for_estimation(cli):
    cli(f"est-noise {CONFIG} model ark:noisy.ark ark,t:noise.ark")
    for command in ("enhance-feats", "compute-likes"):
        cli(f"{command} {CONFIG} model ark:noisy.ark ark:direct")
        cli(f"{command} {CONFIG} --iters=0 --noise=ark,s,cs:noise.ark model ark:noisy.ark ark:stored")
        assert_same_tables(load("ark:stored"), load("ark:direct"))
    save("ark:some.ark", dict(list(load("ark:noise.ark").items())[1:]))
    assert (
        "synthetic_f3-0: 'ark:some.ark' has no noise"
        in cli(f"{ENHANCE} --noise=ark:some.ark ark:noisy.ark ark:out").log
    )
    assert "est-noise" in cli(f"{ENHANCE} --noise=ark:noisy.ark ark:noisy.ark ark:out", status=255).log


@pytest.mark.parametrize("flags", ["ark", "ark,t"])
def test_adapted_models_give_the_compensated_likelihoods(cli, flags):
    save("ark:two.ark", dict(list(load("ark:noisy.ark").items())[:2]))
    cli(f"adapt-model {CONFIG} model ark:two.ark {flags}:models.ark")
    cli(f"compute-likes {CONFIG} model ark:two.ark ark:likes.ark")
    models = load("ark:models.ark", AM_DIAG_GMM)
    found = {key: models[key].log_likelihoods(add_deltas(x)) for key, x in load("ark:two.ark").items()}
    assert_same_tables(found, load("ark:likes.ark"), rtol=1e-4)


@pytest.mark.parametrize("threads", [1, 2])
def test_the_first_beam_prunes_only_the_first_pass_of_mvts(cli, threads):
    def paths(options):
        cli(f"{DECODE} {options} --num-threads={threads} --write-alignments=ark:paths ark:noisy.ark hyp")
        return Path("paths").read_bytes()

    assert paths("--method=mvts --first-beam=0.5") != paths("--method=mvts --first-beam=16")
    assert paths("--method=jac --first-beam=0.5") == paths("--method=jac")


def test_mvts_from_alignments_equals_mvts_from_its_own_first_pass(cli):
    cli(f"{DECODE} --write-alignments=ark:ali.ark ark:noisy.ark hyp")
    likes = f"compute-likes {CONFIG} --method=mvts model ark:noisy.ark"
    cli(f"{likes} --first-beam=16 --graph=model/graph ark:own")
    cli(f"{likes} --alignments=ark:ali.ark ark:given")
    assert_same_tables(load("ark:given"), load("ark:own"))
    alignments = load("ark:ali.ark", INTEGERS)
    short, foreign, missing = list(alignments)[:3]
    alignments[short], alignments[foreign] = alignments[short][1:], alignments[foreign][::-1]
    del alignments[missing]
    save("ark:ali.ark", alignments, INTEGERS)
    log = cli(f"{likes} --alignments=ark:ali.ark ark:given").log
    assert f"{short}: its alignment has" in log
    assert f"{foreign}: its alignment is for another model" in log
    assert f"{missing}: it has no alignment" in log


def test_a_mean_normalised_model_works_as_it_is(cli):
    model = normalised_model()
    cli(f"est-noise {CONFIG} model ark:noisy.ark ark:raw_noise.ark")
    for options in ("", "--method=mvts", "--gmm=model/final.mdl", "--noise=ark:raw_noise.ark"):
        assert decoded(cli, options, model=model) < 8
    assert decoded(cli, "--gmm=cmn/final.mdl") < 8
    assert decoded(cli, "--method=fvts --gmm=cmn/final.mdl") < 20
    assert decoded(cli, "--method=fvts --utt2spk=utt2spk", model=model) < 20
    assert decoded(cli, "--method=none --utt2spk=utt2spk", "clean.ark", model) < 2


def test_speaker_means_do_not_depend_on_the_order_of_utterances(cli):
    clean, model = load("ark:clean.ark"), normalised_model()
    save("ark:mixed.ark", {key: clean[key] for key in sorted(clean, key=lambda key: key[-1])})
    cli(f"compute-likes --method=none --utt2spk=ark:utt2spk {model} ark:mixed.ark ark:likes.ark")
    likes, key = load("ark:likes.ark"), "synthetic_m3-4"
    mean = np.vstack([x for name, x in clean.items() if "m3" in name]).mean(axis=0, dtype=float)
    assert list(likes) == list(load("ark:mixed.ark"))
    assert_allclose(likes[key], load_system(model).gmm.log_likelihoods(add_deltas(clean[key] - mean)), rtol=1e-4)


@pytest.mark.parametrize("decibels", [-20, 20])
def test_gain_changes_nothing(cli, decibels):
    gain = np.eye(13)[0] * np.sqrt(23) * np.log(10) * decibels / 10
    save("ark:other.ark", {key: x + gain for key, x in load("ark:noisy.ark").items()})
    for method in ("fvts", "jac"):
        assert decoded(cli, f"--method={method}", "other.ark") == decoded(cli, f"--method={method}")


@pytest.mark.parametrize(
    "options",
    ["--use-energy=true", "--htk-compat=true --use-energy=false", "--use-power=false --use-energy=false",
     "--htk-compat --num-ceps=16 --num-mel-bins=26 --cepstral-lifter=0"],
)  # fmt: skip
def test_other_mfcc_settings(cli, options):
    Path("mfcc.conf").write_text(f"--sample-frequency=8000 {options}")
    cli(f"compute-mfcc {CONFIG} --segments=segments scp:wav.scp ark:clean.ark")
    cli(f"compute-mfcc {CONFIG} ark:mixed.ark ark:noisy.ark")
    cli(f"train-gmm {CONFIG} --num-gauss=64 ark:clean.ark gmm")
    cli(f"enhance-feats {CONFIG} gmm ark:noisy.ark ark:out.ark")
    clean, noisy, enhanced = (np.vstack(list(load(f"ark:{name}.ark").values())) for name in ("clean", "noisy", "out"))
    before, after = (np.mean((x - clean) ** 2, axis=0) / clean.var(axis=0) for x in (noisy, enhanced))
    level = -1 if "htk" in options else 0
    assert after[level] < 0.3 * before[level]
    assert after.mean() < 0.7 * before.mean()


@pytest.mark.parametrize("job", JOBS)
def test_odd_utterances(cli, job):
    good = load("ark:noisy.ark")["synthetic_f3-0"]
    usable = {
        "one_frame": good[:1],
        "constant": good[[50] * 80],
        "zeros": good * 0,
        "silent": good * 0 - 76 * np.eye(13)[0],
    }
    unusable = {"empty": good[:0], "nan": good * np.nan, "inf": np.where(good > 80, np.inf, good), "huge": good * 1e20}
    save("ark:odd.ark", unusable | usable | {"good": good})
    log = cli(job.format("ark:odd.ark")).log
    assert all(f"skipping {key}:" in log for key in unusable)
    assert "Done 5 utterances, 4 with errors" in log
    if "adapt-model" in job:
        assert list(load("ark:out", AM_DIAG_GMM)) == [*usable, "good"]
    elif "decode" not in job:
        assert all(np.isfinite(x).all() for x in load("ark:out").values())


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize(
    ("features", "words"),
    [
        ("ark:cut.ark", ["cut.ark", "synthetic_m6-8", "ends too early"]),
        ("'ark:cat noisy.ark; false |'", ["exit code 1"]),
        ("ark:narrow.ark", ["narrow.ark", "key a", "dimension 12", "final.mdl", "13", "mfcc.conf"]),
        ("scp:nowhere.scp", ["nowhere.scp"]),
    ],
)
def test_fatal_input_leaves_no_output(cli, job, features, words):
    Path("cut.ark").write_bytes(Path("noisy.ark").read_bytes()[:-9])
    save("ark:narrow.ark", {"a": np.ones((5, 12))})
    before = sorted(os.listdir())
    log = cli(job.format(features), status=255).log
    assert all(word in log.splitlines()[-1] for word in words)
    assert "with status" not in log
    assert sorted(os.listdir()) == before


def test_a_method_that_does_not_fit_the_model_names_one_that_does(cli):
    write_object(f"{copy_model('lda')}/final.mat", MATRIX, np.ones((39, 117)))
    os.link(f"{copy_model('sat')}/final.mdl", "sat/final.alimdl")
    Path(copy_model("cvn"), "cmvn_opts").write_text("--norm-vars=true")
    data = Path("model/final.mdl").read_bytes()
    Path("nnet3.mdl").write_bytes(data[: data.index(b"<DIMENSION>")] + b"<Nnet3> \ninput-node")
    for model, word in (("lda", "LDA"), ("sat", "SAT"), ("cvn", "variance"), ("nnet3.mdl", "neural")):
        for command in ("adapt-model", "compute-likes"):
            error = cli(f"{command} {CONFIG} --method=jac {model} ark:noisy.ark ark:out", status=255).log.splitlines()[
                -1
            ]
            assert word in error
            assert ("enhance-" if word == "neural" else "--method=auto") in error


def test_an_lda_model_decodes_enhanced_features(cli):
    lda_model()
    assert decoded(cli, "--method=fvts --gmm=model/final.mdl", model="lda") == decoded(cli, "--method=fvts")


@pytest.mark.parametrize("threads", [1, 2])
def test_a_graph_of_another_model_is_refused(cli, threads):
    decode = f"decode --num-threads={threads}"
    Path(copy_model("other"), "graph/num_pdfs").write_text("999\n")
    assert "was not made for" in cli(f"{decode} model other/graph ark:noisy.ark hyp", status=255).log
    assert "HCLG.fst" in cli(f"{decode} model model ark:noisy.ark hyp", status=255).log
    with pytest.raises(KaldiVtsError, match="was not made for"):
        Recogniser("model", "other/graph", num_threads=threads)
