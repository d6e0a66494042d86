"""Pronouncing dictionaries, the names of a model's phones, and the normalisation of transcripts."""

import contextlib
import dataclasses
import json
import os
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import copy_model

from kaldi_vts.decoding._alignment.dictionary import read_dictionary
from kaldi_vts.decoding._alignment.lexicon import Pronunciation
from kaldi_vts.decoding._alignment.normalisation import Token, normalise
from kaldi_vts.errors import FormatError
from kaldi_vts.models._phones import phones_of
from kaldi_vts.models.system import load_system

PLAIN = "sil spn a b ʃ AH 2 9 e f g"
POSITIONAL = "SIL SPN_B SPN_E SPN_I SPN_S SPN a_B a_E a_I a_S b"


@pytest.fixture
def named(digits):
    """The built-in model, with these names for its eleven phones."""
    copy_model("own")
    os.unlink("own/graph/phones.txt")

    def system(names=PLAIN, meta=None):
        Path("own/phones.txt").write_text("".join(f"{x} {n}\n" for n, x in enumerate(["<eps>", *names.split(), "#0"])))
        if meta:
            Path("own/meta.json").write_text(json.dumps(meta))
        return load_system("own")

    return system


def lexicon_of(text, system, encoding="utf-8", **options):
    Path("words.dict").write_bytes(text.encode(encoding))
    return read_dictionary("words.dict", system, **options)


def phones(lexicon, word):
    return [entry.phones for entry in lexicon.pronunciations[word]]


def test_each_line_has_up_to_four_numbers(named):
    text = "x a b\nx 0.5 b\ny\t1\t0.2\t1.5\t0.9\tʃ a\nz 0,25 1.0 2 9\nnever 1e-9 0 0 0 a\nx 0.1 a b\n"
    words = lexicon_of(text, named()).pronunciations
    assert words["x"] == [Pronunciation((3, 4)), Pronunciation((4,), 0.5)]
    assert words["y"] == [Pronunciation((5, 3), 1, 0.2, 1.5, 0.9)]
    assert words["z"] == [Pronunciation((7, 8), 0.25, 0.99)]  # 2 and 9 are phones here
    assert words["never"] == [Pronunciation((3,), 0.01)]


def test_phones_get_their_positions_if_the_model_has_them(named):
    lexicon = lexicon_of("one a\nthree a a a\nmarked a_B a_E\nbare a b\n", named(POSITIONAL))
    found = [phones(lexicon, word) for word in ("one", "three", "marked", "bare", "<unk>")]
    assert found == [[(10,)], [(7, 9, 8)], [(7, 8)], [(7, 11)], [(5,)]]
    assert (lexicon.optional_silence, lexicon.silence_phones) == (1, [1, 2, 3, 4, 5, 6])
    assert (lexicon.phone_names[9], lexicon.unknown_word) == ("a", "<unk>")


def test_cmudict_comments_case_and_brackets(named):
    text = ";;; made by hand\n# a note\nUS a # the country\nus b\nUs(2) e\n[bracketed] f\nI\u2019m g\n"
    lexicon = lexicon_of(text, named())
    assert (phones(lexicon, "US"), phones(lexicon, "Us"), phones(lexicon, "I'M")) == ([(3,)], [(9,)], [(11,)])
    assert phones(lexicon_of(text, named(), ignore_case=True), "us") == [(3,), (4,), (9,)]
    assert (phones(lexicon, "{cough}"), phones(lexicon, "(laughing)")) == ([(10,)], [(2,)])
    assert "note" not in lexicon.pronunciations


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r", " \n\n"])
def test_a_dictionary_as_people_save_it(named, encoding, end):
    lexicon = lexicon_of(f"some\u00a0a{end}café\ta  b", named(), encoding)
    assert (phones(lexicon, "some"), phones(lexicon, "cafe\u0301")) == ([(3,)], [(3, 4)])


