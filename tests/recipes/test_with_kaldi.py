"""The built-in synthetic system against Kaldi's own programs. None of Kaldi's scripts is needed."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import CONFIG, assert_same_tables, copy_model, load, make_data, normalised_model, save, wer

from kaldi_vts.decoding.word_times import split_phones
from kaldi_vts.features.config import MfccConfig
from kaldi_vts.features.mfcc import compute_mfcc
from kaldi_vts.features.pipeline import add_deltas
from kaldi_vts.io.audio import AUDIO
from kaldi_vts.io.objects import INTEGERS, MATRIX, write_object
from kaldi_vts.io.tables import read_word_table
from kaldi_vts.models.system import load_system

SEARCH = "--acoustic-scale=0.066667 --beam=200"  # so wide that the decoders' ways of pruning do not matter
LATGEN = f"{SEARCH} --lattice-beam=1 model/final.mdl"
GRAPH = "model/graph/HCLG.fst"
CLEAN, NOISY = (f"'ark:add-deltas ark:{name}.ark ark:- |'" for name in ("clean", "noisy"))
BEST_PATH = "lattice-best-path --acoustic-scale=0.066667 ark:- ark,t:-"
SYMBOLS = ["<eps>", "zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]


def spelt(output, symbols=SYMBOLS):
    """The table of word numbers that a program printed, in words."""
    return {key: [symbols[int(number)] for number in rest] for key, *rest in map(str.split, output.splitlines())}


@pytest.fixture
def lang(kaldi):
    """The folder `lang`, in which each word is one phone, and `mono`: a copy of the built-in model."""
    text = kaldi("copy-transition-model --binary=false model/final.mdl -")
    os.makedirs("lang/phones")
    Path("lang/topo").write_text(text[text.index("<Topology>") : text.index("<Triples>")])
    shutil.copy("model/graph/words.txt", "lang")
    Path("lang/oov.int").write_text("1\n")
    Path("lang/phones/disambig.int").write_text("")
    Path("lang/L.txt").write_text("".join(f"0 0 {word + 1} {word}\n" for word in range(11)) + "0\n")
    copy_model("mono")
    kaldi("fstcompile lang/L.txt | fstarcsort --sort_type=olabel >lang/L.fst")


def test_the_built_in_tree_is_the_one_that_kaldi_makes(kaldi, lang):
    made = kaldi("gmm-init-mono lang/topo 39 /dev/null - | copy-tree --binary=false - -")
    assert made.split() == Path("model/tree").read_text().split()


@pytest.mark.parametrize(
    "settings",
    [
        "--use-energy=false",
        "--snip-edges=false --window-type=hamming --num-ceps=20 --num-mel-bins=30 --high-freq=-200",
        "--htk-compat=true --raw-energy=false --frame-shift=7.3 --cepstral-lifter=0",
    ],
)
def test_mfccs_of_segments(kaldi, cli, settings):
    Path("other.conf").write_text("\n".join(["--sample-frequency=8000", "--dither=0", *settings.split()]))
    cli("add-noise --noise=noise.wav --snr=10 scp:wav.scp ark,scp:whole.ark,whole.scp")
    cli("compute-mfcc --mfcc-config=other.conf --segments=segments scp:whole.scp ark:ours")
    kaldi("extract-segments scp:whole.scp segments ark:- | compute-mfcc-feats --config=other.conf ark:- ark:theirs")
    assert_same_tables(load("ark:ours"), load("ark:theirs"), atol=0.01)


def test_deltas(kaldi):
    kaldi("add-deltas --delta-order=3 --delta-window=3 ark:noisy.ark ark:theirs")
    ours = {key: add_deltas(matrix, 3, 3) for key, matrix in load("ark:noisy.ark").items()}
    assert_same_tables(ours, load("ark:theirs"), atol=1e-4)


def test_archives_go_both_ways(kaldi, cli):
    for options, form, step in (("", "ark", 0), ("", "ark,t", 1e-4), ("--compress=true", "ark", 0.5)):
        cli(f"copy-feats {options} ark:noisy.ark {form},scp:ours,ours.scp")
        kaldi(f"copy-feats scp:ours.scp ark:read; copy-feats {options} ark:noisy.ark {form}:theirs")
        assert_same_tables(load("ark:read"), load("ark:ours"), atol=1e-4)
        assert_same_tables(load("ark:theirs"), load("ark:ours"), atol=step)


def test_models_go_both_ways(kaldi, cli):
    original = load_system("model")
    for binary in ("true", "false"):
        cli(f"copy-model --binary={binary} model/final.mdl ours.mdl")
        kaldi(f"gmm-copy --binary={binary} ours.mdl theirs.mdl")
        copied = load_system("theirs.mdl")
        assert_allclose(copied.gmm.means, original.gmm.means, rtol=1e-4, atol=1e-4)
        assert copied.transitions.pdf_of.tolist() == original.transitions.pdf_of.tolist()
    cli("collapse-model --num-gauss=16 model small.dubm")
    kaldi(f"gmm-global-get-frame-likes small.dubm {CLEAN} ark,t:likes")
    key, _, *theirs, _ = Path("likes").read_text().splitlines()[0].split()
    ours = load_system("small.dubm").gmm.log_likelihoods(add_deltas(load("ark:clean.ark")[key]))
    assert_allclose(ours[:, 0], np.array(theirs, float), rtol=1e-4)


def test_likelihoods_after_speaker_normalisation_splicing_and_lda(kaldi, cli):
    rng = np.random.default_rng(0)
    deltas = np.kron(add_deltas(np.eye(9))[4].reshape(3, 9), np.eye(13))
    write_object(f"{normalised_model()}/final.mat", MATRIX, deltas + 0.01 * rng.normal(size=deltas.shape))
    cli(f"split-data --nj=1 {make_data('data', 'clean.ark')} parts")
    cli("compute-likes --method=none cmn data ark:ours")
    kaldi(
        "compute-cmvn-stats --spk2utt=ark:parts/1/spk2utt ark:clean.ark ark:stats;"
        "apply-cmvn --utt2spk=ark:utt2spk ark:stats ark:clean.ark ark:- | splice-feats ark:- ark:- |"
        "transform-feats cmn/final.mat ark:- ark:- | gmm-compute-likes cmn/final.mdl ark:- ark:theirs"
    )
    assert_same_tables(load("ark:ours"), load("ark:theirs"), atol=0.01, rtol=1e-4)


def test_decoding_makes_kaldis_mistakes(kaldi, cli):
    cli(f"decode {SEARCH} --method=none --write-alignments=ark:ours model model/graph ark:noisy.ark hyp")
    theirs = kaldi(f"gmm-decode-faster {SEARCH} model/final.mdl {GRAPH} {NOISY} ark,t:- ark:theirs")
    assert wer("hyp") > 10
    assert read_word_table("hyp") == spelt(theirs)
    assert_same_tables(load("ark:ours", INTEGERS), load("ark:theirs", INTEGERS))
    line = kaldi("compute-wer --text ark:text ark:hyp").splitlines()[0]
    assert cli("score text hyp").out.splitlines()[0] == line


@pytest.mark.parametrize(
    ("method", "producer", "decoder"),
    [
        ("jac", "compute-likes", f"latgen-faster-mapped {LATGEN} {GRAPH} ark:- ark:-"),
        ("jac --adapt-features=false", "adapt-model", f"gmm-latgen-map {LATGEN} ark,s,cs:- {GRAPH} {NOISY} ark:-"),
        ("fvts", "enhance-feats", f"add-deltas ark:- ark:- | gmm-latgen-faster {LATGEN} {GRAPH} ark:- ark:-"),
    ],
    ids=["likelihoods", "models", "features"],
)
def test_compensation_reaches_kaldis_decoders(kaldi, cli, method, producer, decoder):
    cli(f"decode {CONFIG} {SEARCH} --method={method} model model/graph ark:noisy.ark hyp")
    theirs = kaldi(f"kaldi-vts {producer} {CONFIG} model ark:noisy.ark ark:- | {decoder} | {BEST_PATH}")
    assert spelt(theirs) == read_word_table("hyp")
    assert wer("hyp") < 10


def test_fmllr(kaldi, cli):
    cli(f"split-data --nj=1 {make_data('data')} parts")
    cli("est-cmllr --alignments=ark:ali.ark --silence-phones=1 --silence-weight=0.5 model data ark:ours")
    kaldi(
        "ali-to-post ark:ali.ark ark:- | weight-silence-post 0.5 1 model/final.mdl ark:- ark:- |"
        f"gmm-est-fmllr --spk2utt=ark:parts/1/spk2utt model/final.mdl {NOISY} ark:- ark:theirs"
    )
    assert_same_tables(load("ark:ours"), load("ark:theirs"), atol=0.02)
    cli("compute-likes --transforms=ark:theirs model data ark:likes")
    kaldi(
        f"transform-feats --utt2spk=ark:utt2spk ark:ours {NOISY} ark:- | gmm-compute-likes model/final.mdl ark:- ark:k"
    )
    assert_same_tables(load("ark:likes"), load("ark:k"), rtol=0.01)


def test_align_sh_gives_kaldis_alignments_and_graphs(kaldi, stage, lang):
    """Its fsts.JOB.gz need none of Kaldi's scripts."""
    text = Path(make_data("clean", "clean.ark"), "text")
    text.write_text(text.read_text().replace("zero", "nought"))
    stage("align", "--method=none", "mono/graph", "clean", "mono", "ali")
    words = kaldi(
        f"gmm-align-compiled --acoustic-scale=0.1 --beam=200 --transition-scale=0 --self-loop-scale=0 "
        f"ali/final.mdl 'ark:gunzip -c ali/fsts.*.gz |' {CLEAN} ark:theirs;"
        "gunzip -c ali/ali.*.gz | ali-to-phones ali/final.mdl ark:- ark,t:-"
    )
    said = {key: [word for word in words if word != "<eps>"] for key, words in spelt(words, ["", *SYMBOLS]).items()}
    assert said == read_word_table("text")
    pdf_of = load_system("model").transitions.pdf_of
    tables = load("ark:gunzip -c ali/ali.*.gz |", INTEGERS), load("ark:theirs", INTEGERS)
    assert_same_tables(*({key: pdf_of[path] for key, path in table.items()} for table in tables))


