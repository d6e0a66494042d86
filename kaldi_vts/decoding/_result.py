"""What the search found in one utterance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from ..arrays import Array, Ints
from ..errors import UsageError
from ._confidence import confidences
from ._word_lattice import Path, WordLattice

MOST_ALTERNATIVES = 10_000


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


class Alternative(NamedTuple):
    """One of the n best word sequences. `cost` is its graph cost plus its scaled acoustic cost, less the best one's."""

    text: str
    cost: float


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
    >>> [alternative.text for alternative in result.n_best(2)]
    ['seven', 'seven eight']

    `lattice` has the hypotheses that came close, as arrays. It is None for an alignment with a transcript.

    Times are worked out when they are first asked for. Those of words need phones/word_boundary.int or
    phones/align_lexicon.int in the graph directory, where mkgraph.sh puts them, or else a phones.txt that marks each
    phone's place in its word. Without any of these they are rough estimates, and a warning says so.
    """

    def __init__(
        self, hypothesis: Hypothesis, timing: Timing, lattice: WordLattice | None = None, path: Path | None = None
    ) -> None:
        self.hypothesis = hypothesis
        self.lattice = lattice
        self._timing = timing
        self._lattice_path = path  # the arcs that say the hypothesis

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
        """Each has its times and its confidence."""
        texts = self.hypothesis.words
        shift = self._timing.frame_shift
        trust: Sequence[float | None] = [None] * len(texts)
        if self.lattice and self._lattice_path:
            trust = confidences(self.lattice, self._lattice_path)
        rows = zip(texts, self._timing.word_spans(self.hypothesis), trust, strict=True)
        return [Word(text, seconds(first, shift), seconds(end, shift), own) for text, (first, end), own in rows]

    @cached_property
    def phones(self) -> list[Phone]:
        """They cover the whole utterance, silence included."""
        return self._timing.phones(self.hypothesis)

    def n_best(self, n: int = 10) -> list[Alternative]:
        """The `n` likeliest word sequences in the lattice, the best first. It may hold fewer."""
        if not (lattice := self.lattice):
            raise UsageError("this result has no lattice, so no alternatives; use Recogniser.recognise")
        if not 1 <= n <= MOST_ALTERNATIVES:
            raise UsageError(f"n_best({n}) is out of range; ask for 1 to {MOST_ALTERNATIVES} alternatives")
        costs: dict[str, float] = {}  # a lattice that was joined from pieces may have a text twice
        for path in lattice.costed().best_paths(n):
            text = " ".join(lattice.symbols[number] for number in lattice.numbers(path))
            costs.setdefault(text, float(lattice.total_costs[path].sum()))
        least = min(costs.values())
        return [Alternative(text, round(cost - least, 4)) for text, cost in costs.items()]

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"{type(self).__name__}(text={self.text!r})"

    def __getstate__(self) -> dict[str, Any]:
        """A copy takes the times with it, and leaves the model behind."""
        state = {**self.__dict__, "words": self.words, "phones": self.phones}
        state.pop("_timing", None)
        return state
