"""score and report on decode directories, and on several test sets."""

import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaldi_vts.commands.program import run
from kaldi_vts.reporting._comparison import _without_set

KEYS = [f"u{number:02}" for number in range(20)]


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def lines(wrong, right="a b", error="a c", prefix=""):
    """Two words an utterance, and one error in each of the first `wrong`."""
    return "".join(f"{prefix}{key} {error if row < wrong else right}\n" for row, key in enumerate(KEYS))


def data(name, prefix=""):
    write(f"data/{name}/text", lines(0, prefix=prefix))
    write(f"data/{name}/utt2spk", "".join(f"{prefix}{key} s{row % 2}\n" for row, key in enumerate(KEYS)))


def scored(folder, layout, errors, **words):
    """As local/score.sh leaves a folder. `errors` is by weight and penalty."""
    for weights, count in errors.items():
        weight, _, penalty = weights.partition("_")
        write(f"{folder}/wer_{weights}", f"compute-wer\n%WER {count * 2.5:.2f} [ {count} / 40, 0 ins, 0 del ]\n")
        write(f"{folder}/{layout.format(weight=weight, penalty=penalty)}", lines(count, **words))


NEW = "scoring_kaldi/penalty_{penalty}/{weight}.txt"


@pytest.fixture(autouse=True)
def test_set(here):
    data("test")


def test_the_best_weights_or_those_given(cli):
    scored("decode", NEW, {"9_0.0": 8, "10_0.5": 4, "11_0.5": 6})
    write("decode/text", lines(10))
    result = cli("score data/test decode")
    assert result.out.startswith("%WER 10.00 ") and "wer_10_0.5" in result.log and "WARNING" not in result.log
    assert cli("score --weights=9 data/test decode").out.startswith("%WER 20.00 ")
    assert "--weights=10_0.5" in cli("score --weights=12 data/test decode", status=255).log


@pytest.mark.parametrize(("layout", "weights"), [("{weight}.{penalty}", "9_0.5"), ("{weight}", "9")])
def test_words_as_numbers(cli, layout, weights):
    scored("s5/exp/tri/decode", f"scoring/{layout}.tra", {weights: 4}, right="1 2 4", error="1 3")
    assert "words.txt was not found" in cli("score data/test s5/exp/tri/decode", status=255).log
    write("s5/lang/words.txt", "<eps> 0\na 1\nb 2\nc 3\n<UNK> 4\n")
    log = "# cat x.tra | utils/int2sym.pl -f 2- lang/words.txt | sed s:\\<UNK\\>::g | compute-wer\n"
    write(f"s5/exp/tri/decode/scoring/log/score.{weights.replace('_', '.')}.log", log)
    assert cli("score data/test s5/exp/tri/decode").out.startswith("%WER 10.00 ")


def test_the_recipes_filter_is_followed_only_if_all_share_it(cli):
    write("data/test/text", lines(0, right="a <NOISE> b"))
    scored("decode", NEW, {"9_0.0": 4})
    write("decode/scoring_kaldi/test_filt.txt", lines(0))
    write("ours/text", lines(4))
    assert cli("score data/test decode").out.startswith("%WER 10.00 ")
    assert cli("score data/test/text decode").out.startswith("%WER 40.00 ")
    result = cli("score --json data/test decode ours")
    assert [row["test"]["wer"] for row in json.loads(result.out)["systems"].values()] == [40, 40]
    assert "24 errors here and 4 in its wer_9_0.0" in result.log


def test_an_unscored_folder(cli):
    write("decode/lat.1.gz", "")
    assert "run steps/score_kaldi.sh" in cli("score data/test decode", status=255).log


@pytest.fixture
def three_sets():
    """Two have the same keys, and the name of one begins that of the other."""
    data("test_noisy")
    data("dev", "dev")
    for system, errors in (("stock", 10), ("vts", 2)):
        write(f"exp/decode_test_{system}/text", lines(errors))
        write(f"exp/decode_test_noisy_{system}/text", lines(2 * errors))
    write("exp/decode_dev_vts/text", lines(1, prefix="dev"))
    return "data/test_noisy data/dev " + " ".join(sorted(map(str, Path("exp").iterdir()), key=lambda n: "vts" in n))


def test_a_table_of_systems_by_sets(cli, three_sets):
    table = json.loads(cli(f"score --json data/test {three_sets}").out)
    assert table["sets"] == ["test", "test_noisy", "dev"] and table["baseline"] == "exp/decode_stock"
    assert {system: {name: cell["wer"] for name, cell in row.items()} for system, row in table["systems"].items()} == {
        "exp/decode_stock": {"test": 25, "test_noisy": 50},
        "exp/decode_vts": {"test": 5, "test_noisy": 10, "dev": 2.5},
    }
    alone = json.loads(cli("score --json --baseline=exp/decode_test_stock data/test exp/decode_test_vts").out)
    assert table["systems"]["exp/decode_vts"]["test"]["baseline"] == alone["baseline"]
    text = cli(f"score data/test {three_sets}").out.splitlines()
    assert text[1].split() == ["System", "test", "test_noisy", "dev"]
    assert text[4].split()[:2] == ["difference", "-20.0"]


def test_hypotheses_follow_their_set(cli):
    data("noisy")
    write("1", lines(2))
    write("2", lines(8))
    table = json.loads(cli("score --json --by=utt2spk data/test x=1 loud=data/noisy x=2").out)
    assert table["sets"] == ["test", "test/s0", "test/s1", "loud", "loud/s0", "loud/s1"]
    assert [cell["errors"] for cell in table["systems"]["x"].values()] == [2, 1, 1, 8, 4, 4]
    assert "may belong to test or noisy" in cli("score data/test data/noisy 1 2", status=1).log
    assert "no hypotheses for 'data/noisy'" in cli("score data/test 1 data/noisy", status=1).log
    assert "choose from 1, 2" in cli("score --baseline=3 data/test 1 2", status=1).log
    assert "-15.0" in cli("score --baseline=2 data/test 1 2").out


@pytest.mark.parametrize(
    ("path", "system"),
    [
        ("a/decode_dev", "a/decode"),
        ("dev/hyp", "hyp"),
        ("a/dev_vts.txt", "a/vts.txt"),
        ("a/dev", "a"),
        ("devs", "devs"),
    ],
)
def test_a_system_is_named_without_its_set(path, system):
    assert _without_set(path, "dev") == system


def test_the_report_has_the_table(cli, three_sets):
    cli(f"report data/test page.html {three_sets}")
    page = Path("page.html").read_text()
    assert "<tr><th>System</th><th>test</th><th>test_noisy</th><th>dev</th></tr>" in page
    assert "<td>  difference</td><td>-20.0 (" in page
    assert "an input" in cli(f"report data/test exp/decode_dev_vts/text {three_sets}", status=255).log


PIECES = st.lists(st.sampled_from([b"%WER 1 [ ", b"0", b"1", b" / ", b"u01 ", b"\n", b"words.txt", b"\0", b"\xff"]))


@given(wer=PIECES, numbers=PIECES, log=PIECES)
def test_a_damaged_decode_directory_gives_a_figure_or_a_message(wer, numbers, log):
    write("words.txt", "a 1\n")
    write("decode/scoring/log/score.9.log", "")
    Path("decode/wer_9").write_bytes(b"".join(wer) + b"%WER 1 [ 0 / 0")
    Path("decode/scoring/9.tra").write_bytes(b"".join(numbers))
    Path("decode/scoring/log/score.9.log").write_bytes(b"".join(log))
    assert run(["score", "data/test", "decode"]) in (0, 255)