@pytest.mark.parametrize("reorder", ["true", "false"])
def test_word_times(kaldi, cli, lang, reorder):
    """Each utterance is cut so that its first word starts at once, and the first frame does not show the order."""
    Path("G.txt").write_text("".join(f"0 0 {word} {word} 5\n" for word in range(1, 11)) + "0\n")
    kaldi(
        "{ echo loop; cat G.txt; echo; } | compile-train-graphs-fsts --transition-scale=1 --self-loop-scale=0.1 "
        f"--reorder={reorder} mono/tree mono/final.mdl lang/L.fst ark,t:- ark:- | tail -c +6 >mono/graph/HCLG.fst"
    )
    paths = load("ark:ali.ark", INTEGERS)
    save("ark:cut.ark", {key: x[np.argmax(paths[key] > 2) + 4 :] for key, x in load("ark:clean.ark").items()})
    cli(f"decode {SEARCH} --method=none --write-ctm=ours --write-alignments=ark:paths mono mono/graph ark:cut.ark hyp")
    transitions, paths = load_system("mono").transitions, load("ark:paths", INTEGERS)
    assert sum(not transitions.is_self_loop[path[0]] for path in paths.values()) > 5
    lengths = kaldi("ali-to-phones --write-lengths mono/final.mdl ark:paths ark,t:-").replace(";", "")
    for key, *pairs in map(str.split, lengths.splitlines()):
        assert np.diff(split_phones(transitions, paths[key]).starts).tolist() == list(map(int, pairs[1::2]))
    theirs = kaldi(
        f"gmm-latgen-faster {SEARCH} --lattice-beam=1 mono/final.mdl mono/graph/HCLG.fst "
        "'ark:add-deltas ark:cut.ark ark:- |' ark:- | lattice-1best --acoustic-scale=0.066667 ark:- ark:- |"
        f"lattice-align-words --reorder={reorder} mono/graph/phones/word_boundary.int mono/final.mdl ark:- ark:- |"
        "nbest-to-ctm ark:- -"
    )
    expected = [
        [key, channel, f"{float(start):.2f}", f"{float(duration):.2f}", SYMBOLS[int(word)]]
        for key, channel, start, duration, word in map(str.split, theirs.splitlines())
    ]
    assert [line.split() for line in Path("ours").read_text().splitlines()] == expected
    # The path waits in its state while digital silence is skipped, on the side where the graph has its self-loops.
    zeros = compute_mfcc(np.zeros(2000), MfccConfig(sample_frequency=8000))
    save("ark:gaps.ark", {key: np.insert(x, 60, zeros, axis=0) for key, x in load("ark:clean.ark").items()})
    cli(f"decode {CONFIG} --write-alignments=ark:paths mono mono/graph ark:gaps.ark hyp")
    assert not any(
        transitions.stray_self_loops(path)[reorder == "false"] for path in load("ark:paths", INTEGERS).values()
    )


