"""Other people's systems: data directories, their settings, pitch, fake CMVN, and the Montreal Forced Aligner."""

import dataclasses
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import (
    CONFIG,
    DECODE,
    assert_same_tables,
    copy_model,
    lda_model,
    load,
    make_data,
    normalised_model,
    save,
    wer,
)

from kaldi_vts.features.config import read_mfcc_config
from kaldi_vts.features.pipeline import add_deltas
from kaldi_vts.io.audio import AUDIO
from kaldi_vts.io.objects import INTEGERS, read_object, write_object
from kaldi_vts.models.acoustic import MODEL
from kaldi_vts.models.system import load_system

pytestmark = pytest.mark.usefixtures("digits")

ALIGNED = "--alignments=ark:ali.ark --num-iters=1"
READERS = [
    "decode model model/graph {} out",
    "decode --method=none model model/graph {} out",
    "align model model/graph {} text ark:out",
    *(
        f"{name} model {{}} ark:out"
        for name in ("enhance-feats", "est-noise", "compute-likes", "adapt-model", "predict-cmllr")
    ),
    *(f"{name} --alignments=ark:ali.ark model {{}} ark:out" for name in ("est-cmllr", "est-lr")),
    *(f"{name} {ALIGNED} model {{}} new/out" for name in ("train-nat", "train-lsi", "train-seat", "retrain-model")),
    "train-gmm --num-gauss=4 {} out",
    "cluster-envs --num-envs=2 --write-envs=envs {} out",
    "copy-feats {} ark:out",
]


@pytest.mark.parametrize("line", READERS)
def test_a_data_directory_stands_for_its_features_speakers_and_settings(cli, line):
    def output(line):
        shutil.rmtree("new", ignore_errors=True)
        os.mkdir("new")
        log = cli(line).log
        return Path(line.split()[-1].removeprefix("ark:")).read_bytes(), log

    name, rest = line.split(" ", 1)
    speakers = (
        "" if name in ("train-nat", "train-lsi", "train-gmm", "cluster-envs", "copy-feats") else "--utt2spk=utt2spk"
    )
    expected, _ = output(f"{name} {CONFIG} {speakers} {rest.format('ark:clean.ark')}")
    found, log = output(line.format(make_data("data", "clean.ark")))
    assert found == expected
    assert "MFCC settings are from 'data/conf/mfcc.conf'" in log
    os.unlink("data/feats.scp")
    assert output(line.format("data"))[0] == expected


def test_the_recipes_config_is_found_by_every_route_and_options_win(cli):
    os.makedirs("recipe/data")
    shutil.move(f"{make_data('recipe/data/test', 'clean.ark')}/conf", "recipe")
    for line in ("check model {}", "decode model model/graph {} hyp", "est-noise model scp:{}/feats.scp ark:out"):
        assert "'recipe/conf/mfcc.conf'" in cli(line.format("recipe/data/test")).log
    cli("batch --nj=2 recipe/data/test shards -- decode model model/graph")
    assert Path("shards/text").read_text() == Path("hyp").read_text()
    assert Path("shards/shards/1/conf/mfcc.conf").read_text() == Path("mfcc.conf").read_text()
    assert "recipe/conf" not in cli(f"enhance-feats {CONFIG} --utt2spk= model recipe/data/test ark:out").log
    cli(f"enhance-feats {CONFIG} model ark:clean.ark ark:plain")
    assert_same_tables(load("ark:out"), load("ark:plain"))
    shutil.move("recipe/conf", ".")
    assert "'conf/mfcc.conf'" in cli("est-noise model ark:noisy.ark ark:out").log


def test_audio_alone_serves_check_batch_and_report(cli):
    os.unlink(f"{make_data('data')}/feats.scp")
    with open("data/segments", "a") as file:
        file.write("late speech 9000 9001\n")
    with open("data/utt2spk", "a") as file:
        file.write("late synthetic_m6\n")
    assert "Done 36 utterances, 1 with errors" in cli("decode model model/graph data hyp").log
    cli("check model data")
    assert "Done 36 utterances, 1 with errors" in cli("batch --nj=2 data out -- decode model model/graph").log
    assert Path("out/text").read_text() == Path("hyp").read_text()
    cli("report --gmm=model data page.html hyp")
    assert "no feats.scp or wav.scp" in cli("decode model model/graph model hyp", status=255).log


