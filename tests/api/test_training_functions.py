"""The trainers and est-lr as functions, against their commands."""

import dataclasses
import inspect
import os
import pickle
import tempfile
from pathlib import Path

import numpy as np
import pytest
from support import CONFIG, load, make_data

import kaldi_vts
from kaldi_vts.commands.command import CommonOptions
from kaldi_vts.commands.program import load_command
from kaldi_vts.errors import KaldiVtsError, UsageError
from kaldi_vts.io.objects import INTEGERS, Posterior
from kaldi_vts.io.tables import read_map
from kaldi_vts.pipelines.training.loop import Training

pytestmark = pytest.mark.usefixtures("digits")

ALIGNED = f"{CONFIG} --alignments=ark:ali.ark"
ONLY_FOR_COMMANDS = {"step", "job", "num_jobs", "binary", "write_models", "write_prior", "write_regtree"}


@pytest.fixture
def noisy():
    return load("ark:noisy.ark")


@pytest.fixture
def aligned():
    return {"mfcc_config": Path("mfcc.conf"), "alignments": load("ark:ali.ark", INTEGERS)}


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize("name", ["train_gmm", "train_nat", "train_lsi", "train_seat", "retrain_model", "est_lr"])
def test_the_keywords_are_the_commands_options(name):
    fields = {field.name: field for kind in load_command(name).kinds for field in dataclasses.fields(kind)}
    wanted = fields.keys() - ONLY_FOR_COMMANDS - (CommonOptions.names() - {"num_threads"})
    parameters = inspect.signature(getattr(kaldi_vts, name)).parameters
    assert {p.name for p in parameters.values() if p.kind is p.KEYWORD_ONLY} - {"learn_prior"} == wanted
    for option in wanted:
        assert type(fields[option].default) in parameters[option].annotation.__args__, option


def test_a_gmm_is_the_commands(cli):
    cli(f"train-gmm {CONFIG} --num-gauss=8 ark:clean.ark theirs")
    gmm = kaldi_vts.train_gmm(load("ark:clean.ark"), num_gauss=8, mfcc_config="mfcc.conf")
    assert gmm.gmm.means.shape == (8, 39)
    assert Path(gmm.save("ours")).read_bytes() == Path("theirs").read_bytes()


@pytest.mark.parametrize("name", ["train_nat", "train_seat", "retrain_model"])
def test_a_model_and_the_files_beside_it_are_the_commands(cli, noisy, aligned, name):
    tables = {}
    if name != "train_nat":
        tables["utt2spk"] = read_map("utt2spk")
    if name == "train_seat":
        tables["utt2env"] = {key: int(key[-1]) % 2 for key in noisy}
        Path("utt2env").write_text("".join(f"{key} {env}\n" for key, env in tables["utt2env"].items()))
    flags = " ".join(f"--{table}={table}" for table in tables)
    cli(f"{name} {ALIGNED} {flags} --num-iters=1 model ark:noisy.ark theirs/final.mdl")
    model = getattr(kaldi_vts, name)("model", noisy, num_iters=1, **aligned, **tables)
    assert pickle.loads(pickle.dumps(model)).save(Path("ours")) == "ours/final.mdl"
    assert files("ours") == files("theirs")


def test_a_data_directory_brings_its_speakers_and_settings(cli):
    cli(f"train-seat {ALIGNED} --utt2spk=utt2spk --num-iters=1 model ark:noisy.ark theirs/final.mdl")
    model = kaldi_vts.train_seat("model", make_data("data"), alignments="ali.ark", num_iters=1)
    assert model.transforms.keys() == set(read_map("utt2spk").values())
    assert Path(model.save("ours")).read_bytes() == Path("theirs/final.mdl").read_bytes()


def test_splines_are_the_commands(cli, noisy, aligned):
    cli(f"train-lsi {CONFIG} --stereo=ark:clean.ark model ark:noisy.ark stereo")
    cli(f"train-lsi {ALIGNED} --splines=stereo --num-iters=1 --preset=paper model ark:noisy.ark theirs")
    start = kaldi_vts.train_lsi("model", noisy, stereo=load("ark:clean.ark"), mfcc_config="mfcc.conf")
    kaldi_vts.train_lsi("model", noisy, splines=start, num_iters=1, preset="paper", **aligned).save("ours")
    assert Path("ours").read_bytes() == Path("theirs").read_bytes()


