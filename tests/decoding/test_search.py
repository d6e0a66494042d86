"""The beam search against kaldi-decoder, and graphs in every form and state."""

import contextlib
import os
import shutil
import struct
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import kaldi_decoder
import kaldifst
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from support import CONFIG, DECODE, copy_model, load, make_data

from kaldi_vts._host import BeamSearch
from kaldi_vts.commands.demo import DATA
from kaldi_vts.decoding.decoder import Decoder, SearchOptions
from kaldi_vts.decoding.graph import inspect_graph
from kaldi_vts.decoding.search import Search, Task
from kaldi_vts.errors import KaldiVtsError, UtteranceError
from kaldi_vts.io.objects import INTEGERS
from kaldi_vts.io.tables import read_word_table
from kaldi_vts.models.system import load_system

pytestmark = pytest.mark.usefixtures("here")

DIGITS = (DATA / "model/graph/words.txt").read_text().split()[2::2]
PDF_OF = np.array([-1, 0, 0, 1, 2, 3, 3, 4], np.int32)


def random_graph(rng, states=12, epsilons=True):
    """Arcs without input lead onwards, so they make no loop."""
    lines = []
    for state in range(states):
        for _ in range(rng.integers(1, 25 if state % 5 == 0 else 4)):
            target = rng.integers(states)
            label = 0 if epsilons and target > state and rng.random() < 0.3 else rng.integers(1, len(PDF_OF))
            lines.append(f"{state} {target} {label} {rng.integers(4) * (rng.random() < 0.4)} {rng.uniform(-0.5, 3)}")
        lines += [f"{state} {rng.uniform(0, 2)}"] * (rng.random() < 0.3)
    fst = kaldifst.compile("\n".join(lines) + "\n", keep_state_numbering=True)
    fst.write("graph.fst")
    return fst


def as_const(aligned):
    """graph.fst as `fstconvert --fst_type=const` writes it, with or without --fst_align."""
    data, states, arcs = Path("graph.fst").read_bytes(), b"", b""
    at = data.index(b"standard") + 8
    _, _, properties, start, count, _ = struct.unpack_from("<iiQqqq", data, at)
    at += 40
    for _ in range(count):
        final, size = struct.unpack_from("<fq", data, at)
        states += struct.pack("<f4I", final, len(arcs) // 16, size, 0, 0)
        arcs, at = arcs + data[at + 12 : at + 12 + 16 * size], at + 12 + 16 * size
    data = data[:4] + b"\5\0\0\0const\10\0\0\0standard"
    data += struct.pack("<iiQqqq", 2 - aligned, 4 * aligned, properties, start, count, len(arcs) // 16)
    for part in (states, arcs):
        data += bytes(-len(data) % 16 * aligned) + part
    Path("const.fst").write_bytes(data)
    return "const.fst"


def search_of(path="graph.fst", beam=1e4, max_active=10**6):
    return Search(Task(path, "", PDF_OF, 0.5, beam, max_active))


def reference(fst, likelihoods, beam=1e4, max_active=10**6):
    decoder = kaldi_decoder.FasterDecoder(fst, kaldi_decoder.FasterDecoderOptions(beam, max_active, 20))
    decoder.decode(kaldi_decoder.DecodableCtc(np.ascontiguousarray(0.5 * likelihoods[:, PDF_OF[1:]])))
    _, alignment, words, weight = kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])
    return words, alignment, weight.value1 + weight.value2, decoder.reached_final()


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.integers(1, 40))
def test_a_wide_beam_finds_the_best_path(seed, frames):
    rng = np.random.default_rng(seed)
    fst, likelihoods = random_graph(rng), rng.normal(0, 3, (frames, 5)).astype(np.float32)
    try:
        found = search_of().decode(likelihoods)
    except UtteranceError:
        with pytest.raises(Exception):  # noqa: B017
            assert reference(fst, likelihoods)[1]
        return
    words, alignment, cost, final = reference(fst, likelihoods)
    assert found.cost == pytest.approx(cost, abs=1e-3)
    assert (found.final, sorted(found.words), sorted(found.alignment)) == (final, sorted(words), sorted(alignment))
    if final:
        assert search_of().align(likelihoods, found.words).cost == pytest.approx(found.cost, abs=1e-4)
    for aligned in (False, True):
        assert search_of(as_const(aligned)).decode(np.split(likelihoods, [3, 4])).cost == found.cost


