"""From the alignment of an utterance to the intervals that are shown for it."""

import bisect
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from ...decoding._alignment.normalisation import Token
from ...decoding._alignment.result import AlignedResult
from ...decoding._result import Phone, Word

Timed = TypeVar("Timed", Word, Phone)

_LAST_FRAME = 0.03  # seconds at the end of an utterance in which no frame may start


def written_words(result: AlignedResult, tokens: Sequence[Token]) -> list[Word]:
    """A clitic is joined to its word again, unless a pause parts them. The whole has the lower of their scores."""
    words: list[Word] = []
    last_position = None
    for position, word in zip(result.positions, result.words, strict=True):
        if tokens[position].attached and last_position == position - 1 and words[-1].end == word.start:
            before = words.pop()
            score = min(before.confidence or 0.0, word.confidence or 0.0)
            word = Word(before.text + word.text, before.start, word.end, score)
        words.append(word)
        last_position = position
    return words


def phones_within(words: Sequence[Word], phones: Sequence[Phone]) -> list[Phone]:
    """That leaves out pauses, and speech that the transcript lacks."""
    starts = [word.start for word in words]
    owners = (bisect.bisect_right(starts, phone.start) - 1 for phone in phones)
    return [phone for phone, owner in zip(phones, owners, strict=True) if owner >= 0 and phone.start < words[owner].end]


def in_recording(items: Sequence[Timed], start: float, end: float) -> list[Timed]:
    """The words or phones of an utterance that lasts from `start` to `end` seconds of its recording.

    Frames stop short of the end of the audio, so an item that reaches the last frame is drawn out to the end.
    """
    placed = [replace(x, start=round(start + x.start, 6), end=min(round(start + x.end, 6), end)) for x in items]
    if placed and end - placed[-1].end < _LAST_FRAME:
        placed[-1] = replace(placed[-1], end=end)
    return [item for item in placed if item.start < item.end]
