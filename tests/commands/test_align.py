"""align with a lexicon, and the stages that stand in for Kaldi's three."""

import gzip
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import CONFIG, load, make_data, save

from kaldi_vts.io.objects import INTEGERS
from kaldi_vts.io.tables import read_word_table
from kaldi_vts.io.text import read_symbols

SCALES = "--transition-scale=1.0 --acoustic-scale=0.1 --self-loop-scale=0.1"
WITH_CMN = (
    "compute-cmvn-stats --spk2utt=ark:spk2utt ark:{0} ark:- | apply-cmvn --utt2spk=ark:utt2spk ark:- ark:{0} ark:-"
)
LDA = "splice-feats $(cat sat/splice_opts) ark:- ark:- | transform-feats sat/final.mat ark:- ark:-"
PLAIN = f"align --method=none {CONFIG} --utt2spk=utt2spk"


def write_kaldi_tables(words):
    """spk2utt, and `ints`, the transcripts as numbers."""
    numbers = {word: number for number, word in read_symbols(words).items()}
    lines = (
        [key, *(numbers.get(w, numbers.get("<unk>")) for w in own)] for key, own in read_word_table("text").items()
    )
    Path("ints").write_text("".join(" ".join(map(str, line)) + "\n" for line in lines))
    speakers = {}
    for key, (speaker,) in read_word_table("utt2spk").items():
        speakers.setdefault(speaker, []).append(key)
    Path("spk2utt").write_text("".join(f"{name} {' '.join(keys)}\n" for name, keys in speakers.items()))


def change_text(old, new):
    Path("text").write_text(Path("text").read_text().replace(old, new, 1))


def agreement(ours, theirs):
    ours, theirs = load(ours, INTEGERS), load(theirs, INTEGERS)
    assert list(ours) == list(theirs) == list(read_word_table("text"))
    return np.concatenate([ours[key] == theirs[key] for key in ours]).mean()


def whole_words(kaldi):
    """The built-in model, whose L.fst Kaldi needs in place of the dictionary."""
    arcs = ["0 1 <eps> <eps> 0.693147", "0 2 <eps> <eps> 0.693147", "2 1 SIL <eps>", "1"]
    for word, phone in map(str.split, Path("dictionary.txt").read_text().splitlines()):
        arcs += [f"1 {target} {phone} {word} 0.693147" for target in (1, 2)]
    Path("L.txt").write_text("\n".join(arcs) + "\n")
    write_kaldi_tables("model/graph/words.txt")
    kaldi("fstcompile --isymbols=model/phones.txt --osymbols=model/graph/words.txt L.txt whole.fst")
    kaldi("add-deltas ark:clean.ark ark:final.ark")
    return "model/final.mdl", "dictionary.txt", "whole.fst"


def monophones(kaldi):
    change_text("eight", "unheard")
    write_kaldi_tables("sat_lang/words.txt")
    os.mkdir("mono")
    Path("mono/cmvn_opts").write_text("\n")
    kaldi(f"""
        {WITH_CMN.format("clean.ark")} | add-deltas ark:- ark:final.ark
        gmm-init-mono --shared-phones=sat_lang/phones/sets.int --train-feats=ark:final.ark sat_lang/topo 39 \\
          0.mdl mono/tree
        compile-train-graphs mono/tree 0.mdl sat_lang/L.fst ark:ints ark:fsts
        align-equal-compiled ark:fsts ark:final.ark ark:ali
        for n in 0 1 2 3 4; do
          gmm-acc-stats-ali $n.mdl ark:final.ark ark:ali - | gmm-est --mix-up=$((100 + 30 * n)) $n.mdl - $((n + 1)).mdl
          gmm-align-compiled {SCALES} --beam=20 $((n + 1)).mdl ark:fsts ark:final.ark ark:ali
        done
        cp 5.mdl mono/final.mdl""")
    return "mono/final.mdl", "sat_lang", "sat_lang/L.fst"


def triphones(kaldi):
    write_kaldi_tables("sat_lang/words.txt")
    kaldi(f"{WITH_CMN.format('clean.ark')} | {LDA} >final.ark")
    return "sat/final.alimdl", "sat_lang", "sat_lang/L.fst"


