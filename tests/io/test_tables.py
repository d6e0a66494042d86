import gzip
import io
import os
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_allclose
from support import assert_same_tables, load, save

from kaldi_vts.errors import FormatError, KaldiVtsError, UsageError
from kaldi_vts.io.audio import AUDIO, Audio
from kaldi_vts.io.objects import COMPRESSED_MATRIX, INTEGERS, MATRIX, POSTERIOR, VECTOR, Posterior, write_object
from kaldi_vts.io.tables import KeyedTable
from kaldi_vts.io.writer import TableWriter

pytestmark = pytest.mark.usefixtures("here")

TABLE = {
    key: np.random.default_rng(n).normal(0, 9, (n, 3)).astype(np.float32)
    for key, n in (("a", 12), ("b", 1), ("ü語", 9))
}
MATRICES = arrays.arrays(
    np.float32, arrays.array_shapes(min_dims=2, max_dims=2, max_side=20), elements=st.floats(-1e4, 1e4, width=32)
)


@given(MATRICES, st.sampled_from(["ark", "ark,t"]))
def test_matrices_come_back_exactly(matrix, flags):
    save(f"{flags}:x.ark", {"k": matrix})
    assert_same_tables(load("ark:x.ark"), {"k": matrix})


@given(MATRICES)
def test_compressed_matrices_come_back_closely(matrix):
    save("ark:x.ark", {"k": matrix}, COMPRESSED_MATRIX)
    assert_allclose(load("ark:x.ark")["k"], matrix, atol=np.ptp(matrix) / 100 + 1e-3 * (1 + np.abs(matrix).max()))


@pytest.mark.parametrize("flags", ["ark", "ark,t"])
def test_integers_and_posteriors_come_back(flags):
    alignments = {"a": np.array([3, 1, 70000], np.int32), "empty": np.zeros(0, np.int32), "c": np.array([2], np.int32)}
    save(f"{flags}:x.ark", alignments, INTEGERS)
    assert_same_tables(load("ark:x.ark", INTEGERS), alignments)
    save(
        f"{flags}:x.ark",
        {"a": Posterior(4, np.array([0, 0, 2]), np.array([5, 6, 7]), np.array([0.25, 0.75, 1]))},
        POSTERIOR,
    )
    found = load("ark:x.ark", POSTERIOR)["a"]
    assert found.num_frames == 4
    assert np.column_stack([found.frames, found.ids, found.weights]).tolist() == [[0, 5, 0.25], [0, 6, 0.75], [2, 7, 1]]


@pytest.mark.parametrize(
    ("write", "read"),
    [
        ("ark,scp:x.ark,x.scp", "scp:x.scp"),
        ("ark,t,scp:with space.ark,x.scp", "scp,s,cs:x.scp"),
        ("ark,f:x.ark", "bg,o,t,ark,p:x.ark"),
        ("ark:| gzip -c > x.gz", "ark:gunzip -c x.gz |"),
        ("ark:| gzip -c > x.gz", "ark:x.gz"),
        ("ark,scp:x.ark,| cat > x.scp", "scp:cat x.scp |"),
    ],
)
def test_specifiers(write, read):
    save(write, TABLE)
    assert_same_tables(load(read), TABLE)


@pytest.mark.parametrize("specifier", ["x.ark", "ark,zz:x.ark", "ark,scp:x.ark"])
def test_bad_specifiers(specifier):
    with pytest.raises(UsageError, match=r"x\.ark"):
        load(specifier)
    with pytest.raises(UsageError, match=r"x\.ark"):
        save(specifier, TABLE)


def test_forms_mix_in_one_archive(here):
    save("ark,t:1", {"a": TABLE["a"]})
    save("ark:2", {"b": TABLE["b"].astype(float)})
    save("ark:3", {"ü語": TABLE["ü語"]}, COMPRESSED_MATRIX)
    assert_same_tables(load("ark:cat 1 2 3 |"), TABLE, atol=0.2)


