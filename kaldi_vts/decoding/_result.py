"""What the search found in one utterance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

from ..arrays import Array, Ints


@dataclass(frozen=True)
class Word:
    """`start` and `end` are in seconds. `confidence` is the estimated probability that the word is right."""

    text: str
    start: float
    end: float
    confidence: float | None = None
    speaker: str | None = None


@dataclass(frozen=True)
class Phone:
    """`text` is its name in phones.txt without the mark of its place in the word, or else its number.

    `start` and `end` are in seconds.
    """

    text: str
    start: float
    end: float


@dataclass(frozen=True, eq=False)
class Hypothesis:
    words: list[str]
    alignment: Ints  # transition-ids
    numbers: Sequence[int] = ()  # of the words
    silent: Array | None = None  # the frames of digital silence, if there are any


class Timing(Protocol):
    """Finds the words and phones in an alignment."""

    frame_shift: float  # in seconds

    def word_spans(self, path: Hypothesis) -> list[tuple[int, int]]:
        """Each word's first frame, and the one after its last."""

    def phones(self, path: Hypothesis) -> list[Phone]: ...


def seconds(frame: int, frame_shift: float) -> float:
    """To the microsecond, so that frame 7 prints as 0.07."""
    return round(frame * frame_shift, 6)


class Result:
    """The words of one utterance, with their times.

    >>> result = recogniser.recognise("seven.wav")
    >>> result.text
    'seven'
    >>> result.words[0].start, result.words[0].end
    (0.31, 0.78)

    Times are worked out when they are first asked for. Those of words need phones/word_boundary.int or
    phones/align_lexicon.int in the graph directory, where mkgraph.sh puts them, or else a phones.txt that marks each
    phone's place in its word. Without any of these they are rough estimates, and a warning says so.
    """

    def __init__(self, hypothesis: Hypothesis, timing: Timing) -> None:
        self.hypothesis = hypothesis
        self._timing = timing

    @property
    def text(self) -> str:
        """The words, with a space between them."""
        return " ".join(self.hypothesis.words)

    @property
    def alignment(self) -> Ints:
        """The transition-id of each frame."""
        return self.hypothesis.alignment

    @cached_property
    def words(self) -> list[Word]:
        shift = self._timing.frame_shift
        timed = zip(self.hypothesis.words, self._timing.word_spans(self.hypothesis), strict=True)
        return [Word(text, seconds(first, shift), seconds(end, shift)) for text, (first, end) in timed]

    @cached_property
    def phones(self) -> list[Phone]:
        """They cover the whole utterance, silence included."""
        return self._timing.phones(self.hypothesis)

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"{type(self).__name__}(text={self.text!r})"

    def __getstate__(self) -> dict[str, Any]:
        """A copy takes the times with it, and leaves the model behind."""
        state = {**self.__dict__, "words": self.words, "phones": self.phones}
        state.pop("_timing", None)
        return state
