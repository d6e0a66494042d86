"""LDA, SAT and variance-normalised models need no second model, and --method=auto suits each kind."""

import dataclasses
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import CONFIG, assert_same_tables, copy_model, load, make_data, random_gmm, save, wer

import kaldi_vts
from kaldi_vts.features.config import MfccConfig, read_mfcc_config
from kaldi_vts.features.pipeline import CmvnOptions, Pipeline, SpliceOptions, add_deltas, cmvn_stats
from kaldi_vts.io.objects import INTEGERS, Posterior, write_object
from kaldi_vts.io.tables import read_map
from kaldi_vts.methods.gmm.statistics import find_posteriors
from kaldi_vts.methods.noise._back_projection import to_cepstra
from kaldi_vts.models.acoustic import MODEL
from kaldi_vts.models.gmm import Gmm
from kaldi_vts.models.system import load_system

COMMON = f"{CONFIG} --utt2spk=utt2spk"
KINDS = {
    "lda": {},
    "raw_lda": {"cmvn": CmvnOptions(norm_means=False)},
    "variances": {"cmvn": CmvnOptions(norm_vars=True), "lda": False},
    "lda_of_variances": {"cmvn": CmvnOptions(norm_vars=True)},
}


def through(pipeline, table):
    speakers, stats = read_map("utt2spk"), {}
    for key, statics in table.items():
        stats[speakers[key]] = stats.get(speakers[key], 0) + cmvn_stats(statics)
    return np.concatenate([pipeline(statics, stats[speakers[key]]) for key, statics in table.items()])


def trained(folder, clean="clean.ark", cmvn=None, lda=True):
    """The built-in model's Gaussians, estimated again on 30 discriminants of seven spliced frames, or on deltas."""
    system, table = load_system("model"), load(f"ark:{clean}")
    pdfs = system.transitions.pdf_of[np.concatenate([load("ark:ali.ark", INTEGERS)[key] for key in table])]
    pipeline = Pipeline(cmvn or CmvnOptions(), splice=SpliceOptions(3, 3))
    if lda:
        spliced = through(dataclasses.replace(pipeline, lda=np.eye(7 * next(iter(table.values())).shape[1])), table)
        within = sum(np.cov(spliced[pdfs == pdf].T, bias=True) * np.mean(pdfs == pdf) for pdf in np.unique(pdfs))
        pipeline = dataclasses.replace(pipeline, lda=scipy.linalg.eigh(np.cov(spliced.T), within)[1][:, -30:].T)
    features, old = through(pipeline, table), through(system.pipeline, load("ark:clean.ark"))
    frames, gaussians, weights = find_posteriors(system.gmm, old, Posterior.from_alignment(pdfs)).entries()
    shares = 0.1 * (system.gmm.pdf_of_gaussian[:, None] == pdfs)
    shares[gaussians, frames] += weights
    shares /= shares.sum(axis=1, keepdims=True)
    means = shares @ features
    variances = shares @ features**2 - means**2 + 0.02 * features.var(axis=0)
    gmm = dataclasses.replace(system.gmm, means=means, variances=variances)
    write_object(f"{copy_model(folder)}/final.mdl", MODEL, dataclasses.replace(system.model, gmm=gmm))
    for name, contents in pipeline.files().items():
        if contents is not None:
            Path(folder, name).write_bytes(contents)
    return folder


@pytest.mark.parametrize("scale", [1, 0.3])
def test_the_result_is_the_regression_on_the_frames_that_the_model_was_made_of(scale):
    """Each cepstrum is a first-order process with some white noise. At the lower scale, the prior alone is far off."""
    rng, config, count = np.random.default_rng(0), MfccConfig(num_ceps=5), 100000
    lasting = scipy.signal.lfilter([0.44], [1, -0.9], rng.normal(size=(count, 5)), axis=0)
    statics = scale * np.array([14, 17, 13, 14, 14]) * (lasting + 0.3 * rng.normal(size=(count, 5)))
    pipeline = Pipeline(splice=SpliceOptions(1, 2), lda=rng.normal(size=(17, 20)))
    features, cepstra = pipeline(statics), add_deltas(statics)
    slope = np.linalg.lstsq(features, cepstra, rcond=None)[0]
    gmm = Gmm.single(np.full(count, 1 / count), features.astype(float), np.full(features.shape, 1e-6))
    found = to_cepstra(gmm, pipeline, config)[0]
    assert ((found.means - features @ slope).std(axis=0) < 0.1 * cepstra.std(axis=0)).all()
    assert_allclose(found.overall()[1], cepstra.var(axis=0), rtol=0.2)