def test_pruning_follows_kaldis():
    same = lost = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        fst, likelihoods = random_graph(rng, 300), rng.normal(0, 3, (60, 5)).astype(np.float32)
        cost = search_of(beam=3, max_active=30).decode(likelihoods).cost
        same += abs(cost - reference(fst, likelihoods, 3, 30)[2]) < 1e-3
        lost += cost > search_of().decode(likelihoods).cost + 1e-3
    assert lost > 30
    assert same > 40


def pruned_cost(fst, likelihoods, beam, most):
    """Kaldi's rules in plain Python, for a graph whose arcs all take a frame."""
    tokens = {fst.start: 0.0}
    for frame in likelihoods.astype(float):
        costs = [*sorted(tokens.values()), *[np.inf] * (most + 1)]
        limit = min(max(costs[0] + beam, costs[20]), costs[most])
        width, reached = beam if limit == costs[0] + beam else limit - costs[0] + 0.5, {}
        for state in (state for state, cost in tokens.items() if cost < limit):
            for arc in kaldifst.ArcIterator(fst, state):
                cost = tokens[state] + arc.weight.value - 0.5 * frame[PDF_OF[arc.ilabel]]
                reached[arc.nextstate] = min(cost, reached.get(arc.nextstate, np.inf))
        limit = min(reached.values()) + width
        tokens = {state: cost for state, cost in reached.items() if cost < limit}
    ended = min(cost + fst.final(state).value for state, cost in tokens.items())
    return ended if ended < np.inf else min(tokens.values())


@settings(max_examples=100)
@given(st.integers(0, 10**6), st.floats(0.5, 8), st.integers(21, 60))
def test_pruning_keeps_just_the_states_that_its_limits_allow(seed, beam, most):
    rng = np.random.default_rng(seed)
    fst, likelihoods = random_graph(rng, 200, epsilons=False), rng.normal(0, 3, (40, 5)).astype(np.float32)
    found = search_of(beam=beam, max_active=most).decode(likelihoods)
    assert found.cost == pytest.approx(pruned_cost(fst, likelihoods, beam, most), abs=1e-3)


def test_small_differences_still_count_after_a_vast_cost():
    rng = np.random.default_rng(2)
    random_graph(rng, 100)
    likelihoods = rng.normal(0, 3, (3000, 5)).round(1).astype(np.float32)
    near, far = (search_of().decode(likelihoods - np.float32(offset)) for offset in (0, 400))
    assert far.cost - 3000 * 200 == pytest.approx(near.cost, abs=0.05)
    assert far.words == near.words


def test_back_pointers_stay_bounded_and_threads_share_a_graph():
    rng = np.random.default_rng(1)
    fst, likelihoods = random_graph(rng, 300), rng.normal(0, 3, (8000, 5)).astype(np.float32)
    shared = search_of()
    search = BeamSearch(shared.graph)
    search.start(1e4, 10**6, 0)
    search.advance(likelihoods, 0.5)
    assert search.num_back_pointers < 400_000  # of some two million that were made
    assert search.best_path()[2] == pytest.approx(reference(fst, likelihoods)[2], rel=1e-4)
    with ThreadPoolExecutor(4) as pool:
        for path in pool.map(shared.decode, [likelihoods[:500]] * 8):
            assert_array_equal(path.alignment, shared.decode(likelihoods[:500]).alignment)


def sound_of(path, likelihoods):
    return -0.5 * likelihoods[np.arange(len(likelihoods)), PDF_OF[path.alignment]].sum(dtype=float)


@settings(max_examples=200)
@given(st.integers(0, 10**6), st.integers(1, 40))
def test_a_lattice_holds_every_path_near_the_best(seed, frames):
    rng = np.random.default_rng(seed)
    random_graph(rng, 30)
    search, before = search_of(), rng.normal(0, 3, (frames, 5)).astype(np.float32)
    try:
        first, lattice = search.decode_lattice(before)
    except UtteranceError:
        return
    assert (lattice is not None) == first.final
    for spread in (0, 0.7, 3) if lattice else ():
        after = before + rng.normal(0, spread, before.shape).astype(np.float32)
        best = search.decode(after)
        found = search.rescore(np.where(lattice.pdfs(slice(None), 5), after, 1e3), lattice)
        assert found.final and best.cost - 1e-3 < found.cost
        if best.cost - sound_of(best, after) + sound_of(best, before) < first.cost + 5.99:
            assert found.cost == pytest.approx(best.cost, abs=1e-3)


