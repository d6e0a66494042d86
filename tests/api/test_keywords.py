"""The keywords of the three classes, and the objects that they take in place of files."""

import dataclasses
import gc
import inspect
import multiprocessing
import os
import pickle
import tempfile

import pytest
import soundfile
from numpy.testing import assert_array_equal
from support import assert_same_tables, load

import kaldi_vts
from kaldi_vts import Compensator, Enhancer, Recogniser
from kaldi_vts.errors import UsageError
from kaldi_vts.io.objects import INTEGERS
from kaldi_vts.io.tables import read_map, read_word_table
from kaldi_vts.pipelines.jobs.batch import ThreadOptions
from kaldi_vts.settings import with_preset

MFCC = {"mfcc_config": "mfcc.conf"}
KEY = "synthetic_m3-0"


@pytest.mark.parametrize("kind", [Enhancer, Compensator, Recogniser, kaldi_vts.Aligner])
def test_the_keywords_are_those_of_the_option_tables(kind):
    groups = *with_preset(kind.OPTIONS), ThreadOptions
    types = {field.name: type(field.default) for group in groups for field in dataclasses.fields(group)}
    keywords = {p.name: p for p in inspect.signature(kind).parameters.values() if p.kind is p.KEYWORD_ONLY}
    assert keywords.keys() == types.keys(), f"add `name: type | None = None` to {kind.__name__}.__init__"
    for name, keyword in keywords.items():
        assert keyword.default is None and types[name] in keyword.annotation.__args__, name


@pytest.fixture
def speaker(digits):
    return {key: x for key, x in load("ark:noisy.ark").items() if "m3" in key}


@pytest.fixture
def aligned(digits):
    return MFCC | {"alignments": load("ark:ali.ark", INTEGERS)}


@pytest.fixture
def temporary(here, monkeypatch):
    os.mkdir("tmp")
    monkeypatch.setattr(tempfile, "tempdir", str(here / "tmp"))
    return here / "tmp"


def test_numbers_and_truths_may_be_strings_and_none_is_the_default(speaker):
    typed = Enhancer("model", alpha=0.5, correct_deltas=False, **MFCC)(speaker[KEY])
    assert_array_equal(Enhancer("model", alpha="0.5", correct_deltas="false", order=None, **MFCC)(speaker[KEY]), typed)
    assert (Enhancer("model", **MFCC)(speaker[KEY]) != typed).any()


@pytest.mark.parametrize("trainer", ["train_nat", "train_seat", "retrain_model"])
def test_a_trained_model_is_its_saved_self_and_knows_its_mfccs(speaker, aligned, trainer):
    speakers = {} if trainer == "train_nat" else {"utt2spk": read_map("utt2spk")}
    model = getattr(kaldi_vts, trainer)("model", "ark:noisy.ark", num_iters=1, **aligned, **speakers)
    direct = Recogniser(model, "model/graph")
    saved = Recogniser(model.save("saved"), "model/graph", **MFCC)
    assert_same_tables(direct.likelihoods(speaker), saved.likelihoods(speaker))
    audio = soundfile.read("speech.flac", 16000)  # at 8 kHz, which only the mfcc.conf says that the model takes
    assert_array_equal(direct.likelihoods(audio), saved.likelihoods(audio))
    assert direct.recognise(speaker)[KEY].text.split() == read_word_table("text")[KEY]


def test_a_gmm_and_splines_are_their_saved_selves(speaker):
    gmm = kaldi_vts.train_gmm("ark:clean.ark", num_gauss=8, **MFCC)
    splines = kaldi_vts.train_lsi(gmm, speaker, stereo="ark:clean.ark")
    gmm.save("gmm")
    splines.save("splines")
    expected = Enhancer("gmm", splines="splines", **MFCC)(speaker)
    assert_same_tables(Enhancer(gmm, splines=splines)(speaker), expected)
    assert_same_tables(Enhancer(gmm.gmm, splines=splines, **MFCC)(speaker), expected)
    direct = Compensator("model", method="lsi", gmm=gmm, splines=splines, **MFCC)
    saved = Compensator("model", method="lsi", gmm="gmm", splines="splines", **MFCC)
    assert_array_equal(direct.likelihoods(speaker[KEY]), saved.likelihoods(speaker[KEY]))


def test_transforms_serve_by_speaker_or_for_every_utterance(speaker, aligned):
    def means(features, **options):
        return Compensator("model", **MFCC, **options).model(features)

    speakers = read_map("utt2spk")
    by_speaker = kaldi_vts.est_lr("model", "ark:noisy.ark", utt2spk=speakers, **aligned)
    by_speaker.save("mllr")
    expected = means(speaker, mllr="ark:mllr", utt2spk="utt2spk")[KEY].means
    assert (expected != means(speaker[KEY], method="none").means).any()
    assert_array_equal(means(speaker, mllr=by_speaker, utt2spk=speakers)[KEY].means, expected)
    assert_array_equal(means(speaker, mllr="mllr", utt2spk=speakers)[KEY].means, expected)
    assert_array_equal(means(speaker[KEY], mllr=by_speaker[speakers[KEY]]).means, expected)
    assert_array_equal(means(speaker[KEY], mllr=kaldi_vts.est_lr("model", speaker, **aligned)).means, expected)


def test_objects_travel_with_a_copy_and_leave_no_file(speaker, aligned, temporary):
    model = kaldi_vts.retrain_model("model", speaker, num_iters=1, **aligned)
    original = Compensator(model, mllr=kaldi_vts.est_lr(model, speaker, **aligned))
    expected = original.likelihoods(speaker[KEY])
    pickled = pickle.dumps(original)
    del original
    gc.collect()
    assert not os.listdir(temporary)
    with pickle.loads(pickle.dumps(pickle.loads(pickled))) as copy:
        gc.collect()
        assert_array_equal(copy.likelihoods(speaker[KEY]), expected)
    assert not os.listdir(temporary)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_worker_leaves_the_files_to_its_parent(speaker, temporary):
    held = [Enhancer(kaldi_vts.train_gmm(speaker, num_gauss=2, **MFCC))]
    worker = multiprocessing.get_context("fork").Process(target=lambda: (held.clear(), gc.collect()))
    worker.start()
    worker.join()
    assert worker.exitcode == 0
    assert pickle.loads(pickle.dumps(held[0]))(speaker[KEY]).shape == speaker[KEY].shape


def test_an_object_in_the_wrong_place_is_named(speaker):
    gmm = kaldi_vts.train_gmm(speaker, num_gauss=2, **MFCC)
    with pytest.raises(UsageError, match="splines cannot be a TrainedModel"):
        Enhancer("model", splines=gmm)
    with pytest.raises(UsageError, match="mllr, key a: give a speaker's transforms"):
        Compensator("model", mllr={"a": gmm})