@pytest.fixture(params=["raw", "cmn", "--skip-dims=13:14:15"])
def pitch(request, cli):
    """The folder `pitch`, a model of the cepstra and three more columns, for pitch.ark and clean_pitch.ark."""
    rng, system = np.random.default_rng(0), load_system("model" if request.param == "raw" else normalised_model())
    columns = {key: 2 + 0.2 * rng.normal(size=(len(x), 3)) for key, x in load("ark:clean.ark").items()}
    for name, source in (("pitch", "noisy"), ("clean_pitch", "clean")):
        table = load(f"ark:{source}.ark")
        save(f"ark:{name}.ark", {key: np.hstack([x, columns[key]]).astype(np.float32) for key, x in table.items()})
    places = np.repeat([13, 26, 39], 3)
    means = np.insert(system.gmm.means, places, np.repeat([0 if request.param == "cmn" else 2, 0, 0], 3), axis=1)
    gmm = dataclasses.replace(system.gmm, means=means, variances=np.insert(system.gmm.variances, places, 0.04, axis=1))
    shutil.copytree(system.directory, "pitch")
    write_object("pitch/final.mdl", MODEL, dataclasses.replace(system.model, gmm=gmm))
    if request.param.startswith("--"):
        Path("pitch/cmvn_opts").write_text(request.param)
    return system.directory


def test_extra_columns_pass_through_every_method(cli, pitch):
    common = f"{CONFIG} --utt2spk=utt2spk"
    assert "--extra-dims=3" in cli(f"decode {common} pitch model/graph ark:pitch.ark hyp", status=255).log
    for method in ("fvts", "jac --unscented", "mvts", "best"):
        cli(f"decode {common} --method={method} --extra-dims=3 pitch model/graph ark:pitch.ark hyp")
        cli(f"decode {common} --method={method} {pitch} model/graph ark:noisy.ark plain")
        assert wer("hyp") < wer("plain") + 3
    for options in ("", "--order=1", "--online"):
        cli(f"enhance-feats {common} {options} --extra-dims=3 pitch ark:pitch.ark ark:out")
        for before, after in zip(load("ark:pitch.ark").values(), load("ark:out").values(), strict=True):
            assert_array_equal(after[:, 13:], before[:, 13:])
            assert np.abs(after - before).max() > 5


def test_a_gmm_without_pitch_serves_the_cepstra(cli, pitch):
    common = f"{CONFIG} --utt2spk=utt2spk"
    cli(f"enhance-feats {common} --extra-dims=3 {pitch} ark:pitch.ark ark:wide")
    cli(f"enhance-feats {common} {pitch} ark:noisy.ark ark:plain")
    wide, plain, given = load("ark:wide"), load("ark:plain"), load("ark:pitch.ark")
    for key in given:
        assert_array_equal(wide[key][:, 13:], given[key][:, 13:])
        assert np.abs(wide[key][:, :13] - plain[key]).mean() < 0.02 * np.abs(given[key][:, :13] - plain[key]).mean()
    for method in ("fvts", "jac", "best"):
        cli(f"decode {common} --method={method} --gmm={pitch} --extra-dims=3 pitch model/graph ark:pitch.ark hyp")
        cli(f"decode {common} --method={method} {pitch} model/graph ark:noisy.ark plain.txt")
        assert wer("hyp") < wer("plain.txt") + 3
    line = f"train-nat {CONFIG} {ALIGNED} --extra-dims=3 {pitch} ark:pitch.ark nat/final.mdl"
    assert "has dimension 39" in cli(line, status=255).log