def test_a_few_phones_that_the_model_lacks_cost_only_their_words(named, caplog):
    lexicon = lexicon_of("x a\ny b\nbad a θ\n", named())
    assert "bad" not in lexicon.pronunciations
    assert "1 of the 3 pronunciations in 'words.dict'" in caplog.text
    assert "(θ), first 'bad' on line 3" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x AH0\ny AH1", r"lacks \(AH0 AH1\).*take the stress digits off"),
        ("x A B", "in lower case"),
        ("x ah", "in upper case"),
        ("x θ", r"that the model was trained with, or write them in its phones \(2 9 AH a b e f g ʃ\)"),
        ("x a\ny 0.5\n", "line 2: 'y 0.5' has no phones"),
        ("x -0.7 a", "line 1: -0.7 cannot be a probability"),
        ("\n", "holds no pronunciations"),
        ("PK\3\4\0\0\0\0", "not a text file"),
    ],
)
def test_bad_dictionaries_get_a_remedy(named, text, message):
    with pytest.raises(FormatError, match=message):
        lexicon_of(text, named())


def test_an_aligners_model_says_how_likely_silence_is(named):
    meta = {"silence_probability": 0.2, "final_silence_correction": 2.5, "final_non_silence_correction": None}
    lexicon = lexicon_of("x a", named(meta=meta | {"optional_silence_phone": "g", "oov_phone": "f"}))
    assert (lexicon.silence_probability, lexicon.initial_silence_probability) == (0.2, 0.5)
    assert (lexicon.final_silence_factor, lexicon.final_no_silence_factor) == (2.5, 1)
    assert (lexicon.optional_silence, phones(lexicon, "<unk>")) == (11, [(10,)])


def test_an_older_aligners_model_has_no_phone_table(named):
    system = named(meta={"phones": list("hgfedcba")})
    os.unlink("own/phones.txt")
    assert list(phones_of(system).numbers) == ["sil", "sp", "spn", *"abcdefgh"]
    topology = dataclasses.replace(system.transitions.topologies[0], phones=tuple(range(1, 15 + 4 * 8 + 1)))
    transitions = dataclasses.replace(system.transitions, topologies=(topology,))
    found = phones_of(dataclasses.replace(system, model=dataclasses.replace(system.model, transitions=transitions)))
    assert (found.of_word("bab"), found.of_word(["spn"]), found.silences) == ((20, 18, 21), (15,), {"sil", "sp", "spn"})
    os.unlink("own/meta.json")
    with pytest.raises(FormatError, match=r"has 11 phones, but no phones\.txt.*copy the phones\.txt"):
        phones_of(system)


def test_any_bytes_give_a_lexicon_or_a_message(named):
    system = named()
    pieces = ["x", "a", "b", "2", "0.5", "1e99", "-", "nan", "#", "(2)", " ", " ", "\t", "\n", "\r", "\udcff", "\0"]

    @given(st.lists(st.sampled_from(pieces), max_size=12))
    def check(parts):
        Path("words.dict").write_bytes(("x a " + "".join(parts)).encode(errors="surrogateescape"))
        with contextlib.suppress(FormatError):
            words = read_dictionary("words.dict", system).pronunciations
            assert all(entry.phones and entry.probability > 0 for word in words for entry in words[word])

    check()


WORDS = "oh yes they i'm john 's c' m' est c'est appelle vingt six x-ray a.m. 'em goin' & हिंदी istanbul"
KNOWN = set(WORDS.split())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Oh, YES — they… they - I\u2019m!", "oh yes they they i'm"),
        ("'yes' \u2018they\u2019 'em goin' \"oh\" «oh»", "yes they 'em goin' oh oh"),
        ("John's c'est m'c'est m'appelle o'brien", "john +'s c'est m' +c'est m' +appelle o'brien"),
        ("vingt-six x-ray six/seven purple-eater yes--oh six-", "vingt six x-ray six seven purple-eater yes oh six"),
        ("six a.m., yes,oh & 3.5", "six a.m. yes oh & 3 5"),
        ("yes[long  cough]oh ((they)) <unk> (oh yes", "yes [long_cough] oh (they) <unk> oh yes"),
        ("हिंदी। İSTANBUL \uff59es y\u00ades", "हिंदी istanbul yes yes"),
        (" ... -- '' () \u2764\ufe0f", ""),
    ],
)
def test_transcripts_are_brought_to_the_dictionarys_words(text, words):
    assert normalise(text, KNOWN) == [Token(word.lstrip("+"), word[0] == "+") for word in words.split()]


@given(st.text("yesohc'-/.,[]( \n", max_size=30))
def test_no_letter_is_lost_or_made_up(text):
    tokens = normalise(text, KNOWN)
    assert all(token.text.split() == [token.text] for token in tokens)
    assert [x for token in tokens for x in token.text if x.isalpha()] == [x for x in text if x.isalpha()]
    assert not (tokens and tokens[0].attached)