def test_decode_sh_gives_the_best_paths_of_its_lattices(kaldi, stage):
    """Every word gets a homophone, which ties with it."""
    rows = [line.split() for line in kaldi(f"fstprint {GRAPH}").splitlines()]
    twins = [[*row[:3], str(int(row[3]) + 10), *row[4:]] for row in rows if len(row) > 3 and row[3] != "0"]
    Path("twins.txt").write_text("".join(" ".join(row) + "\n" for row in [*twins, *rows]))
    kaldi(f"fstcompile twins.txt >{copy_model('twin')}/graph/HCLG.fst")
    symbols = [*SYMBOLS, *(word.upper() for word in SYMBOLS[1:])]
    Path("twin/graph/words.txt").write_text("".join(f"{word} {number}\n" for number, word in enumerate(symbols)))
    stage("decode", "--skip-scoring=true", "--acwt=0.066667", "--lattice-beam=2", "twin/graph", "noisy", "twin/out")
    assert read_word_table("twin/out/text") == spelt(kaldi(f"gunzip -c twin/out/lat.*.gz | {BEST_PATH}"), symbols)
    Path("lower").write_text(Path("twin/out/text").read_text().lower())
    assert wer("lower") < 5


def test_kaldi_reads_enhanced_data(kaldi, stage):
    stage("enhance_audio", "noisy", "audio")
    durations = dict(map(str.split, kaldi("wav-to-duration scp:audio/wav.scp ark,t:-").splitlines()))
    ours = {key: len(audio.samples) / audio.rate for key, audio in load("scp:audio/wav.scp", AUDIO).items()}
    assert {key: float(seconds) for key, seconds in durations.items()} == pytest.approx(ours)
    stage("enhance_data", "noisy", "model", "features")
    kaldi("compute-cmvn-stats --spk2utt=ark:features/spk2utt scp:features/feats.scp ark:stats")
    assert_same_tables(load("scp:features/cmvn.scp"), load("ark:stats"), rtol=1e-4)
