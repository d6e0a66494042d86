"""Praat's TextGrids, in the long and the short text form.

praatio writes them. It does not read them here, because it takes a file that was cut short for a whole one, drops the
sign of a time, and is misled by a label that looks like the file's own syntax.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

from ..errors import FormatError
from ._prose import read_prose
from .streams import open_file

# Both forms are the same row of values: strings in quotes, and numbers that stand alone. The long form puts names
# between them, such as `xmin =` and `intervals [3]:`, which Praat skips as it does a comment after `!`.
_TOKEN = re.compile(r'"(?P<string>[^"]*(?:""[^"]*)*)"|![^\n]*|\[[ \d]*\]|(?P<number>[-+.\d][^\s"!]*)|[^\s"!=]+|"')


class Interval(NamedTuple):
    start: float  # seconds
    end: float
    text: str


@dataclass(frozen=True)
class Tier:
    name: str
    intervals: Sequence[Interval]  # in order of time, without the empty ones


class _Values:
    """Hands out a file's values in turn."""

    def __init__(self, path: str, text: str) -> None:
        self._path = path
        self._text = text
        self._tokens = (token for token in _TOKEN.finditer(text) if token.lastgroup or token[0] == '"')
        self._place = 0

    def fail(self, problem: str) -> NoReturn:
        line = self._text.count("\n", 0, self._place) + 1
        raise FormatError(f"'{self._path}', line {line}: {problem}; open it in Praat, and save it as a text file")

    def _next(self, kind: str) -> str:
        token = next(self._tokens, None)
        if token is None:
            self._place = len(self._text)
            self.fail("the TextGrid was cut short")
        self._place = token.start()
        if token.lastgroup != kind:
            self.fail(f"expected a {kind}, but found {token[0][:40]}")
        return token[kind]

    def string(self) -> str:
        return self._next("string").replace('""', '"')

    def number(self) -> float:
        text = self._next("number")
        try:
            value = float(text.replace(",", "."))  # scripts write decimal commas in some locales
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            self.fail(f"{text[:40]} is not a number")
        return value

    def count(self) -> int:
        value = self.number()
        if value < 0 or not value.is_integer():
            self.fail(f"{value:g} is not a number of tiers or intervals")
        return int(value)

    def require_end(self) -> None:
        if token := next(self._tokens, None):
            self._place = token.start()
            self.fail("there are more tiers or intervals than the TextGrid says")


def _read_tier(values: _Values) -> Tier | None:
    """None for a tier of points."""
    kind = values.string()
    if kind not in ("IntervalTier", "TextTier"):
        values.fail(f"'{kind[:40]}' is not a kind of tier")
    name = values.string().strip()
    values.number()
    values.number()
    intervals = []
    for _ in range(values.count()):
        start = values.number()
        end = values.number() if kind == "IntervalTier" else start
        if text := values.string().strip():
            intervals.append(Interval(start, end, text))
    return Tier(name, sorted(intervals)) if kind == "IntervalTier" else None


def read_textgrid(path: str) -> list[Tier]:
    """Its tiers of intervals. Tiers of points are left out."""
    with open_file(path) as file:
        if file.read(12) == b"ooBinaryFile":
            raise FormatError(f"'{path}' is in Praat's binary form; open it in Praat, and save it as a text file")
    text = read_prose(path)
    header = re.search(r'"ooTextFile(?: short)?"[^"]*"TextGrid"', text[:1000])
    if not header:
        raise FormatError(f"'{path}' is not a TextGrid in text form; save it from Praat with 'Save as text file'")
    values = _Values(path, text)
    values.string()
    values.string()
    values.number()
    values.number()
    if "<absent>" in text[:1000] and "<exists>" not in text[:1000]:
        return []
    tiers = [_read_tier(values) for _ in range(values.count())]
    values.require_end()
    return [tier for tier in tiers if tier]


def textgrid_text(tiers: Sequence[Tier], duration: float, form: str) -> str:
    """`form` is long_textgrid or short_textgrid. Intervals lie within `duration` seconds, and do not overlap."""
    from praatio.utilities.textgrid_io import getTextgridAsStr

    span = {"xmin": 0, "xmax": float(duration)}
    rows = []
    for tier in tiers:
        entries = [(float(start), float(end), text) for start, end, text in tier.intervals]  # it writes their repr
        rows.append({"class": "IntervalTier", "name": tier.name, **span, "entries": entries})
    return str(getTextgridAsStr({**span, "tiers": rows}, form, includeBlankSpaces=True, minimumIntervalLength=None))