@pytest.mark.parametrize("system", [monophones, triphones, whole_words])
def test_alignments_are_those_of_compile_train_graphs_and_gmm_align_compiled(cli, kaldi, sat, system):
    model, lexicon, fst = system(kaldi)
    kaldi(
        f"compile-train-graphs {os.path.dirname(model)}/tree {model} {fst} ark:ints ark:- | gzip >fsts.gz; "
        f"gmm-align-compiled {SCALES} --beam=10 --retry-beam=40 'gmm-boost-silence --boost=1.25 1 {model} - |' "
        "'ark:gunzip -c fsts.gz |' ark:final.ark ark:theirs"
    )
    cli(f"{PLAIN} --boost-silence=1.25 {model} {lexicon} ark:clean.ark text ark:ours")
    assert agreement("ark:ours", "ark:theirs") >= 0.995
    if lexicon == "sat_lang":
        graphs = "'--graphs=ark:gunzip -c fsts.gz |'"
        cli(f"{PLAIN} --boost-silence=1.25 {graphs} {model} {lexicon} ark:clean.ark text ark:ours")
        assert agreement("ark:ours", "ark:theirs") >= 0.995


def test_the_stage_for_fmllr_leaves_what_kaldis_own_passes_would(kaldi, stage, sat):
    write_kaldi_tables("sat_lang/words.txt")
    stage("align_fmllr", "--nj", "1", "--method", "none", make_data("clean", "clean.ark"), "sat_lang", "sat", "ali")
    align = f"gmm-align-compiled {SCALES} --beam=10 --retry-beam=40"
    kaldi(f"""
        {WITH_CMN.format("clean.ark")} | {LDA} >final.ark
        gunzip -c ali/fsts.1.gz >fsts
        {align} sat/final.alimdl ark:fsts ark:final.ark ark:- | ali-to-post ark:- ark:- |
          weight-silence-post 0 $(cat sat_lang/phones/silence.csl) sat/final.alimdl ark:- ark:- |
          gmm-post-to-gpost sat/final.alimdl ark:final.ark ark:- ark:- |
          gmm-est-fmllr-gpost --spk2utt=ark:spk2utt sat/final.mdl ark:final.ark ark:- ark:trans
        transform-feats --utt2spk=ark:utt2spk ark:trans ark:final.ark ark:- |
          {align} sat/final.mdl ark:fsts ark:- ark:theirs
        transform-feats --utt2spk=ark:utt2spk ark:ali/trans.1 ark:final.ark ark:- |
          {align} sat/final.mdl ark:fsts ark:- ark:with_ours""")
    assert agreement("ark:gunzip -c ali/ali.1.gz |", "ark:with_ours") >= 0.995
    assert agreement("ark:gunzip -c ali/ali.1.gz |", "ark:theirs") >= 0.98


def test_lattices_have_the_words_every_pronunciation_and_the_best_path(cli, kaldi, sat):
    change_text("one eight eight three", "eight three")
    cli(f"{PLAIN} --write-lattices=ark:lat --lattice-beam=200 sat sat_lang ark:clean.ark text ark:ours")
    kaldi("lattice-best-path --acoustic-scale=0.1 ark:lat ark,t:words ark:theirs")
    assert agreement("ark:ours", "ark:theirs") >= 0.995
    symbols = read_symbols("sat_lang/words.txt")
    found = {key: [symbols[int(word)] for word in words] for key, words in read_word_table("words").items()}
    assert found == read_word_table("text") | {"synthetic_f3-0": ["<unk>", "eight", "three"]}
    kaldi(
        "lattice-align-words sat_lang/phones/word_boundary.int sat/final.mdl ark:lat ark:/dev/null; "
        "lattice-align-phones --replace-output-symbols=true sat/final.mdl ark:lat ark:- | "
        "lattice-to-nbest --n=1000 ark:- ark:- | nbest-to-linear ark:- ark:/dev/null ark,t:phones"
    )
    names = read_symbols("sat_lang/phones.txt")
    paths = [own for key, own in read_word_table("phones").items() if key.startswith("synthetic_f3-1-")]
    assert len(set(map(tuple, paths))) == len(paths) >= 2**2 * 2**2  # of zero nine zero: two pronunciations, two pauses
    assert {"IH_I", "IY_I"} <= {names[int(phone)] for path in paths for phone in path}


def rows(name):
    return [line.split() for line in Path(name).read_text().splitlines()]