def test_script_locations_and_inclusive_ranges(here, caplog):
    matrix = TABLE["a"]
    write_object("one.mat", MATRIX, matrix)
    save("ark:x.ark", TABLE)
    cases = {
        "one.mat": matrix,
        "cat one.mat |": matrix,
        "x.ark:2[3:5]": matrix[3:6],
        "x.ark:2[0:0,1:2]": matrix[:1, 1:],
        "one.mat[:,0:1]": matrix[:, :2],
        "x.ark:2[10:14]": matrix[10:],
    }
    (here / "x.scp").write_text("".join(f"k{n} {location}\n" for n, location in enumerate(cases)))
    assert_same_tables(load("scp:x.scp"), {f"k{n}": value for n, value in enumerate(cases.values())})
    assert "k5" in caplog.text
    for bad in ("[10:15]", "[5:3]", "[0:1,0:3]", "[-1:2]", "[]", "[0:1,0:1,0:1]"):
        (here / "x.scp").write_text(f"key one.mat{bad}")
        with pytest.raises(FormatError, match=r"x\.scp.*key.*range"):
            load("scp:x.scp")


def test_permissive_reading_skips_what_is_broken(here, caplog):
    save("ark,scp:x.ark,x.scp", TABLE)
    (here / "x.scp").write_text("gone missing.ark:3\n" + (here / "x.scp").read_text())
    with pytest.raises(FormatError, match=r"gone.*missing\.ark"):
        load("scp:x.scp")
    assert list(load("scp,p:x.scp")) == list(TABLE)
    os.truncate("x.ark", os.path.getsize("x.ark") - 5)
    assert list(load("ark,p:x.ark")) == ["a", "b"]
    assert "ü語" in caplog.text


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"utt [ 1 2\n 3 ]\n", "key utt: row 2 has 1"),
        (b"utt [ 1,5 2 ]\n", "key utt.*point for decimals"),
        (b"utt " + VECTOR.dump(np.ones(3)), "key utt.*vector"),
        (b"utt " + INTEGERS.dump(np.ones(3, np.int32)), "key utt.*alignments"),
        (b"utt \0BFM " + struct.pack("<bibi", 4, 0, 4, 13), "0 by 13"),
        (b"utt \0BFM " + struct.pack("<bibi", 4, 2**31 - 1, 4, 2**31 - 1), "limit"),
        (b"utt \0BCM " + struct.pack("<ffii", 0, 1, 2**30, 13), "limit"),
        (MATRIX.dump(np.ones((2, 2))), "single object"),
        (b"x" * 10000, "limit"),
    ],
    ids=range(9),
)
def test_errors_name_the_file_and_the_fault(here, data, message):
    (here / "x.ark").write_bytes(data)
    with pytest.raises(FormatError, match=r"x\.ark.*" + message):
        load("ark:x.ark")


@pytest.mark.parametrize("command", ["cat x.ark; exit 3", "head -c 30 x.ark; exit 3", "exit 3"])
def test_a_dead_producer_is_not_the_end_of_the_input(command):
    save("ark:x.ark", TABLE)
    with pytest.raises(FormatError, match="exit code 3"):
        load(f"ark:{command} |")
    with pytest.raises(FormatError, match="exit code 3"), KeyedTable(f"ark,s,cs:{command} |", MATRIX) as table:
        table.get("a")


def test_a_dead_consumer_is_an_error():
    with pytest.raises(FormatError, match="exit code 4"):
        save("ark:| exit 4", TABLE)


def test_damaged_gzip(here):
    save("ark:x.ark", TABLE)
    (here / "x.gz").write_bytes(gzip.compress((here / "x.ark").read_bytes())[:-6])
    with pytest.raises(FormatError, match="gzip"):
        load("ark:x.gz")


@pytest.mark.parametrize("rspecifier", ["ark:x.ark", "ark,s:x.ark", "ark,o:cat x.ark |", "scp:x.scp"])
def test_lookup_in_any_order(rspecifier):
    save("ark,scp:x.ark,x.scp", TABLE)
    with KeyedTable(rspecifier, MATRIX) as table:
        assert table.get("aa") is None
        for key in ("ü語", "a", "a", "b"):
            assert_allclose(table.get(key), TABLE[key])