@given(st.integers(0, 99), st.booleans(), st.booleans(), st.sampled_from([0.0, 22.0]), st.sampled_from([7, 13, 20]))
def test_a_map_that_loses_nothing_is_undone(seed, use_energy, htk_compat, lifter, cepstra):
    """The model's features are the cepstra and deltas, shuffled, scaled and moved."""
    rng = np.random.default_rng(seed)
    config = MfccConfig(num_ceps=cepstra, use_energy=use_energy, htk_compat=htk_compat, cepstral_lifter=lifter)
    gmm = random_gmm(rng, config)
    gmm.means[:, cepstra:] -= gmm.overall()[0][cepstra:]
    mixing, offset = np.diag(rng.uniform(0.5, 2, gmm.dim))[rng.permutation(gmm.dim)], rng.normal(size=gmm.dim)
    deltas = np.kron(add_deltas(np.eye(9))[4].reshape(3, 9), np.eye(cepstra))
    pipeline = Pipeline(CmvnOptions(norm_means=False), lda=np.column_stack([mixing @ deltas, offset]))
    mixed = Gmm.single(gmm.weights, gmm.means @ mixing.T + offset, gmm.variances @ mixing.T**2)
    found = to_cepstra(mixed, pipeline, config)[0]
    assert_allclose(found.means, gmm.means, atol=2e-3)
    assert_allclose(found.variances, gmm.variances, rtol=1e-2)


@pytest.mark.parametrize("kind", KINDS)
def test_the_default_compensates_such_a_model_as_well_as_a_second_model_does(digits, cli, kind):
    line = f"decode {COMMON} {trained(kind, **KINDS[kind])} model/graph ark:noisy.ark"
    assert cli(f"{line} own.txt").log.count("--method=auto chose best") == 1
    cli(f"{line} second.txt --gmm=model")
    cli(f"{line} fvts.txt --method=fvts")
    cli(f"{line} none.txt --method=none")
    assert wer("own.txt") <= wer("second.txt") + 3
    assert max(wer("own.txt"), wer("fvts.txt")) < wer("none.txt") / 2


def test_auto_on_a_delta_model_with_stored_transforms_and_without_a_graph(digits, cli):
    assert "auto chose jac" in cli(f"decode {COMMON} model model/graph ark:noisy.ark auto.txt").log
    assert "auto" not in cli(f"decode {COMMON} --method=jac model model/graph ark:noisy.ark jac.txt").log
    assert Path("auto.txt").read_text() == Path("jac.txt").read_text()
    cli("est-cmllr --utt2spk=utt2spk --alignments=ark:ali.ark model ark:noisy.ark ark:trans")
    assert "auto chose none" in cli(f"decode {COMMON} --transforms=ark:trans model model/graph ark:noisy.ark hyp").log
    likes = f"compute-likes {COMMON} {trained('lda')} ark:noisy.ark ark:likes"
    assert "chose best, since 'lda/final.mdl' is an LDA model" in cli(likes).log
    shutil.rmtree("lda/graph")
    assert "chose fvts" in cli(likes).log


@pytest.mark.parametrize("lda", [True, False])
def test_a_sat_model_is_its_own_front_end(digits, cli, lda):
    shutil.copytree(trained("plain", lda=lda), "sat")
    shutil.copy("sat/final.mdl", "sat/final.alimdl")
    for name in ("plain", "sat"):
        cli(f"enhance-feats {COMMON} {name} ark:noisy.ark ark:{name}.ark")
    plain, sat = (np.vstack(list(load(f"ark:{name}.ark").values())) for name in ("plain", "sat"))
    assert np.abs(sat - plain).mean() < 0.01 * plain.std()
    assert (
        "chose best, since 'sat/final.mdl' is a speaker" in cli(f"decode {COMMON} sat sat/graph ark:noisy.ark hyp").log
    )
    assert wer("hyp") < 5