@pytest.mark.parametrize(
    ("method", "system"),
    [*((method, "model dictionary.txt") for method in ("jac", "mvts", "fvts")), ("best", "sat sat_lang")],
)
def test_each_method_puts_noisy_words_nearer_their_clean_places(cli, sat, method, system):
    def starts(method, features):
        cli(f"align --method={method} {CONFIG} --utt2spk=utt2spk --write-ctm=ctm {system} ark:{features} text ark:ali")
        assert [row[4] for row in rows("ctm")] == [word for words in read_word_table("text").values() for word in words]
        return np.array([[float(row[2]), float(row[2]) + float(row[3])] for row in rows("ctm")])

    clean = starts("none", "clean.ark")
    error = np.abs(starts(method, "noisy.ark") - clean).mean()
    assert error < min(0.05, np.abs(starts("none --allow-errors=false", "noisy.ark") - clean).mean())


def test_a_faulty_transcript_shows_in_the_log_and_in_every_output(cli, sat):
    change_text("one eight eight three", "one eight eight three six seven six")
    change_text("zero nine zero", "zero unheard zero")
    outputs = "--write-ctm=ctm --ctm-confidences --write-phone-ctm=phones --write-scores=scores --write-doubts=doubts"
    log = cli(f"{PLAIN} {outputs} sat sat_lang ark:clean.ark text ark:ali").log
    assert "1 utterance(s) have 1 word(s) that 'sat_lang' lacks, which were aligned as '<unk>': 'unheard'" in log
    assert "1 utterance(s) may not match their transcripts, worst first: 'synthetic_f3-0'; 'doubts' lists" in log
    assert [row[5:] for row in rows("doubts")[1:]] == [["not-said", "six", "seven", "six"], ["unknown", "unheard"]]
    assert [row[4] for row in rows("ctm")[:7]] == ["one", "eight", "eight", "three", "zero", "unheard", "zero"]
    assert [float(row[5]) > 0.9 for row in rows("ctm")[4:7]] == [True, False, True]
    assert [key for key, score in rows("scores") if float(score) < 0.85] == ["synthetic_f3-0", "synthetic_f3-1"]
    first = [row for row in rows("phones") if row[0] == "synthetic_f3-0"]
    assert [row[4] for row in first[:4]] == ["SIL", "W", "AH", "N"]
    assert first[1][2] == rows("ctm")[0][2]
    assert sum(float(row[3]) for row in first) == pytest.approx(len(load("ark:ali", INTEGERS)["synthetic_f3-0"]) / 100)

    cli(f"{PLAIN} --allow-errors=false --write-ctm=ctm sat sat_lang ark:clean.ark text ark:ali")
    assert [row[4] for row in rows("ctm")[3:7]] == ["three", "six", "seven", "six"]


def test_a_long_recording_is_aligned_as_its_utterances_are(cli, sat):
    """Its transcript lacks the fourth utterance, and ends with words that nobody says."""
    texts, features = read_word_table("text"), load("ark:clean.ark")
    cli(f"{PLAIN} --write-ctm=apart sat sat_lang ark:clean.ark text ark:ali")
    offsets = dict(zip(features, np.cumsum([0, *map(len, features.values())]) / 100, strict=False))
    del texts["synthetic_f3-3"]
    middles = [offsets[row[0]] + float(row[2]) + float(row[3]) / 2 for row in rows("apart") if row[0] in texts]
    save("ark:long.ark", {"long": np.concatenate(list(features.values()))})
    Path("long.txt").write_text(f"long {' '.join(word for words in texts.values() for word in words)} {'six ' * 150}\n")
    outputs = "--write-ctm=ctm --write-doubts=doubts --write-lattices=ark:lat"
    assert "is cut into" in cli(f"align {CONFIG} {outputs} sat sat_lang ark:long.ark long.txt ark:ali").log
    starts, lengths = np.array([row[2:4] for row in rows("ctm")], float).T
    assert ((starts < middles) & (middles < starts + lengths)).all()
    assert {row[5] for row in rows("doubts")[1:]} == {"not-said", "not-transcribed"}
    assert len(load("ark:ali", INTEGERS)["long"]) == sum(map(len, features.values()))
    assert Path("lat").read_bytes().count(b"compactlattice44") == 1


