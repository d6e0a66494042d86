"""TextGrids as Praat and other programs save them."""

import contextlib
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaldi_vts.errors import FormatError
from kaldi_vts.io._textgrid import Interval, Tier, read_textgrid, textgrid_text

TIERS = [
    Tier("Zoë", [Interval(0.00001, 1.5, 'she said "xmin = 3" ! item [2]:\n4'), Interval(2, 3, "ʃ 1")]),
    Tier('"b"', []),
]
LONG = textgrid_text(TIERS, 4, "long_textgrid")


def read(text, encoding="utf-8"):
    Path("a.TextGrid").write_bytes(text.encode(encoding))
    return read_textgrid("a.TextGrid")


@pytest.mark.parametrize("form", ["long_textgrid", "short_textgrid"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_both_forms_in_any_encoding(here, form, encoding):
    assert read(textgrid_text(TIERS, 4, form).replace("\n", "\r\n"), encoding) == TIERS


def test_points_comments_signs_and_decimal_commas(here):
    text = """File type = "ooTextFile short"\n"TextGrid"\n-1 2 ! 2 "tiers"\n<exists> 2
        "TextTier" "bell" -1 2 1 0.9 "ding"
        "IntervalTier" "a" -1 2 2  xmin=-1 xmax=1,5 text=" one "  1.5 2e0 " "
    """
    assert read(text) == [Tier("a", [Interval(-1, 1.5, "one")])]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG[:-60], "cut short"),
        (LONG.replace("size = 2", "size = 1"), "more tiers or intervals"),
        (LONG.replace("xmax = 1.5", "xmax = 1.5s"), r"line \d+: 1.5s is not a number"),
        (LONG.replace("size = 2", "size = 1e12"), "cut short"),
        (LONG.replace('"ʃ 1"', "ʃ 1"), "expected a string, but found 1"),
        ("ooBinaryFile\bTextGrid\0\0", "binary form"),
        ("one two", "not a TextGrid"),
    ],
)
def test_a_damaged_textgrid_is_refused_with_a_remedy(here, text, message):
    with pytest.raises(FormatError, match=f"'a.TextGrid'.*{message}.*Praat"):
        read(text)


def test_any_change_gives_tiers_or_a_message(here):
    @given(st.integers(0, len(LONG)), st.integers(0, 30), st.text('"![]=-.e19 \n\0', max_size=4))
    def check(place, length, new):
        with contextlib.suppress(FormatError):
            assert len(read(LONG[:place] + new + LONG[place + length :])) <= 2

    check()


@pytest.mark.skipif(not shutil.which("praat"), reason="needs Praat")
@pytest.mark.parametrize("form", ["long_textgrid", "short_textgrid"])
def test_praat_opens_ours_and_we_open_its(here, form):
    Path("ours.TextGrid").write_text(textgrid_text(TIERS, 4, form))
    Path("copy.praat").write_text(
        'Read from file: "ours.TextGrid"\nInsert point tier: 1, "bell"\nInsert point: 1, 0.5, "ding"\n'
        'Save as text file: "long.TextGrid"\nSave as short text file: "short.TextGrid"\n'
    )
    subprocess.run(["praat", "--no-pref-files", "--run", "copy.praat"], check=True)
    assert Path("long.TextGrid").read_bytes()[:2] in (b"\xfe\xff", b"\xff\xfe")
    assert read_textgrid("long.TextGrid") == read_textgrid("short.TextGrid") == TIERS
