"""What decode's last pass gives beyond the best path, without Kaldi."""

from functools import partial
from pathlib import Path

import kaldialign
import numpy as np
import pytest
from support import CONFIG, load

from kaldi_vts import Recogniser
from kaldi_vts.decoding._viterbi import LatticeLimits, Viterbi
from kaldi_vts.io.tables import read_word_table


@pytest.fixture
def decode(cli, digits):
    """The noise is not compensated, so that there are many errors."""

    def call(options="", status=0):
        done = cli(f"decode {CONFIG} --method=none {options} model model/graph ark:noisy.ark hyp", status)
        call.log = done.log
        return None if status else read_word_table("hyp")

    return call


def count(table):
    return sum(map(len, table.values()))


def test_the_default_penalty_goes_with_the_default_scale(decode):
    def lattices(options):
        decode(f"--write-lattices=ark:lattices {options}")
        return Path("lattices").read_bytes()

    twelfth = f"--acoustic-scale={1 / 12}"
    assert lattices("") == lattices(f"{twelfth} --word-ins-penalty=1.5") != lattices(twelfth)
    assert lattices(twelfth) == lattices("--word-ins-penalty=0")
    assert lattices("--preset=paper") == lattices(f"--preset=paper --acoustic-scale={1 / 15} --word-ins-penalty=0")
    assert count(decode("--word-ins-penalty=10")) < count(decode()) < count(decode("--word-ins-penalty=-10"))


def test_asking_for_more_leaves_the_words_and_the_n_best_begin_with_them(decode):
    plain = decode()
    assert decode("--write-n-best=n_best --n-best=3 --write-lattices=ark:lattices") == plain
    n_best = read_word_table("n_best")
    assert {key: n_best[f"{key}-1"] for key in plain} == plain
    assert {key.rpartition("-")[2] for key in n_best} == {"1", "2", "3"}


def test_wrong_words_get_lower_confidences_in_the_ctm_and_in_python(decode):
    found = decode("--acoustic-scale=0.02 --write-ctm=ctm --ctm-confidences")
    rows = [line.split() for line in Path("ctm").read_text().splitlines()]
    confidences = np.array([float(row[5]) for row in rows])
    pairs = (kaldialign.align(words, found[key], "") for key, words in read_word_table("text").items())
    right = np.array([said == word for aligned in pairs for said, word in aligned if word])
    assert confidences[right].mean() > confidences[~right].mean() + 0.05
    key, features = next(iter(load("ark:noisy.ark").items()))
    words = Recogniser("model", "model/graph", method="none", acoustic_scale=0.02).recognise(features).words
    assert [[word.text, f"{word.confidence:.3f}"] for word in words] == [row[4:] for row in rows if row[0] == key]


def test_mbr_takes_other_words_with_their_own_times(decode):
    flat = "--acoustic-scale=0.01 --write-ctm=ctm"
    best, safest = decode(flat), decode(f"{flat} --mbr")
    assert best != safest
    assert Path("ctm").read_text().split()[4::5] == [word for words in safest.values() for word in words]


def test_a_lattice_past_the_limit_is_written_with_a_warning(decode, monkeypatch):
    plain = decode()
    tight = partial(Viterbi.search_words, limits=LatticeLimits(size=10))
    monkeypatch.setattr(Viterbi, "search_words", lambda *given, **more: tight(*given, **more))
    assert decode("--write-lattices=ark:lattices") == plain
    assert "the lattice of synthetic_f3-0 grew too large" in decode.log
    assert Path("lattices").read_bytes().count(b"compactlattice44") == len(plain)


@pytest.mark.parametrize(("option", "remedy"), [("--ctm-confidences", "--write-ctm"), ("--n-best=2", "--write-n-best")])
def test_an_output_without_a_file_is_refused(decode, option, remedy):
    decode(option, status=1)
    assert remedy in decode.log