def test_sorted_lookup_keeps_nothing_and_checks_the_order():
    save("ark:x.ark", TABLE)
    with KeyedTable("ark,s,cs:x.ark", MATRIX) as table:
        assert [table.get(key) is not None for key in ("B", "aa", "b", "ü語")] == [False, False, True, True]
        assert len(table._passed) == 0
        with pytest.raises(FormatError, match="LC_ALL=C"):
            table.get("a")
    save("ark:x.ark", {"a": TABLE["a"], "B": TABLE["b"]})
    with pytest.raises(FormatError, match="B comes after a"), KeyedTable("ark,s:x.ark", MATRIX) as table:
        table.get("B")


def test_failed_writing_leaves_nothing_that_looks_whole(here):
    (here / "old.ark").write_text("precious")
    for wspecifier in ("ark,scp:old.ark,new.scp", "ark:| cat > piped.ark"):
        with pytest.raises(KaldiVtsError, match="key"), TableWriter(wspecifier, MATRIX) as writer:
            writer.write("a", TABLE["a"])
            writer.write("b c", TABLE["b"])
    assert sorted(os.listdir()) == ["old.ark", "piped.ark"]
    assert (here / "old.ark").read_text() == "precious"
    with pytest.raises(FormatError, match="kaldi-vts-failed"):
        load("ark:piped.ark")


def test_writing_follows_a_link(here):
    os.mkdir("storage")
    os.symlink("storage/x.ark", "x.ark")
    save("ark:x.ark", TABLE)
    assert os.path.islink("x.ark")
    assert_same_tables(load("ark:storage/x.ark"), TABLE)


@pytest.mark.filterwarnings("ignore")
def test_archives_go_to_and_from_kaldi_io(monkeypatch):
    monkeypatch.setenv("PATH", os.environ["PATH"])  # its import edits PATH
    import kaldi_io

    table = {key: TABLE[key] for key in "ab"}
    for flags in ("ark,scp", "ark,scp,t"):
        save(f"{flags}:x.ark,x.scp", table)
        assert_same_tables(dict(kaldi_io.read_mat_ark("x.ark")), table)
        assert_same_tables(dict(kaldi_io.read_mat_scp("x.scp")), table)
    with open("y.ark", "wb") as file:
        kaldi_io.write_mat(file, table["a"], "a")
        kaldi_io.write_mat(file, table["b"].astype(float), "b")
    assert_same_tables(load("ark:y.ark"), table)
    with open("ali.ark", "wb") as file:
        kaldi_io.write_vec_int(file, np.array([4, 5], np.int32), "a")
    assert load("ark:ali.ark", INTEGERS)["a"].tolist() == [4, 5]


@pytest.mark.parametrize("claimed", [0, 100, 0x7FFFF000, 0xFFFFFFFF])
def test_piped_audio_is_read_to_its_end(here, claimed):
    samples = np.arange(-500, 500, dtype=np.float32)[:, None] * 30
    data = bytearray(AUDIO.dump(Audio(samples, 8000)))
    data[4:8], data[40:44] = struct.pack("<I", min(claimed + 36, 0xFFFFFFFF)), struct.pack("<I", claimed)
    (here / "x.wav").write_bytes(data)
    (here / "wav.scp").write_text("a cat x.wav |")
    assert_allclose(load("scp:wav.scp", AUDIO)["a"].samples, samples)


def test_audio_of_any_depth_is_on_the_16_bit_scale(here):
    import soundfile

    for subtype in ("PCM_24", "FLOAT"):
        data = io.BytesIO()
        soundfile.write(data, np.array([0.5, -0.25, 0]), 8000, subtype, format="WAV")
        (here / "x.ark").write_bytes(b"a " + data.getvalue() + b"b " + data.getvalue())
        assert [audio.samples.ravel().tolist() for audio in load("ark:x.ark", AUDIO).values()] == [
            [16384, -8192, 0]
        ] * 2
