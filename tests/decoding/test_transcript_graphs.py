"""The tree, and the graph of a transcript, against Kaldi's own."""

import dataclasses
import itertools
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import FIXTURES, load

from kaldi_vts.commands.demo import DATA
from kaldi_vts.decoding._alignment.fsts import ARC, FST, Fst
from kaldi_vts.decoding._alignment.graphs import GraphCompiler
from kaldi_vts.decoding._alignment.lexicon import Lang, Lexicon, Pronunciation
from kaldi_vts.decoding._alignment.options import AlignmentOptions
from kaldi_vts.decoding._viterbi import Pruning, Viterbi
from kaldi_vts.decoding.graph import damage_named
from kaldi_vts.errors import FormatError, KaldiVtsError
from kaldi_vts.io.text import read_symbols
from kaldi_vts.models._tree import read_tree, tree_of
from kaldi_vts.models.system import load_system

SAT, LANG = str(FIXTURES / "sat"), str(FIXTURES / "lang")


def pdf_in(tree, window, pdf_class):
    node = tree.root
    while node >= 0:
        own = slice(*tree.offsets[node : node + 2])
        answers = dict(zip(tree.values[own], tree.children[own], strict=True))
        node = answers.get([*window, pdf_class][tree.keys[node]], tree.otherwise[node])
    return -2 - node


def best(graph, likelihoods):
    return Viterbi("graph", 0.1).search(graph, likelihoods, [Pruning(1e4)], forced=True)[0]


def random_likelihoods(system, seed, frames=90):
    return np.random.default_rng(seed).normal(0, 10, (frames, system.gmm.num_pdfs)).astype(np.float32)


def test_a_tree_in_text_form_answers_as_it_is_written(here):
    Path("tree").write_text(
        "ContextDependency 3 1 ToPdf SE 1 [ 1 4 ] { TE -1 3 ( CE 0 NULL CE 1 ) SE 2 [ 0 ] { CE 2 CE 3 } } "
        "EndContextDependency"
    )
    tree = read_tree("tree")
    asked = [((0, 4, 0), 0), ((0, 1, 0), 1), ((7, 1, 7), 2), ((7, 1, 7), 3), ((1, 2, 0), 0), ((0, 2, 1), 0)]
    assert [pdf_in(tree, *question) for question in asked] == [0, -1, 1, -1, 2, 3]
    assert (tree.width, tree.centre, tree.num_pdfs) == (3, 1, 4)


def test_a_very_deep_tree_is_read(here):
    depth = 5000
    body = "SE 0 [ 1 ] { CE 0 " * depth + "CE 1 " + "} " * depth
    Path("tree").write_text(f"ContextDependency 1 0 ToPdf {body} EndContextDependency")
    assert pdf_in(read_tree("tree"), [2], 0) == 1


def test_the_binary_and_text_forms_of_a_tree_agree(kaldi):
    kaldi(f"copy-tree --binary=false {SAT}/tree text.tree; copy-tree --binary=true text.tree binary.tree")
    forms = [dataclasses.astuple(read_tree(name))[1:] for name in ("text.tree", "binary.tree")]
    np.testing.assert_equal(*forms)
    assert read_tree("binary.tree").num_pdfs == load_system(SAT).gmm.num_pdfs


@pytest.mark.parametrize("source", [f"{SAT}/tree", f"{DATA}/model/tree"])
@given(place=st.floats(0, 1), inserted=st.binary(max_size=3), removed=st.sampled_from([0, 1, 4, 10**6]))
def test_a_damaged_tree_is_refused_or_can_be_walked(tmp_path_factory, source, place, inserted, removed):
    content = Path(source).read_bytes()
    at = int(place * len(content))
    path = tmp_path_factory.mktemp("tree") / "tree"
    path.write_bytes(content[:at] + inserted + content[at + removed :])
    try:
        tree = read_tree(str(path))
    except FormatError as error:
        assert str(path) in str(error)
    else:
        assert tree.walker
        assert pdf_in(tree, [1] * tree.width, 0) < max(tree.num_pdfs, 0)


def test_a_model_without_its_own_tree_is_told_what_to_do(sat):
    os.remove("sat/tree")
    with pytest.raises(KaldiVtsError, match=r"no file 'tree' beside it.*copy the tree"):
        tree_of(load_system("sat"))
    os.symlink("../model/tree", "sat/tree")
    with pytest.raises(KaldiVtsError, match=r"has \d+ pdfs, and the model has \d+; copy the tree"):
        tree_of(load_system("sat"))


def fixture_lexicon(**changes):
    """The entries of the lang directory, as a dictionary would give them."""
    numbers = {name: number for number, name in read_symbols(f"{LANG}/phones.txt").items()}
    entries = {}
    for word, _, *phones in map(str.split, Path(LANG, "phones/align_lexicon.txt").read_text().splitlines()):
        entries.setdefault(word, []).append(Pronunciation(tuple(numbers[phone] for phone in phones)))
    return dataclasses.replace(Lexicon("entries", entries, {}, 1, range(1, 11), "<unk>"), **changes)


def compiled(lexicon, words, scales=(1, 0.1), model=SAT):
    system = load_system(model)
    return GraphCompiler(system, tree_of(system), lexicon, AlignmentOptions(*scales)).plain(words.split())


