"""The table of the places where transcripts and speech may disagree, worst first."""

import collections
import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from ...io.streams import write_file
from ...io.text import to_bytes
from ...log import logger
from .._transcripts import _some
from .lexicon import Lang, Lexicon
from .result import AlignedResult, Doubt

_FORMULA_MARKS = "=+-@"


class _Row(NamedTuple):
    score: float
    utterance_score: float
    utterance: str
    start: float
    end: float
    kind: str
    text: str


def _passages_joined(doubts: Iterable[Doubt]) -> Iterator[Doubt]:
    """Words that follow each other, and none of which was said, make one doubt."""
    passage: list[Doubt] = []
    for doubt in [*doubts, None]:
        goes_on = doubt and doubt.kind == "not-said" and passage and doubt.position == passage[-1].position + 1
        if passage and not goes_on:
            yield replace(passage[0], text=" ".join(word.text for word in passage))
            passage = []
        if doubt and doubt.kind == "not-said":
            passage.append(doubt)
        elif doubt:
            yield doubt


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    return f"'{cell}" if cell.startswith(tuple(_FORMULA_MARKS)) else cell


class DoubtTable:
    def __init__(self) -> None:
        self._rows: list[_Row] = []

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, key: str, result: AlignedResult, offset: float = 0.0) -> None:
        """`offset`, in seconds, is added to the times."""
        for doubt in _passages_joined(result.doubts):
            times = offset + doubt.start, offset + doubt.end
            self._rows.append(_Row(doubt.score, result.score, key, *times, doubt.kind, doubt.text))

    def to_bytes(self) -> bytes:
        """With a header, and tabs between the columns."""
        text = io.StringIO()
        table = csv.writer(text, delimiter="\t", lineterminator="\n")
        table.writerow(_Row._fields)
        for row in sorted(self._rows):
            scores = f"{row.score:.3f}", f"{row.utterance_score:.3f}"
            times = f"{row.start:.3f}", f"{row.end:.3f}"
            table.writerow([*scores, _as_text(row.utterance), *times, row.kind, _as_text(row.text)])
        return to_bytes(text.getvalue())

    def write(self, name: str) -> None:
        write_file(name, self.to_bytes())


class DoubtSummary:
    """What the log says at the end, so that no fault of a transcript goes unmentioned."""

    def __init__(self) -> None:
        self._unknown_words: collections.Counter[str] = collections.Counter()
        self._with_unknown_words = 0
        self._doubtful: list[tuple[float, str]] = []  # scores and keys

    def add(self, key: str, result: AlignedResult) -> None:
        unknown = [doubt.text for doubt in result.doubts if doubt.kind == "unknown"]
        self._unknown_words.update(unknown)
        self._with_unknown_words += bool(unknown)
        if len(unknown) < len(result.doubts):
            self._doubtful.append((result.score, key))

    def warn(self, lexicon: Lang | Lexicon, where: str) -> None:
        """`where` says how to see more."""
        if counts := self._unknown_words:
            words = sorted(counts, key=lambda word: (-counts[word], word))
            stand_in = f"'{lexicon.unknown_word}'" if lexicon.unknown_word else "any speech"
            logger.warning(
                f"{self._with_unknown_words} utterance(s) have {len(words)} word(s) that '{lexicon.name}' lacks, "
                f"which were aligned as {stand_in}: {_some(words)}; add them to it, or spell them as it does"
            )
        if self._doubtful:
            keys = _some([key for _, key in sorted(self._doubtful)])
            logger.warning(
                f"{len(self._doubtful)} utterance(s) may not match their transcripts, worst first: {keys}; {where}"
            )