def test_a_long_lattice_is_pruned_as_it_grows_and_given_up_when_too_large():
    rng = np.random.default_rng(1)
    random_graph(rng, 300)
    search, likelihoods = search_of(), rng.normal(0, 3, (8000, 5)).astype(np.float32)
    path, lattice = search.decode_lattice(likelihoods)
    assert 8000 < lattice.graph.num_arcs < 2_000_000
    assert search.rescore(np.array_split(likelihoods, 3), lattice).cost == pytest.approx(path.cost, abs=1e-3)
    assert_array_equal(lattice.pdfs(slice(7000, 9000), 5), lattice.pdfs(slice(None), 5)[7000:])
    unpruned = BeamSearch(search.graph)
    unpruned.start(1e4, 10**6, 0, lattice_beam=1e4)
    unpruned.advance(likelihoods, 0.5)
    assert unpruned.best_path()[2] == path.cost and unpruned.lattice() is None


def test_a_pruned_search_keeps_its_own_path_in_its_lattice():
    lattices = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        random_graph(rng, 300)
        search, likelihoods = search_of(beam=3, max_active=30), rng.normal(0, 3, (60, 5)).astype(np.float32)
        path, lattice = search.decode_lattice(likelihoods)
        assert path.cost == search.decode(likelihoods).cost
        if lattice:
            lattices += 1
            assert search.rescore(likelihoods, lattice).cost == pytest.approx(path.cost, abs=1e-3)
    assert lattices > 30


@pytest.mark.parametrize("form", ["vector", "const", "aligned"])
@settings(max_examples=300)
@given(seed=st.integers(0, 10**6))
def test_a_damaged_graph_gives_a_path_or_a_clear_error(form, seed):
    rng = np.random.default_rng(seed)
    random_graph(rng, 6)
    data = bytearray(Path("graph.fst" if form == "vector" else as_const(form == "aligned")).read_bytes())
    for at in rng.integers(len(data) - 4, size=rng.integers(1, 4)):
        patches = [b"\xff\xff\xff\x7f", b"\xff" * 4, bytes(4), b"\0\0\x80\xff", b"\0\0\x80\x7f", b"\1", rng.bytes(1)]
        patch = patches[rng.integers(len(patches))]
        data[at : at + len(patch)] = patch
    Path("damaged.fst").write_bytes(data[: rng.integers(len(data))] if seed % 5 == 0 else data)
    likelihoods = rng.normal(0, 3, (20, 5))
    try:
        search = search_of("damaged.fst", 8, 21)
        with contextlib.suppress(UtteranceError):
            assert len(search.decode(likelihoods).alignment) == 20
            if lattice := search.decode_lattice(likelihoods)[1]:
                assert len(search.rescore(-likelihoods, lattice).alignment) == 20
            search.align(likelihoods, [1, 2])
    except KaldiVtsError as error:
        assert "damaged.fst" in str(error)


def test_an_endless_loop_is_an_error():
    kaldifst.compile("0 1 0 0 -1\n1 0 0 0 -1\n1 1 1 0\n1\n").write("graph.fst")
    with pytest.raises(KaldiVtsError, match="loop"):
        search_of().decode(np.zeros((3, 5)))


def test_the_named_graph_is_the_one_read(cli, digits):
    Path(copy_model("other"), "graph/HCLG.fst").rename("other/graph/HCLG2.fst")
    Path("other/graph/HCLG.fst").write_bytes(b"")
    cli(f"decode {CONFIG} model other/graph/HCLG2.fst ark:noisy.ark named")
    cli(f"{DECODE} ark:noisy.ark usual")
    assert Path("named").read_text() == Path("usual").read_text()
    Path("other/graph/HCLG.fst").rename("other/graph/HCLr.fst")
    Path("other/graph/HCLr.fst").write_bytes(
        (DATA / "model/graph/HCLG.fst").read_bytes().replace(b"\6\0\0\0vector", b"\20\0\0\0olabel_lookahead")
    )
    for graph in ("other/graph", "other/graph/HCLr.fst"):
        assert "look-ahead graph" in cli(f"decode model {graph} ark:noisy.ark hyp", status=255).log
    assert inspect_graph("other/graph/HCLG2.fst").max_output == 10