@pytest.mark.parametrize("words", ["", "zero", "two zero unheard zero !SIL six"])
def test_entries_give_the_paths_of_the_lang_directory(words):
    for seed in range(3):
        likelihoods = random_likelihoods(load_system(SAT), seed)
        ours, theirs = (best(compiled(one, words), likelihoods) for one in (fixture_lexicon(), Lang(LANG)))
        np.testing.assert_array_equal(ours.alignment, theirs.alignment)
        assert ours.cost == pytest.approx(theirs.cost, abs=1e-3)


@pytest.mark.parametrize("pause", [False, True])
def test_each_probability_of_an_entry_is_paid_for(pause):
    system, plain = load_system(SAT), fixture_lexicon()
    entry = Pronunciation(plain.pronunciations["two"][0].phones, 0.3, 0.2, 1.7, 0.6)
    weighted = fixture_lexicon(
        pronunciations={"two": [entry]},
        initial_silence_probability=0.9,
        final_silence_factor=1.5,
        final_no_silence_factor=0.4,
    )
    likelihoods = np.zeros((30, system.gmm.num_pdfs), np.float32)
    likelihoods[:, system.silence_pdfs] = 50 if pause else -50
    likelihoods[10:20, system.silence_pdfs] = -50
    costs = [best(compiled(one, "two"), likelihoods).cost for one in (weighted, plain)]
    expected = 0.9 * 1.7 * 0.3 * 0.2 * 1.5 if pause else 0.1 * 0.6 * 0.3 * 0.8 * 0.4
    assert costs[0] - costs[1] == pytest.approx(-np.log(expected / 0.25), abs=1e-3)


def test_a_phone_that_the_model_lacks_is_named():
    with pytest.raises(KaldiVtsError, match=r"'entries' does not fit .* no phone 999; give"):
        compiled(fixture_lexicon(pronunciations={"x": [Pronunciation((999,))]}), "x")


@pytest.mark.parametrize(("width", "centre"), [(1, 0), (2, 1), (2, 0), (3, 1), (4, 1), (5, 2)])
def test_any_context_gives_the_paths_and_costs_of_compile_train_graphs(kaldi, sat, width, centre):
    """The tree asks about every place in the window, and the likelihoods are random, so any arc may be on the path."""
    phones = Path("sat_lang/phones/nonsilence.int").read_text().split() + [str(n) for n in range(1, 11)]
    pdfs = itertools.count()

    def node(places):
        if not places:
            return f"CE {next(pdfs)}"
        yes = " ".join(str(n) for n in range(len(phones) + 1) if (n // 4 + places[0]) % 2)
        return f"SE {places[0]} [ {yes} ] {{ {node(places[1:])} {node(places[1:])} }}"

    states = " ".join(node(list(range(width))) for _ in range(3))
    silence, noise = (f"TE -1 5 ( {' '.join(node([]) for _ in range(5))} )" for _ in range(2))
    os.mkdir("wide")
    Path("wide/tree").write_text(
        f"ContextDependency {width} {centre} ToPdf SE {centre} [ 1 2 3 4 5 6 7 8 9 10 ] "
        f"{{ SE {centre} [ 1 2 3 4 5 ] {{ {silence} {noise} }} TE -1 3 ( {states} ) }} EndContextDependency\n"
    )
    texts = {"a": "two zero <unk> eight one", "b": "zero", "c": ""}
    numbers = {word: str(number) for number, word in read_symbols("sat_lang/words.txt").items()}
    Path("ints").write_text("".join(f"{key} {' '.join(map(numbers.get, texts[key].split()))}\n" for key in texts))
    kaldi(
        "gmm-init-model-flat wide/tree sat_lang/topo wide/final.mdl; compile-train-graphs --transition-scale=0.7 "
        "--self-loop-scale=0.2 wide/tree wide/final.mdl sat_lang/L.fst ark:ints ark:fsts"
    )
    system = load_system("wide")
    for key, fst in load("ark:fsts", FST).items():
        graphs = compiled(Lang("sat_lang"), texts[key], (0.7, 0.2), "wide"), fst.graph(system.transitions.pdf_of)
        for seed in range(4):
            ours, theirs = (best(graph, random_likelihoods(system, seed)) for graph in graphs)
            np.testing.assert_array_equal(ours.alignment, theirs.alignment)
            assert ours.words == theirs.words
            assert ours.cost == pytest.approx(theirs.cost, abs=0.02)


@given(place=st.floats(0, 1), inserted=st.binary(max_size=4), removed=st.sampled_from([0, 4, 10**6]))
def test_a_stored_graph_is_read_back_and_a_damaged_one_is_refused(tmp_path_factory, place, inserted, removed):
    arcs = np.array([(0, 1, 2, 0.5, 1), (1, 3, 0, 0.25, 1), (1, 0, 0, 0, 2)], ARC)
    fst = Fst(0, np.array([np.inf, np.inf, 1.5], np.float32), arcs)
    content = b"key " + FST.dump(fst)
    path = tmp_path_factory.mktemp("fsts") / "fsts"
    path.write_bytes(content)
    np.testing.assert_equal(load(f"ark:{path}", FST), {"key": fst})
    at = int(place * len(content))
    path.write_bytes(content[:at] + inserted + content[at + removed :])
    try:
        for found in load(f"ark:{path}", FST).values():
            with damage_named(str(path)):
                assert found.graph().num_arcs == len(found.arcs)
    except FormatError as error:
        assert str(path) in str(error)
