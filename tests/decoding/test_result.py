"""The last pass of a Decoder, and the Result that it gives."""

import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import copy_model, load

import kaldi_vts
from kaldi_vts.decoding._joining import join_results
from kaldi_vts.decoding.decoder import Decoder, SearchOptions
from kaldi_vts.errors import UsageError
from kaldi_vts.io.tables import read_word_table
from kaldi_vts.io.text import read_symbols
from kaldi_vts.methods.gmm.scores import Scores
from kaldi_vts.methods.noise.silence import Gaps
from kaldi_vts.models.system import load_system


def scores_of(likelihoods, silent=None):
    gaps = None if silent is None else Gaps(silent, np.zeros(len(likelihoods)))
    return Scores(len(likelihoods), lambda frames: likelihoods[frames].copy(), gaps)


@pytest.fixture
def spoken(digits):
    """The key, words and likelihoods of the utterance with most words."""
    key, words = max(read_word_table("text").items(), key=lambda entry: len(entry[1]))
    return key, words, kaldi_vts.Compensator("model", method="none").likelihoods(load("ark:clean.ark")[key])


def decoder(folder="model", **more):
    return Decoder(f"{folder}/graph", load_system(folder), SearchOptions(), **more)


def test_words_and_phones_have_the_times_of_the_alignment(spoken):
    key, words, likelihoods = spoken
    result = decoder(frame_shift=0.02).recognise(key, scores_of(likelihoods))
    assert isinstance(result, kaldi_vts.Result)
    assert str(result) == result.text == " ".join(words)
    assert result.text in repr(result)
    lengths = [round((phone.end - phone.start) / 0.02) for phone in result.phones]
    numbers = {name: number for number, name in read_symbols("model/phones.txt").items()}
    said = np.repeat([numbers[phone.text] for phone in result.phones], lengths)
    assert_array_equal(said, load_system("model").transitions.phone_of[result.alignment])
    speech = [phone for phone in result.phones if phone.text != "SIL"]
    assert result.words == [kaldi_vts.Word(word, p.start, p.end) for word, p in zip(words, speech, strict=True)]


def test_phones_are_named_without_their_positions(spoken):
    key, _, likelihoods = spoken
    Path(copy_model("named"), "graph/phones.txt").write_text("sil 1\n" + "".join(f"p_S {n}\n" for n in range(2, 12)))
    assert {phone.text for phone in decoder("named").recognise(key, scores_of(likelihoods)).phones} == {"sil", "p"}


def test_word_times_without_a_lexicon_come_from_the_names_of_phones_or_are_estimated(digits, sat, caplog):
    key, features = next(iter(load("ark:clean.ark").items()))
    scores = scores_of(kaldi_vts.Compensator("sat", method="none").likelihoods(features))
    exact = decoder("sat").recognise(key, scores).words
    for table in [*Path("sat/graph/phones").glob("word_boundary.*"), *Path("sat/graph/phones").glob("align_lexicon.*")]:
        table.unlink()
    assert decoder("sat").recognise(key, scores).words == exact
    assert "rough" not in caplog.text
    for table in Path("sat").rglob("phones.txt"):
        table.unlink()
    rough = decoder("sat").recognise(key, scores).words
    assert "word times are rough" in caplog.text
    assert (rough[0].start, rough[-1].end) == (exact[0].start, exact[-1].end)
    assert [word.start for word in rough] == pytest.approx([word.start for word in exact], abs=0.3)


def test_times_are_true_after_digital_silence(spoken):
    key, _, likelihoods = spoken
    plain = decoder().recognise(key, scores_of(likelihoods))
    cut = round(100 * plain.words[0].end)
    result = decoder().recognise(
        key, scores_of(likelihoods, np.insert(np.zeros(len(likelihoods), bool), [cut] * 50, 1))
    )
    assert len(result.alignment) == len(likelihoods) + 50
    assert result.words[0] == plain.words[0]
    assert [word.start for word in result.words[1:]] == pytest.approx([word.start + 0.5 for word in plain.words[1:]])


def test_a_result_is_pickled_with_its_times_and_without_the_model(spoken):
    key, _, likelihoods = spoken
    result = decoder().recognise(key, scores_of(likelihoods))
    stored = pickle.dumps(result)
    copy = pickle.loads(pickle.dumps(pickle.loads(stored)))
    assert (copy.text, copy.words, copy.phones) == (result.text, result.words, result.phones)
    assert b"Gmm" not in stored


def test_a_lattice_gives_confidences_and_alternatives_and_changes_nothing_else(spoken):
    key, _, likelihoods = spoken
    blurred = scores_of(likelihoods / 50)
    plain, result = decoder().recognise(key, blurred), decoder().with_lattices().recognise(key, blurred)
    assert_array_equal(result.alignment, plain.alignment)
    assert [dataclasses.replace(word, confidence=None) for word in result.words] == plain.words
    sharp = decoder().with_lattices().recognise(key, scores_of(likelihoods))
    assert 0 < min(word.confidence for word in result.words) < min(word.confidence for word in sharp.words) < 1
    texts, costs = zip(*pickle.loads(pickle.dumps(result)).n_best(5), strict=True)
    assert (texts[0], costs[0], len(set(texts))) == (result.text, 0, 5)
    assert list(costs) == sorted(costs)
    with pytest.raises(UsageError, match="no lattice"):
        plain.n_best(5)


def test_every_path_of_a_lattice_waits_through_digital_silence(spoken):
    key, _, likelihoods = spoken
    silent = np.insert(np.zeros(len(likelihoods), bool), [0] * 20 + [60] * 50 + [len(likelihoods)] * 9, True)
    scores, transitions = scores_of(likelihoods / 50, silent), load_system("model").transitions
    result = decoder().with_lattices().recognise(key, scores)
    assert_array_equal(result.alignment, decoder().recognise(key, scores).alignment)
    paths = result.lattice.costed().best_paths(20)
    assert len(paths) == 20
    for alignment in map(result.lattice.alignment, paths):
        assert len(alignment) == len(silent)
        assert transitions.allows(alignment)
        assert transitions.is_self_loop[alignment[80:130]].all()


def test_joined_results_have_the_times_of_the_whole_recording(spoken):
    key, _, likelihoods = spoken
    search = decoder().with_lattices()
    piece = search.recognise(key, scores_of(likelihoods / 50))
    pause = search.recognise(key, Scores(1, lambda _: likelihoods[:1], Gaps(np.ones(100, bool), np.zeros(0))))
    whole = join_results([piece, pause, piece], ["a", None, "b"])
    shift = 1 + len(likelihoods) / 100
    moved = [
        kaldi_vts.Word(word.text, round(word.start + shift, 6), round(word.end + shift, 6), word.confidence, "b")
        for word in piece.words
    ]
    assert whole.words == [dataclasses.replace(word, speaker="a") for word in piece.words] + moved
    assert [phone.start for phone in whole.phones[1:]] == [phone.end for phone in whole.phones[:-1]]
    assert whole.n_best(1)[0].text == whole.text == f"{piece.text} {piece.text}"
    assert_array_equal(whole.lattice.alignment(whole.lattice.costed().best_paths(1)[0]), whole.alignment)
    assert pickle.loads(pickle.dumps(whole)).words == whole.words