def test_transforms_and_their_prior_are_the_commands(cli, noisy, aligned):
    speakers = {key: f"s{int(key[-1]) % 3}" for key in noisy}
    Path("utt2spk").write_text("".join(f"{key} {speaker}\n" for key, speaker in speakers.items()))
    cli(f"est-lr {ALIGNED} --utt2spk=utt2spk --write-prior=prior model ark:noisy.ark ark:first")
    cli(f"est-lr {ALIGNED} --utt2spk=utt2spk --prior=prior --silence-phones=1 model ark:noisy.ark ark:theirs")
    first = kaldi_vts.est_lr("model", noisy, utt2spk=speakers, learn_prior=True, **aligned)
    kaldi_vts.est_lr("model", noisy, utt2spk=speakers, prior=first.prior, silence_phones=[1], **aligned).save("ours")
    assert first["s0"].matrices.shape[1:] == (39, 40)
    assert Path("ours").read_bytes() == Path("theirs").read_bytes() != Path("first").read_bytes()


def test_transforms_of_one_speaker_serve_every_utterance(cli, noisy, aligned):
    kaldi_vts.est_lr("model", noisy, **aligned).save("all")
    log = cli(f"compute-likes {CONFIG} --mllr=ark:all --utt2spk=utt2spk model ark:noisy.ark ark:adapted").log
    cli(f"compute-likes {CONFIG} --method=none model ark:noisy.ark ark:plain")
    assert "unadapted" not in log
    adapted, plain = load("ark:adapted"), load("ark:plain")
    assert all(adapted[key].max(axis=1).mean() > plain[key].max(axis=1).mean() for key in noisy)


def test_one_trainers_model_goes_to_the_next_with_its_settings(noisy, aligned):
    first = kaldi_vts.retrain_model("model", noisy, num_iters=1, **aligned)
    direct = kaldi_vts.train_nat(first, noisy, num_iters=1, alignments=aligned["alignments"])
    direct.save("direct")
    kaldi_vts.train_nat(first.save("first"), noisy, num_iters=1, **aligned).save("saved")
    assert files("direct") == files("saved")
    assert "tree" in files("direct")


def test_an_interrupted_call_goes_on_and_leaves_no_temporary_file(noisy, aligned, monkeypatch, caplog):
    posteriors = {key: Posterior.from_alignment(ids) for key, ids in aligned["alignments"].items()}
    options = {"posteriors": posteriors, "num_iters": 2, "work_dir": "work", "mfcc_config": "mfcc.conf"}
    os.mkdir("tmp")
    monkeypatch.setattr(tempfile, "tempdir", os.path.abspath("tmp"))
    update = Training._update
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Training, "_update", lambda self, at, sums: 1 / 0 if at.passes else update(self, at, sums))
        kaldi_vts.retrain_model("model", noisy, **options)
    with caplog.at_level("INFO", "kaldi_vts"):
        kaldi_vts.retrain_model("model", noisy, **options)
    assert "Resuming at iteration 1" in caplog.text
    assert not os.listdir("tmp")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"num_iter": 3}, "did you mean --num-iters"),
        ({"num_iters": 0}, "out of range"),
        ({"step": "update"}, "jobs of a command"),
        ({"alignments": None}, "--alignments"),
        ({"alignments": {"a": [0.5]}}, "key a: give a whole number for each frame"),
        ({"alignments": {"a": [[1], [2, 3]]}}, "key a: give a whole number for each frame"),
        ({"alignments": [np.ones(3, int)]}, "alignments cannot be a list"),
        ({"utt2spk": {"a": "Anna Smith"}}, "has a space"),
        ({"mix": {"a": "b"}}, "mix cannot be a dict"),
        ({"model": 3}, "model cannot be this int"),
        ({"data": [np.zeros((9, 13))]}, "give a dict of utterances"),
    ],
)
def test_bad_arguments_are_named(noisy, aligned, change, message):
    with pytest.raises(UsageError, match=message):
        kaldi_vts.retrain_model(**{"model": "model", "data": noisy} | aligned | change)


def test_an_error_names_the_keyword_and_not_its_temporary_file(noisy):
    with pytest.raises(KaldiVtsError, match="only 0 of 36 utterances of 'the input' fit 'alignments';"):
        kaldi_vts.retrain_model("model", noisy, alignments={"other": [1]})


def test_results_serve_as_alignments(noisy):
    few = dict(list(noisy.items())[:3])
    results = kaldi_vts.Recogniser("model", "model/graph").recognise(few)
    ids = {key: result.alignment for key, result in results.items()}
    found, expected = (kaldi_vts.est_lr("model", few, alignments=given)["*"].matrices for given in (results, ids))
    assert np.array_equal(found, expected)


def test_saving_leaves_another_models_folder_alone(noisy, aligned, sat):
    before = Path("sat/final.mdl").read_bytes()
    with pytest.raises(KaldiVtsError, match="folder of its own"):
        kaldi_vts.retrain_model("model", noisy, num_iters=1, **aligned).save("sat/other.mdl")
    assert Path("sat/final.mdl").read_bytes() == before
    assert not os.path.exists("sat/other.mdl")