def test_boosted_silence_takes_more_frames_and_holds_no_more_blocks(digits):
    system = load_system("model")
    likelihoods = np.random.default_rng(0).normal(0, 3, (200, system.gmm.num_pdfs)).astype(np.float32)
    boost = np.float32(np.log(100) * np.isin(range(system.gmm.num_pdfs), system.silence_pdfs))
    plain, boosted = (Decoder("model/graph", system, SearchOptions(1, boost_silence=factor)) for factor in (1, 100))
    found = boosted("key", np.array_split(likelihoods, 7)).alignment
    assert_array_equal(found, plain("key", likelihoods + boost).alignment)
    assert not np.array_equal(found, plain("key", likelihoods).alignment)
    tracemalloc.start()
    boosted("key", (likelihoods for _ in range(100)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * likelihoods.nbytes


def test_a_partial_path_draws_a_warning(cli, digits):
    os.mkdir("long")
    shutil.copy("model/graph/words.txt", "long")
    kaldifst.compile("0 1 1 0\n1 1 1 0\n2\n").write("long/HCLG.fst")
    log = cli(f"decode {CONFIG} model long ark:noisy.ark hyp").log
    assert "WARNING (kaldi-vts decode) synthetic_f3-0 reached no final state" in log
    assert "WARNING" not in cli(f"{DECODE} ark:noisy.ark hyp").log


@pytest.fixture
def timed(digits):
    """The built-in graph with a lexicon, in which each word is one phone."""
    words = Path(copy_model("timed"), "graph/words.txt").read_text().split()[3::2]
    Path("timed/graph/phones/align_lexicon.int").write_text(
        "0 0 1\n" + "".join(f"{n} {n} {int(n) + 1}\n" for n in words)
    )
    Path("timed/graph/phones/word_boundary.int").unlink()
    return "timed timed/graph"


def test_word_times_are_those_of_the_phones(cli, timed):
    Path(copy_model("bare"), "graph/phones/word_boundary.int").unlink()
    assert "word_boundary.int" in cli("decode --write-ctm=ctm bare bare/graph ark:clean.ark hyp", status=255).log
    cli(f"decode --method=none --write-ctm=ctm --write-alignments=ark:paths {timed} ark:clean.ark hyp")
    rows, paths = [line.split() for line in Path("ctm").read_text().splitlines()], load("ark:paths", INTEGERS)
    assert [(row[0], row[4]) for row in rows] == [
        (k, word) for k, words in read_word_table("hyp").items() for word in words
    ]
    phone_of = load_system("model").transitions.phone_of
    for key, path in paths.items():
        said = np.ones(len(path), int)
        for _, _, start, duration, word in (row for row in rows if row[0] == key):
            first = round(100 * float(start))
            said[first : first + round(100 * float(duration))] = 2 + DIGITS.index(word)
        assert_array_equal(said, phone_of[path])
    Path("timed/graph/phones/word_boundary.int").write_text(
        "1 nonword\n" + "".join(f"{n} singleton\n" for n in range(2, 12))
    )
    Path(make_data("data", "clean.ark"), "reco2file_and_channel").write_text("speech talk A\n")
    cli(f"decode --method=none --write-ctm=placed {timed} data hyp")
    starts = {key: float(rest[1]) for key, rest in read_word_table("segments").items()}
    for row, placed in zip(rows, map(str.split, Path("placed").read_text().splitlines()), strict=True):
        assert placed[:2] + placed[3:] == ["talk", "A", *row[3:]]
        assert float(placed[2]) == pytest.approx(starts[row[0]] + float(row[2]), abs=0.011)


def test_both_lexicons_give_the_same_times_for_real_words(bench, cli, tmp_path):
    (tmp_path / "some.scp").write_text("".join(Path("data/test_clean/feats.scp").read_text().splitlines(True)[:12]))
    for name in ("word_boundary.int", "align_lexicon.int"):
        (tmp_path / name / "phones").mkdir(parents=True)
        shutil.copy(f"data/lang/phones/{name}", tmp_path / name / "phones")
        for file in ("HCLG.fst", "words.txt"):
            shutil.copy(f"exp/tri_raw/graph/{file}", tmp_path / name)
        inputs = f"exp/tri_raw {tmp_path}/{name} scp:{tmp_path}/some.scp"
        cli(f"decode --method=none --write-ctm={tmp_path}/{name}.ctm {inputs} /dev/null")
    found = (tmp_path / "word_boundary.int.ctm").read_text()
    assert found == (tmp_path / "align_lexicon.int.ctm").read_text()
    assert 0.2 < np.median([float(line.split()[3]) for line in found.splitlines()]) < 0.6


def test_progress_shows_the_time_left_on_a_terminal(cli, digits, monkeypatch):
    shown = []
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr("tqdm.tqdm", lambda items, total, **_: shown.append(total) or items)
    cli(f"decode model model/graph {make_data('data')} hyp")
    assert shown == [36]
