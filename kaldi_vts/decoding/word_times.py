"""When each word of a best path was said."""

import itertools
import os
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Ints
from ..errors import FormatError, KaldiVtsError
from ..io.text import fields, is_comment, read_lines
from ..models.transitions import TransitionModel

Span = tuple[int, int]  # the first frame, and the one after the last


class Phones(NamedTuple):
    ids: list[int]
    starts: list[int]  # and the end of the last


def split_phones(transitions: TransitionModel, alignment: Ints) -> Phones:
    """A phone ends with the arc that leaves it, and any self-loops that the graph puts after that."""
    moves = np.flatnonzero(~transitions.is_self_loop[alignment])
    exits = np.flatnonzero(transitions.ends_phone[alignment[moves]])
    reordered = transitions.is_reordered(alignment)
    ends = np.append(moves, len(alignment))[exits + 1] if reordered else moves[exits] + 1
    starts = np.unique([0, *ends, len(alignment)])
    return Phones(transitions.phone_of[alignment[starts[:-1]]].tolist(), starts.tolist())


def _numbers(path: str, width: int) -> list[list[str]]:
    rows = []
    for place, line in read_lines(path):
        if not is_comment(line):
            rows.append(row := fields(line))
            if len(row) < width or not all(word.isdecimal() for word in (row if width > 2 else row[:1])):
                raise FormatError(f"{place}: '{line[:80]}' is not as prepare_lang.sh writes it; copy the file again")
    return rows


def _without_silent_ends(spans: list[Span], silent: Array | None) -> list[Span]:
    if silent is None:
        return spans
    sounding = [first + np.flatnonzero(~silent[first:last]) for first, last in spans]
    return [(int(own[0]), int(own[-1]) + 1) if len(own) else span for own, span in zip(sounding, spans, strict=True)]


def _lexicon_files(graph_dir: str) -> list[str]:
    """Either of these tells where words begin and end."""
    return [os.path.join(graph_dir, "phones", f"{name}.int") for name in ("word_boundary", "align_lexicon")]


class WordTimer:
    """A graph's word labels do not lie where the words begin, so the phones are told apart by its lexicon.

    `places`, such as "begin" by phone number, serve where the directory has no lexicon.
    """

    def __init__(self, graph_dir: str, transitions: TransitionModel, *, places: dict[int, str] | None = None) -> None:
        self._transitions = transitions
        boundaries, lexicon = _lexicon_files(graph_dir)
        self._places = {int(row[0]): row[1] for row in _numbers(boundaries, 2)} if os.path.isfile(boundaries) else {}
        self._lexicon: dict[int, list[list[int]]] = {}
        for row in _numbers(lexicon, 3) if os.path.isfile(lexicon) and not self._places else ():
            self._lexicon.setdefault(int(row[0]), []).append(list(map(int, row[2:])))
        if not (self._places or self._lexicon):
            self._places = places or {}
        if not (self._places or self._lexicon):
            raise KaldiVtsError(f"word times need '{boundaries}' or align_lexicon.int; copy one from lang/phones")

    def _by_boundaries(self, phones: list[int]) -> list[Span]:
        spans: list[Span] = []
        for index, place in enumerate(map(self._places.get, phones)):
            if place in ("begin", "singleton"):
                spans.append((index, index + 1))
            elif place in ("internal", "end") and spans:
                spans[-1] = spans[-1][0], index + 1
        return spans

    def _by_lexicon(self, phones: list[int], words: list[int]) -> list[Span]:
        """The parse that gets furthest. Word 0 is optional silence."""
        reached: list[dict[int, Span | None]] = [{0: None}]  # for each number of words: where they may end, and how
        for word in words:
            ends: dict[int, Span | None] = {}
            for end in reached[-1]:
                for gap in [[], *self._lexicon.get(0, ())]:
                    for sound in self._lexicon.get(word, ()):
                        if phones[end : end + len(gap + sound)] == gap + sound:
                            ends.setdefault(end + len(gap + sound), (end, end + len(gap)))
            if not ends:
                break
            reached.append(ends)
        spans, end = [], max(reached[-1])
        for ends in reversed(reached):
            if step := ends[end]:
                spans.append((step[1], end))
                end = step[0]
        return spans[::-1]

    def __call__(self, words: list[int], alignment: Ints, silent: Array | None = None) -> list[Span]:
        """Words that a partial path has not finished share what is left of it. `silent` frames are trimmed off."""
        phones = split_phones(self._transitions, alignment)
        found = self._by_boundaries(phones.ids) if self._places else self._by_lexicon(phones.ids, words)
        spans = [(phones.starts[first], phones.starts[last]) for first, last in found[: len(words)]]
        rest = (
            np.linspace(spans[-1][1] if spans else 0, len(alignment), len(words) - len(spans) + 1).astype(int).tolist()
        )
        spans += itertools.pairwise(rest)
        return _without_silent_ends(spans, silent)
