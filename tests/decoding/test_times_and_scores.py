"""CTM files, bootstrap intervals, and graphs that belong to something else."""

import json
import shutil
from pathlib import Path

import kaldifst
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CONFIG, copy_model, load, make_data, save

from kaldi_vts.commands.demo import DATA
from kaldi_vts.decoding.word_times import split_phones
from kaldi_vts.io.tables import read_word_table
from kaldi_vts.models.system import load_system
from kaldi_vts.reporting.ctm import CtmLines
from kaldi_vts.reporting.error_rates import Errors

TRANSITIONS = load_system(str(DATA / "model")).transitions
PHONES = st.tuples(st.integers(1, 11), st.lists(st.integers(0, 2), min_size=8, max_size=8))  # with self-loops by state


def rows_of(name):
    return [line.split() for line in Path(name).read_text().splitlines()]


@pytest.fixture
def timed(digits):
    """A copy of the built-in system, which has word boundaries: each word is one phone."""
    copy_model("timed")
    return "--method=none timed timed/graph"


@pytest.fixture
def talk(timed):
    """The folder `talk`, whose four talkers take turns in one recording. Returns the segments in order of time."""
    keys = sorted(read_word_table("segments"), key=lambda key: key[::-1])
    segments = [(key, 5.0 * turn, 5.0 * turn + 4) for turn, key in enumerate(keys)]
    Path(make_data("talk", "clean.ark"), "segments").write_text(
        "".join(f"{key} speech {start} {end}\n" for key, start, end in sorted(segments))
    )
    return segments


def test_a_ctm_is_in_order_of_time(cli, timed, talk):
    cli(f"decode --write-ctm=ctm {timed} talk hyp")
    words = read_word_table("hyp")
    assert [row[4] for row in rows_of("ctm")] == [word for key, _, _ in talk for word in words[key]]


def test_sclite_gives_the_error_rate_of_the_text(cli, timed, talk, sclite):
    text = read_word_table("text")
    text[talk[3][0]].append("one")
    Path("text").write_text("".join(f"{key} {' '.join(words)}\n" for key, words in text.items()))
    side = {key: int("_m" in key) for key in text}
    Path("talk/segments").write_text("".join(f"{k} speech {a} {b} {side[k]}\n" for k, a, b in sorted(talk)))
    turns = sorted(talk, key=lambda segment: side[segment[0]])
    Path("stm").write_text("".join(f"speech {side[k] + 1} {k[:-2]} {a} {b} {' '.join(text[k])}\n" for k, a, b in turns))
    cli(f"decode --write-ctm=ctm {timed} talk hyp")
    expected = json.loads(cli("score --json text hyp").out)["wer"]
    assert expected > 0
    assert sclite("stm", "ctm") == pytest.approx(expected, abs=0.051)


@pytest.mark.parametrize(
    ("files", "sides", "expected"),
    [
        ("", (0, 1), ["call 1", "call 2"]),
        ("call sw1 A\n", (0, 1), ["sw1 A", "sw1 B"]),
        ("call sw1 1\n", (1, 0), ["sw1 2", "sw1 1"]),
        ("call sw1 left\n", (1, 1), ["sw1 left", "sw1 left"]),
    ],
)
def test_the_sides_of_a_call_are_apart(here, files, sides, expected):
    Path("segments").write_text(f"a call 0 1 {sides[0]}\nb call 0 1 {sides[1]}\n")
    Path("reco2file_and_channel").write_text(files)
    lines = CtmLines(".", 0.01)
    assert [lines(key, ["yes"], [(3, 9)]).decode() for key in "ab"] == [f"{x} 0.03 0.06 yes\n" for x in expected]


@pytest.mark.parametrize(("rate", "shift", "samples"), [(22050, 10, 220), (8000, 5, 40), (8000, 12.5, 100)])
def test_times_follow_the_true_frame_shift(cli, timed, rate, shift, samples):
    save("ark:long.ark", {"long": np.concatenate(list(load("ark:clean.ark").values()))})
    Path("other.conf").write_text(f"--sample-frequency={rate}\n--frame-shift={shift}\n--use-energy=false\n")
    cli(f"decode {CONFIG} --write-ctm=usual {timed} ark:long.ark hyp")
    cli(f"decode --mfcc-config=other.conf --write-ctm=other {timed} ark:long.ark hyp")
    usual, other = (np.array([row[2:4] for row in rows_of(name)], float).cumsum(axis=1) for name in ("usual", "other"))
    assert usual.max() > 60
    np.testing.assert_allclose(other, 100 * usual * samples / rate, rtol=0, atol=0.00051)


def test_the_data_directorys_own_config_gives_the_shift(cli, timed, here):
    Path(make_data("data", "clean.ark"), "conf/mfcc.conf").write_text("--sample-frequency=8000\n--frame-shift=20\n")
    cli(f"decode --write-ctm=slow {timed} data hyp")
    cli(f"decode {CONFIG} --write-ctm=usual {timed} data hyp")
    assert float(rows_of("slow")[0][3]) == 2 * float(rows_of("usual")[0][3])


