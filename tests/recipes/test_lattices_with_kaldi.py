"""Our lattices in Kaldi's programs, and against those that Kaldi's search makes from the same likelihoods."""

import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import CONFIG, assert_same_tables, load, save

from kaldi_vts.io.objects import INTEGERS
from kaldi_vts.io.tables import read_word_table
from kaldi_vts.io.text import read_symbols

SCALE = "--acoustic-scale=0.05"
SEARCH = f"{SCALE} --beam=13 --max-active=7000 --min-active=200 --lattice-beam=6"


def spelt(output):
    symbols = read_symbols("model/graph/words.txt")
    return {key: [symbols[int(n)] for n in numbers] for key, *numbers in map(str.split, output.splitlines())}


@pytest.fixture
def decode(kaldi, cli):
    """Writes `ours` and `hyp`. By default the noise is not compensated, so that there are many errors."""

    def call(options="", features="noisy.ark", model="model"):
        line = f"decode {CONFIG} --method=none {SEARCH} --write-lattices=ark:ours {options}"
        cli(f"{line} --write-alignments=ark:ali {model} {model}/graph ark:{features} hyp")
        return read_word_table("hyp")

    return call


def oracle_error(kaldi, lattices):
    numbers = {word: number for number, word in read_symbols("model/graph/words.txt").items()}
    save(
        "ark:reference", {k: np.array([numbers[w] for w in ws]) for k, ws in read_word_table("text").items()}, INTEGERS
    )
    return float(
        re.search(r"Overall %WER (\S+)", kaldi(f"lattice-oracle ark:{lattices} ark:reference ark:/dev/null 2>&1"))[1]
    )


def n_best(kaldi, lattices, scale=SCALE):
    """Each of the five best word sequences' graph and acoustic costs."""
    linear = "nbest-to-linear ark:- ark:/dev/null ark,t:words ark,t:graph ark,t:acoustic"
    kaldi(f"lattice-to-nbest {scale} --n=5 ark:{lattices} ark:- | {linear}")
    words, graph, acoustic = spelt(Path("words").read_text()), read_word_table("graph"), read_word_table("acoustic")
    return {(key.rpartition("-")[0], *words[key]): [float(graph[key][0]), float(acoustic[key][0])] for key in words}


def test_lattices_are_as_good_as_those_of_kaldis_search(kaldi, cli, decode):
    ours = decode()
    assert spelt(kaldi(f"lattice-best-path {SCALE} ark:ours ark,t:- ark:best_ali")) == ours
    assert_same_tables(load("ark:best_ali", INTEGERS), load("ark:ali", INTEGERS))
    cli(f"compute-likes {CONFIG} --method=none model ark:noisy.ark ark:likes")
    latgen = f"latgen-faster-mapped {SEARCH}"
    inputs = "model/final.mdl model/graph/HCLG.fst ark:likes"
    kaldi(f"{latgen} {inputs} ark:usual")
    assert oracle_error(kaldi, "ours") < oracle_error(kaldi, "usual") + 0.5
    # Its usual lattices are pruned twice, on phones and then on words, and here lose one word more, which is 0.8.
    kaldi(f"{latgen} --phone-determinize=false {inputs} ark:theirs")
    kaldi(f"lattice-1best {SCALE} ark:ours ark:single")
    assert oracle_error(kaldi, "ours") == pytest.approx(oracle_error(kaldi, "theirs"), abs=0.5)
    assert oracle_error(kaldi, "ours") < oracle_error(kaldi, "single") - 10
    found, expected = n_best(kaldi, "ours"), n_best(kaldi, "theirs")
    shared = sorted(found.keys() & expected.keys())
    assert len(shared) > 0.95 * len(expected) > 2 * len(ours)
    close = np.isclose([found[key] for key in shared], [expected[key] for key in shared], atol=0.1, rtol=0)
    assert close.mean() > 0.95  # the others differ in what the two searches pruned


