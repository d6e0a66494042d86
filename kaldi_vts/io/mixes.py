"""The text files of add-noise: a mix.tsv, and a channel filter."""

import csv
import math
import re
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import FormatError
from .text import is_comment, read_lines, to_bytes

NO_NOISE = "-"
COLUMNS = ("utt", "source", "noise", "snr", "offset", "gain")
_NEEDED = ("utt", "source", "noise", "offset", "gain")


@dataclass(frozen=True)
class Mix:
    """An utterance is its `source` plus `gain` times `noise` from sample `offset`. `snr` is only a record."""

    source: str
    noise: str = NO_NOISE
    snr: str = NO_NOISE
    offset: int = 0
    gain: float = 0.0


def _cells(line: str, separator: str) -> list[str]:
    cells = line.split() if separator == " " else next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def read_mixes(name: str) -> dict[str, Mix]:
    """The header names the columns, in any order, and shows the separator."""
    header: list[str] = []
    mixes: dict[str, Mix] = {}
    for place, line in read_lines(name):
        if is_comment(line):
            continue
        try:
            if not header:
                separator = next((mark for mark in "\t,;" if mark in line), " ")
                names = [cell.lower() for cell in _cells(line, separator)]
                header = names if set(_NEEDED) <= set(names) else []
            elif any(cells := _cells(line, separator)):
                row = dict(zip(header, cells, strict=False))
                offset, gain = float(row["offset"]), float(row["gain"])
                mix = Mix(row["source"], row["noise"], row.get("snr", NO_NOISE), int(offset), gain)
                if (
                    not (mix.source and mix.noise)
                    or mix.offset != offset
                    or not 0 <= offset < 2**40
                    or not math.isfinite(gain)
                    or any(cells[len(header) :])
                ):
                    raise ValueError
                if mixes.setdefault(row["utt"], mix) != mix:
                    raise FormatError(f"{place}: the utterance {row['utt']} comes twice; remove one")
        except (KeyError, ValueError, OverflowError, csv.Error):
            raise FormatError(
                f"{place}: '{line[:120]}' does not fit the header; the offset is a whole number of samples, "
                "and the gain a number with a point for decimals"
            ) from None
    if not header:
        raise FormatError(f"'{name}' has no header; its first line must name the columns {', '.join(_NEEDED)}")
    return mixes


def encode_mixes(mixes: dict[str, Mix]) -> bytes:
    rows = [COLUMNS, *((key, m.source, m.noise, m.snr, str(m.offset), repr(m.gain)) for key, m in mixes.items())]
    quoted = [
        ['"' + cell.replace('"', '""') + '"' if re.search(r'^"|\t', cell) else cell for cell in row] for row in rows
    ]
    return to_bytes("".join("\t".join(row) + "\n" for row in quoted))


def read_taps(name: str) -> Array:
    """An impulse response: numbers between spaces or line ends, with or without Kaldi's brackets."""
    taps = []
    for place, line in read_lines(name):
        try:
            taps += [float(word) for word in re.sub(r"#.*|[\[\]]", " ", line).split()]
        except ValueError:
            raise FormatError(f"{place}: '{line[:80]}' is not filter taps; write numbers such as 0.25") from None
    if not taps or not np.isfinite(taps).all():
        raise FormatError(f"'{name}' needs at least one filter tap, and only finite ones")
    return np.array(taps)