@given(st.lists(PHONES, min_size=1, max_size=5), st.booleans())
def test_phones_are_split_whichever_side_the_self_loops_are_on(phones, reordered):
    """The built-in model's pdf p has the self-loop 2p + 1 and the exit 2p + 2."""
    if all(phone == 1 for phone, _ in phones):
        phones = [*phones, (2, [1] * 8)]  # a single state does not show the order
    path, starts = [], [0]
    for phone, stays in phones:
        pdfs = np.unique(TRANSITIONS.pdf_of[TRANSITIONS.phone_of == phone])
        for pdf, stay in zip(pdfs, stays, strict=False):
            state = [2 * pdf + 2] + [2 * pdf + 1] * (stay + (phone > 1 and pdf == pdfs[3]))
            path += state if reordered else state[::-1]
        starts.append(len(path))
    assert split_phones(TRANSITIONS, np.array(path)) == ([phone for phone, _ in phones], starts)


@given(st.integers(0, 10**6), st.integers(1, 40))
def test_the_bootstrap_is_the_plain_one(seed, size):
    rng = np.random.default_rng(seed)
    counts, units = rng.integers(1, 9, (size, 4)), rng.integers(15, size=size)
    members = [counts[units == unit].sum(axis=0) for unit in np.unique(units)]
    draws = np.array(members)[np.random.default_rng(0).integers(len(members), size=(10000, len(members)))].sum(axis=1)
    expected = np.percentile(100 * draws[:, :3].sum(axis=1) / draws[:, 3], [2.5, 97.5])
    assert Errors(counts, units).interval() == pytest.approx(expected)


def test_a_bootstrap_with_too_little_to_draw_from_warns(cli, digits):
    Path("one").write_text("talk a b c\n")
    Path("reco").write_text("".join(f"{key} speech\n" for key in read_word_table("text")))
    assert "too narrow" in cli("score --bootstrap one one").log
    assert "too narrow" in cli("score --baseline=one one one").log
    assert "values of 'reco'" in cli("score --bootstrap --resample-by=reco text text").log
    assert cli("score --bootstrap --by=utt2spk text text").log.count("4 group(s) of 'utt2spk'") == 1
    assert "WARNING" not in cli("score --bootstrap text text").log + cli("score one one").log
    Path("text").write_text("talk a b c\n")
    cli("report . page.html one")
    assert "too narrow" in Path("page.html").read_text()


def loop_of(sequences):
    """A loop with a path for each word, whose input labels are its sequence."""
    lines, states = [], 0
    for word, labels in enumerate(sequences, 1):
        places = [0, *range(states + 1, states + len(labels)), 0]
        states += len(labels) - 1
        lines += [f"{places[i]} {places[i + 1]} {label} {0 if i else word}" for i, label in enumerate(labels)]
    return kaldifst.compile("\n".join([*lines, "0\n"]))


OTHER_GRAPHS = {
    "G.fst": [[word] for word in range(1, 11)],
    "L.fst": [[word, 11 - word, word + 1] for word in range(1, 11)],
    "smaller.fst": [[2 * pdf + 2 for pdf in range(5 * word - 4, 5 * word + 1)] for word in range(1, 11)],
}


@pytest.mark.parametrize("name", OTHER_GRAPHS)
@pytest.mark.parametrize("threads", [1, 2])
def test_a_graph_that_is_not_the_models_is_refused(cli, digits, name, threads):
    loop_of(OTHER_GRAPHS[name]).write(f"{copy_model('other')}/graph/{name}")
    inputs = f"{CONFIG} --num-threads={threads} model other/graph/{name} ark:clean.ark"
    for command in (f"decode {inputs} hyp", f"align {inputs} text ark:hyp"):
        error = cli(command, status=255).log.splitlines()[-1]
        if name == "L.fst" and command.startswith("align"):  # it stands for a lang directory, which this is not
            assert "prepare_lang.sh" in error
        else:
            assert f"'other/graph/{name}' was not made for" in error
            assert "mkgraph.sh" in error
        assert not Path("hyp").exists()


def test_real_grammars_lexicons_and_other_graphs_are_refused(cli, bench, tmp_path):
    for name in ("data/lang/G.fst", "data/lang/L.fst", "exp/tri_lda/graph/HCLG.fst", "exp/tri_raw/graph/HCLG.fst"):
        shutil.copyfile(name, tmp_path / "HCLG.fst")
        shutil.copyfile("data/lang/words.txt", tmp_path / "words.txt")
        assert "was not made for" in cli(f"decode exp/tri_cmn {tmp_path} data/test_clean /dev/null", status=255).log


@pytest.mark.parametrize("threads", [1, 2])
def test_another_systems_words_are_refused_or_doubted(cli, digits, threads):
    save("ark:one.ark", {"one": load("ark:clean.ark")["synthetic_f3-0"]})
    decode = f"decode --method=none --num-threads={threads} model {copy_model('other')}/graph ark:one.ark hyp"
    words = Path("other/graph/words.txt")
    own = words.read_text()
    words.write_text(own.replace("nine 10\n", ""))
    assert "has no word 10" in cli(decode, status=255).log
    words.write_text(own.replace("nine", "#0"))
    assert "word 10 is '#0'" in cli(decode).log
    words.write_text(own + "".join(f"word{number} {number}\n" for number in range(11, 40)))
    assert "has 29 more" in cli(decode).log
    Path("other/graph/phones/align_lexicon.txt").write_text("<eps> <eps> sil\nzero zero z\none one o\n")
    Path("other/graph/phones/align_lexicon.int").write_text("0 0 1\n1 1 2\n2 2 3\n")
    words.write_text(own.replace("one", "un"))
    assert "word 2 is 'one'" in cli(decode).log
    words.write_text(own + "#0 11\n<s> 12\n</s> 13\n")
    assert "WARNING" not in cli(decode).log