@pytest.mark.parametrize("command", ["enhance-feats", "est-noise", "predict-cmllr", "compute-likes"])
def test_a_speakers_result_does_not_depend_on_who_else_is_in_the_job(digits, cli, command):
    table, speakers = load("ark:noisy.ark"), read_map("utt2spk")
    save("ark:last.ark", {key: x for key, x in table.items() if speakers[key] == speakers[list(table)[-1]]})
    cli(f"{command} {COMMON} {trained('lda')} ark:noisy.ark ark:whole")
    cli(f"{command} {COMMON} lda ark:last.ark ark:part")
    whole, part = load("ark:whole"), load("ark:part")
    assert 0 < len(part) < len(whole)
    assert_same_tables(part, {key: whole[key] for key in part})


def test_the_other_ways_in(digits, cli):
    cli(f"collapse-model {CONFIG} {trained('lda')} lda.dubm")
    for gmm in ("lda", "lda.dubm"):
        cli(f"enhance-feats {CONFIG} {gmm} ark:noisy.ark ark:{gmm}.ark")
    assert_same_tables(load("ark:lda.dubm.ark"), load("ark:lda.ark"), atol=0.05)
    cli(f"align {COMMON} lda model/graph ark:noisy.ark text ark:noisy.ali")
    assert len(load("ark:noisy.ali", INTEGERS)) == 36
    words = kaldi_vts.Recogniser("lda", "model/graph", mfcc_config="mfcc.conf")(load("ark:noisy.ark"))
    assert words["synthetic_f3-0"] == ["one", "eight", "eight", "three"]
    line = f"train-nat {CONFIG} --alignments=ark:ali.ark lda ark:noisy.ark nat/final.mdl"
    assert "needs a model of cepstra and deltas" in cli(line, status=255).log
    Path("wide.conf").write_text("--sample-frequency=8000\n--num-ceps=20\n")
    log = cli("enhance-feats --mfcc-config=wide.conf lda ark:noisy.ark ark:out", status=255).log
    assert "takes 13 static features, not 20 cepstra" in log


def test_a_zipped_aligner_model_with_pitch_and_other_settings(digits, cli):
    features = {"sample_frequency": 8000, "high_frequency": 3800, "use_energy": True, "num_coefficients": 16}
    Path("meta.json").write_text(json.dumps({"features": features | {"use_pitch": True, "cepstral_lifter": 0}}))
    assert read_mfcc_config("meta.json").num_ceps == 16
    cli("compute-mfcc --mfcc-config=meta.json --segments=segments scp:wav.scp ark:other_clean.ark")
    cli("add-noise --noise=noise.wav --snr=10 --segments=segments scp:wav.scp ark:mixed.ark")
    cli("compute-mfcc --mfcc-config=meta.json ark:mixed.ark ark:other_noisy.ark")
    rng = np.random.default_rng(0)
    for name in ("ark:other_clean.ark", "ark:other_noisy.ark"):
        save(
            name, {key: np.hstack([x, rng.normal(0.5, 0.2, (len(x), 3))]).astype("f") for key, x in load(name).items()}
        )
    trained("source", "other_clean.ark", CmvnOptions(skip_dims="16:17:18"))
    os.mkdir("aligner")
    shutil.copy("source/final.mat", "aligner/lda.mat")
    for name in ("source/final.mdl", "meta.json"):
        shutil.copy(name, "aligner")
    shutil.make_archive("aligner", "zip", ".", "aligner")
    shutil.rmtree(f"{make_data('data', 'other_noisy.ark')}/conf")
    cli("decode aligner.zip model/graph data auto.txt")
    cli("decode --method=none aligner.zip model/graph data none.txt")
    assert wer("auto.txt") < wer("none.txt") / 2