def test_the_penalty_is_in_the_graph_costs_and_the_n_best_are_kaldis(kaldi, decode):
    decode()
    without = n_best(kaldi, "ours")
    ours = decode("--word-ins-penalty=1 --write-n-best=n_best --n-best=5")
    assert spelt(kaldi(f"lattice-best-path {SCALE} ark:ours ark,t:-")) == ours
    found = n_best(kaldi, "ours")
    assert read_word_table("n_best") == spelt(Path("words").read_text())
    shared = found.keys() & without.keys()
    assert np.median([found[key][0] - without[key][0] - (len(key) - 1) for key in shared]) == pytest.approx(0, abs=0.01)


def test_both_forms_are_the_same_and_mbr_is_kaldis(kaldi, decode):
    flat = "--acoustic-scale=0.01"  # so that many hypotheses compete
    best = decode(flat)
    safest = decode(f"{flat} --mbr --write-lattices=ark,t:text.lat")
    assert kaldi("lattice-copy ark:text.lat ark,t:-") == kaldi("lattice-copy ark:ours ark,t:-")
    theirs = spelt(kaldi("lattice-mbr-decode --acoustic-scale=0.006 --lm-scale=0.6 ark:ours ark,t:-"))
    assert sum(safest[key] != theirs[key] for key in best) < sum(best[key] != theirs[key] for key in best) / 2


def test_word_times_in_lattices_are_true_through_digital_silence(kaldi, cli, decode, sat):
    Path("zeros.scp").write_text("zeros zeros.wav\n")
    soundfile.write("zeros.wav", np.zeros(8000), soundfile.info("speech.flac").samplerate, "PCM_16")
    cli(f"compute-mfcc {CONFIG} scp:zeros.scp ark:zeros.ark")
    zeros = load("ark:zeros.ark")["zeros"]
    gapped = {key: np.vstack([zeros, x[:70], zeros, x[70:]]) for key, x in load("ark:clean.ark").items()}
    save("ark:gaps.ark", {**gapped, "zeros": zeros})
    assert decode("--method=fvts --write-ctm=ctm", "gaps.ark", sat)["zeros"] == []
    kaldi(f"lattice-best-path {SCALE} ark:ours ark:/dev/null ark:best_ali")
    assert_same_tables(load("ark:best_ali", INTEGERS), load("ark:ali", INTEGERS))
    aligned = "lattice-align-words sat_lang/phones/word_boundary.int sat/final.mdl ark:ours ark:-"
    theirs = kaldi(f"{aligned} | lattice-1best {SCALE} ark:- ark:- | nbest-to-ctm ark:- -").splitlines()
    ends = [
        [float(row[2]) + float(row[3]) for row in map(str.split, lines)]
        for lines in (theirs, Path("ctm").read_text().splitlines())
    ]
    assert min(ends[0]) > len(zeros) / 100
    assert np.isclose(*ends, atol=0.011).mean() > 0.9  # ours leave out digital silence at a word's end


def test_a_recording_that_was_cut_has_one_lattice(kaldi, decode):
    whole = np.vstack(list(load("ark:noisy.ark").values()))
    save("ark:long.ark", {"long": whole})
    ours = decode("--method=jac --cut-above=20 --write-ctm=ctm --ctm-confidences", "long.ark")
    assert spelt(kaldi(f"lattice-best-path {SCALE} ark:ours ark,t:- ark:best_ali")) == ours
    assert len(load("ark:best_ali", INTEGERS)["long"]) == len(whole)
    assert re.search(r"^\d+\t\d+\t0\s", kaldi("lattice-copy ark:ours ark,t:-"), re.MULTILINE)  # between two pieces
    aligned = "lattice-align-words model/graph/phones/word_boundary.int model/final.mdl ark:ours ark:-"
    theirs = kaldi(f"{aligned} | lattice-1best {SCALE} ark:- ark:- | nbest-to-ctm ark:- -").split()
    assert list(map(float, theirs[2::5])) == pytest.approx(list(map(float, Path("ctm").read_text().split()[2::6])))