def test_extra_columns_in_the_trainers_and_from_pitch_conf(cli, pitch):
    Path(make_data("data", "pitch.ark"), "conf/pitch.conf").touch()
    os.unlink("data/wav.scp")
    cli(f"train-nat {ALIGNED} pitch data nat/final.mdl")
    assert_allclose(load_system("nat").gmm.means[:, 13:16], load_system("pitch").gmm.means[:, 13:16], atol=0.3)
    cli("train-lsi --stereo=ark:clean_pitch.ark pitch data stereo.lsi")
    cli(f"train-lsi {ALIGNED} --splines=stereo.lsi pitch data splines")
    cli("train-gmm --num-gauss=32 data gmm")
    cli("predict-cmllr pitch data ark:env.trans")
    assert "last 3 columns are pitch" in cli("decode --splines=splines nat model/graph data hyp").log
    assert wer("hyp") < 5
    assert "extra columns: 3" in cli("check pitch data").out


def test_cmvn_options_as_apply_cmvn_takes_them(cli):
    os.mkdir("conf")
    Path("conf/cmvn.conf").write_text("--skip-dims=1:2 # kept\n")
    Path(normalised_model(), "cmvn_opts").write_text("--config=conf/cmvn.conf")
    cli("compute-likes --method=none cmn ark:clean.ark ark:likes")
    key, x = next(iter(load("ark:clean.ark").items()))
    features = add_deltas(x - x.mean(axis=0) * ~np.isin(np.arange(13), [1, 2]))
    assert_allclose(load("ark:likes")[key], load_system("cmn").gmm.log_likelihoods(features), rtol=1e-4)
    for text, word in (
        ("--config=nowhere", "'nowhere'"),
        ("--skip-dims=a", "13:14:15"),
        ("--reverse=true", "remove it"),
    ):
        Path("cmn/cmvn_opts").write_text(text)
        assert word in cli("info cmn", status=1).log


def test_fake_statistics_subtract_nothing(cli):
    Path(copy_model("fake"), "cmvn_opts").write_text("")
    make_data("data", "clean.ark")
    cli("compute-likes --method=none fake data ark:fake.ark")
    cli("compute-likes --method=none model data ark:raw.ark")
    assert_same_tables(load("ark:fake.ark"), load("ark:raw.ark"))
    # This model looks normalised, so only cmvn.scp can show that a column was not.
    stats = np.array([[0, *[50.0] * 12, 10], [10, *[900.0] * 12, 0]])
    save("ark,scp:cmvn.ark,data/cmvn.scp", dict.fromkeys(Path("utt2spk").read_text().split()[1::2], stats))
    cli(f"compute-likes --method=none {normalised_model()} data ark:fake.ark")
    Path("cmn/cmvn_opts").write_text("--skip-dims=0")
    cli("compute-likes --method=none --utt2spk=utt2spk cmn ark:clean.ark ark:skipped.ark")
    assert_same_tables(load("ark:fake.ark"), load("ark:skipped.ark"))
    cli("copy-data data copy data/feats.scp")
    sums = load("scp:copy/cmvn.scp")["synthetic_m3"]
    assert (sums[0, 0], sums[1, 0]) == (0, sums[0, -1])
    assert sums[0, 1] != 0


@pytest.mark.parametrize("form", ["aligner", "aligner/final.mdl", "aligner.zip"])
def test_a_montreal_forced_aligner_model(cli, form):
    lda_model()
    os.mkdir("aligner")
    shutil.copy(f"{normalised_model()}/final.mdl", "aligner")
    shutil.copy("lda/final.mat", "aligner/lda.mat")
    features = {"sample_frequency": 8000, "high_frequency": 0, "dither": 1, "uses_deltas": True, "uses_splices": False}
    features |= {"splice_left_context": 4, "splice_right_context": 4, "use_energy": False, "min_f0": 50}
    Path("aligner/meta.json").write_text(json.dumps({"features": features}))
    shutil.make_archive("aligner", "zip", ".", "aligner")
    assert "LDA of 9 spliced frames" in cli(f"info {form}").out
    os.unlink(f"{make_data('data')}/feats.scp")
    shutil.rmtree("data/conf")
    cli(f"compute-likes --method=none {form} data ark:found")
    cli("compute-likes --method=none --utt2spk=utt2spk cmn ark:clean.ark ark:expected")
    assert_same_tables(load("ark:found"), load("ark:expected"), rtol=1e-3)


