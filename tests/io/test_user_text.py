"""Text files give the same result however they were saved."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import save

from kaldi_vts.errors import FormatError, KaldiVtsError, UsageError
from kaldi_vts.features.config import MfccConfig, read_mfcc_config
from kaldi_vts.io.mixes import read_mixes, read_taps
from kaldi_vts.io.objects import MATRIX
from kaldi_vts.io.tables import read_map, read_table, read_word_table
from kaldi_vts.io.text import read_symbols

FORMS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf16be_unmarked": lambda text: text.encode("utf-16-be"),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "blank_lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "comments": lambda text: ("# made by hand\n" + text).encode(),
    "trailing_space": lambda text: text.replace("\n", "  \n").encode(),
    "no_final_newline": lambda text: text.rstrip().encode(),
}


def matrices(rspecifier):
    return [(key, value.tolist()) for key, value in read_table(rspecifier, MATRIX)]


FILES = {
    "text": ("utt1 naïve 語\u00a0x\nutt2\n", read_word_table),
    "utt2spk": ("utt1 s1\nü2 s2\n", lambda name: read_map(f"ark:{name}")),
    "scp": ("utt1 x.ark:2\nü2 x.ark:2[0:0]\n", lambda name: matrices(f"scp:{name}")),
    "archive": ("utt1 [\n 1 2\n 3 4 ]\nü2 [ 5 6 ]\n", lambda name: matrices(f"ark:{name}")),
    "conf": ("--use-energy=false # as usual\n--num_mel_bins 30\n--htk-compat\n", read_mfcc_config),
    "words": ("<eps> 0\nnaïve 1\n#0 2\n", read_symbols),
    "mix": ("utt source noise snr offset gain\nu1 s1 rain 5 17 0.25\n", read_mixes),
    "taps": ("0.25\n-1e-3\n", lambda name: read_taps(name).tolist()),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", FILES)
def test_any_way_of_saving(here, kind, form):
    text, read = FILES[kind]
    save("ark:x.ark", {"k": np.eye(2)})
    (here / "clean").write_text(text, "utf-8")
    (here / "saved").write_bytes(FORMS[form](text))
    assert read("saved") == read("clean")
    assert read("clean")


def test_config_files_have_kaldis_defaults(here):
    (here / "conf").write_text(FILES["conf"][0])
    assert read_mfcc_config("conf") == MfccConfig(num_mel_bins=30, htk_compat=True)
    (here / "conf").write_text("--sample-frequency=8000")
    assert read_mfcc_config("conf").use_energy
    assert not read_mfcc_config("").use_energy


@pytest.mark.parametrize("line", ["--num-cepz=3", "--num-ceps=1,5", "num-ceps=3", "--num-ceps=99", "--dither=nan"])
def test_bad_config_names_its_file(here, line):
    (here / "my.conf").write_text(line)
    with pytest.raises(UsageError, match=r"my\.conf"):
        read_mfcc_config("my.conf")


def test_conflicting_keys_are_refused(here):
    (here / "utt2spk").write_text("a x\na y\n")
    with pytest.raises(FormatError, match=r"line 2.*key a"):
        read_map("utt2spk")


def test_other_encodings_pass_through_with_a_warning(here, cli):
    (here / "text").write_bytes("a naïve\n".encode("latin-1"))
    result = cli("score text text")
    assert "%WER 0.00" in result.out
    assert "not UTF-8" in result.log
    (here / "text").write_text("a one\u00a0word\n", "utf-8")
    assert "U+00A0" in cli("score text text").log


@given(
    lines=st.lists(
        st.tuples(
            st.sampled_from([b"one", b"#", b"#0", "naïve".encode(), b"\xef\xbb\xbfa", b"a\xc2\xa0b", b"\xe9", b"a\0"]),
            st.sampled_from([b" 7\n", b"\t12\n", b" 3\n", b" 4\r\n", b" x\n", b" 5"]),
        ),
        max_size=3,
    )
)
@settings(max_examples=200)
def test_a_symbol_table_read_at_once_is_the_same_as_line_by_line(here, caplog, lines):
    data, outcomes = b"".join(map(b"".join, lines)), []
    for ending in (b"", b"\n\n"):  # a blank line sends it the slow way
        Path("words").write_bytes(data + ending)
        caplog.clear()
        try:
            outcomes.append((read_symbols("words"), caplog.messages))
        except KaldiVtsError as error:
            outcomes.append(str(error))
    assert outcomes[0] == outcomes[1]