def test_a_graph_directory_gives_the_same_words_and_times(cli, sat):
    for name in ("sat_lang", "sat/graph"):
        cli(f"{PLAIN} --acoustic-scale=0.1 --write-ctm={name}/ctm sat {name} ark:clean.ark text ark:ali")
    ours, theirs = rows("sat_lang/ctm"), rows("sat/graph/ctm")
    assert [row[4] for row in ours] == [row[4] for row in theirs]
    assert np.mean([a == b for a, b in zip(ours, theirs, strict=True)]) > 0.9


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--write-doubts=doubts sat sat/graph", "--write-doubts needs a lexicon, and 'sat/graph' is a graph directory"),
        ("--map-oov=nothing sat sat_lang", "--map-oov=nothing is not a word of 'sat_lang'"),
        ("--write-lattices=ark:lat model dictionary.txt", "give a lang directory in place of 'dictionary.txt'"),
        ("--ctm-confidences sat sat_lang", "give --write-ctm=FILE too"),
        ("--graphs=ark:fsts --write-scores=scores sat sat_lang", "--write-scores needs graphs that are made from TEXT"),
        ("--graphs=ark:fsts model dictionary.txt", "--graphs needs the lang directory"),
    ],
)
def test_options_that_do_not_go_together_are_refused(cli, sat, words, message):
    assert message in cli(f"{PLAIN} {words} ark:clean.ark text ark:out", 1).log
    assert not os.path.exists("out")


def test_files_that_do_not_go_together_are_named_with_the_remedy(cli, sat):
    line = f"{PLAIN} {{}} ark:clean.ark text ark:out"
    assert "number the phones differently; give the lang" in cli(line.format("model sat_lang"), 255).log
    cli(line.format("--write-graphs=ark:fsts sat sat_lang"))
    shutil.copytree("model", "bare")
    os.remove("bare/phones.txt")
    assert "'sat_lang' does not fit 'bare/final.mdl'" in cli(line.format("bare sat_lang"), 255).log
    assert (
        "has transition-ids that 'bare/final.mdl' lacks" in cli(line.format("--graphs=ark:fsts bare sat_lang"), 255).log
    )
    os.remove("sat/tree")
    assert "has no file 'tree' beside it" in cli(line.format("sat sat_lang"), 255).log
    change_text("synthetic_f3-1 ", "other ")
    log = cli(line.format("model dictionary.txt")).log
    assert "skipping synthetic_f3-1: there is no transcript for it" in log


def test_the_stages_leave_the_files_of_the_stock_scripts(stage, sat):
    def left(folder):
        return {path.name for path in Path(folder).iterdir() if path.is_file() and path.name[0] != "."}

    def jobs(*names):
        return {name.format(job) for name in names for job in (1, 2)}

    change_text("one eight eight three", "one eight eight three six seven six")
    shutil.copy("text", "noisy")
    model = {path.name for path in Path("sat").iterdir() if path.is_file()} | {"num_jobs"}
    output = stage("align_fmllr", "--boost-silence", "1.25", "noisy", "sat_lang", "sat", "ali")
    assert "aligned 36 of 36 utterances" in output
    assert left("ali") == model | jobs("ali.{}.gz", "fsts.{}.gz", "trans.{}", "doubts.tsv")
    assert rows("ali/doubts.tsv")[1][2] == "synthetic_f3-0"
    assert len(load("ark:cat ali/trans.* |")) == len({row[1] for row in rows("utt2spk")})

    stage("align_si", "--method", "none", "--use-graphs", "true", "noisy", "sat_lang", "ali", "si")
    assert left("si") == model | jobs("ali.{}.gz")
    assert len(load("ark:gunzip -c si/ali.*.gz |", INTEGERS)) == 36

    stage("align_fmllr_lats", "--method", "none", "noisy", "sat_lang", "sat", "lats")
    assert left("lats") == model | jobs("lat.{}.gz", "fsts.{}.gz", "trans.{}", "doubts.tsv")
    assert (
        sum(gzip.decompress(path.read_bytes()).count(b"compactlattice44") for path in Path("lats").glob("lat.*")) == 36
    )

    os.remove("sat/tree")
    assert "no file 'sat/tree'; copy it" in stage("align_si", "noisy", "sat_lang", "sat", "si", fails=True)