def test_an_older_aligner_model_and_a_damaged_one(cli):
    os.unlink(f"{normalised_model()}/cmvn_opts")
    Path("cmn/meta.yaml").write_text("features:\n  deltas: true\n  splice_left_context: null\n  type: mfcc\n")
    assert "--high-freq=7800" in cli("info cmn").out
    Path("cmn/meta.yaml").write_text("features: [")
    assert "meta.yaml" in cli("info cmn", status=255).log
    Path("cut.zip").write_bytes(b"PK")
    assert "damaged zip" in cli("info cut.zip", status=255).log


def test_a_neutral_option_is_accepted():
    Path("vtln.conf").write_text("--vtln-warp=1.0\n--use-energy=false\n")
    assert read_mfcc_config("vtln.conf") == read_mfcc_config("")
    Path("vtln.conf").write_text("--vtln-warp=1.1")
    with pytest.raises(Exception, match="not supported"):
        read_mfcc_config("vtln.conf")


def test_a_wav_file_that_was_cut_short_gives_what_is_there(cli):
    Path("cut.wav").write_bytes(Path("noise.wav").read_bytes()[: 44 + 2 * 8000 + 1])
    Path("cut.scp").write_text("cut cut.wav\n")
    assert "WARNING" in cli(f"compute-mfcc {CONFIG} scp:cut.scp ark:out").log
    assert_array_equal(read_object("cut.wav", AUDIO).samples, read_object("noise.wav", AUDIO).samples[:8000])


@pytest.mark.parametrize("rate", [8000, 44100])
def test_resampling_is_kaldis(shared, cli, rate):
    Path("one.scp").write_text(f"one {shared}/formats/at_{rate}.wav")
    cli("compute-mfcc --dither=0 --allow-upsample --allow-downsample scp:one.scp ark:out")
    (expected,) = load(f"ark:{shared}/formats/mfcc_from_{rate}.expected.ark").values()
    assert_allclose(load("ark:out")["one"], expected, atol=0.02)


def test_a_word_outside_the_vocabulary_is_mapped(cli):
    Path("odd").write_text(Path("text").read_text().replace("nine", "niner"))
    line = "align --method=none model model/graph ark:clean.ark odd ark:out"
    assert "give --map-oov" in cli(line).log
    number = dict(map(str.split, Path("model/graph/words.txt").read_text().splitlines()))["nine"]
    for oov in ("nine", number):
        cli(f"{line} --map-oov={oov}")
        assert_same_tables(load("ark:out", INTEGERS), load("ark:ali.ark", INTEGERS))
    assert "is not in" in cli(f"{line} --map-oov=nought", status=1).log


def test_messages_lead_to_the_remedy(cli):
    Path("whole.scp").write_text("utt noisy.ark\n")
    assert "noisy.ark:15, or read it as ark:noisy.ark" in cli("copy-feats scp:whole.scp ark:out", status=255).log
    assert "command not found" in cli("copy-feats 'ark:no-such-program |' ark:out", status=255).log.splitlines()[-1]
    assert "killed by SIGKILL" in cli("copy-feats 'ark:kill -9 $$ |' ark:out", status=255).log
    assert "killed by SIGSEGV" in cli("run-jobs JOB=1:1 log -- sh -c 'kill -SEGV $$'", status=255).log
    pdf_of = load_system("model").transitions.pdf_of
    save("ark:pdfs.ark", {key: pdf_of[x] for key, x in load("ark:ali.ark", INTEGERS).items()}, INTEGERS)
    assert "holds pdf-ids" in cli("est-cmllr --alignments=ark:pdfs.ark model ark:clean.ark ark:out", status=255).log
    log = cli("est-lr --utt2spk=utt2spk --num-classes=8 --alignments=ark:ali.ark model ark:clean.ark ark:mllr").log
    assert log.count("of 32 regression classes have under 500 frames") == 1
    save("ark:small.ark", {"synthetic_m3": np.eye(13, 14)})
    log = cli(f"{DECODE} --transforms=ark:small.ark ark:clean.ark hyp", status=255).log
    assert "13 by 14" in log
    assert "39 by 40" in log
