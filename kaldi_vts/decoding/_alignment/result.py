"""An alignment as its user sees it: words and phones with their times, scores, and what is doubtful."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ...models.transitions import TransitionModel
from .._result import Hypothesis, Phone, Result, Word, seconds
from .._word_lattice import WordLattice
from ..word_times import split_phones
from .graphs import UNTRANSCRIBED, WORD
from .paths import AlignedPath, Stretch


@dataclass(frozen=True)
class Doubt:
    """A place where the transcript and the speech may disagree. Times are in seconds, and `score` is from 0 to 1.

    `kind` is one of these:
    not-said         a word of the transcript that was not found; it has no duration
    not-transcribed  speech that the transcript lacks; it has no text
    unknown          a word that the lexicon lacks
    poor-fit         a word that does not sound like what is there

    `position` counts the transcript's words from 0. For speech that it lacks, it is that of the next word.
    """

    kind: str
    text: str
    start: float
    end: float
    score: float
    position: int


@dataclass(frozen=True)
class ScoreTuning:
    """A word's score is a logistic function of its fit. Tuned on libri's dev sets, with one word in twelve replaced."""

    offset: float = 3.0
    slope: float = 0.17  # on the sum of its frames' fits, in nats, over the root of their number
    replaced: float = 0.04  # the score of a word in whose place a filler fits better
    unknown: float = 0.5  # of a word that the lexicon lacks, whose sounds cannot be checked
    doubtful: float = 0.5  # below which a word is listed as doubtful


_TUNING = ScoreTuning()


def word_score(path: AlignedPath, word: Stretch) -> float:
    if path.unknown[word.position]:
        return _TUNING.unknown
    if word.kind != WORD:
        return _TUNING.replaced
    fit = float(path.fits[word.first : word.end].sum()) / math.sqrt(max(word.end - word.first, 1))
    return (1 + math.tanh((_TUNING.offset + _TUNING.slope * fit) / 2)) / 2


@dataclass(eq=False)
class PhoneTiming:
    """A `Timing` for results that know where their words are. `frame_shift` is in seconds."""

    transitions: TransitionModel
    phone_names: Mapping[int, str]
    frame_shift: float
    spans: Sequence[tuple[int, int]] = ()  # of one result's words

    def word_spans(self, path: Hypothesis) -> list[tuple[int, int]]:
        return list(self.spans)

    def phones(self, path: Hypothesis) -> list[Phone]:
        ids, starts = split_phones(self.transitions, path.alignment)
        times = [seconds(frame, self.frame_shift) for frame in starts]
        return [Phone(self.phone_names.get(id_, str(id_)), times[at], times[at + 1]) for at, id_ in enumerate(ids)]


class AlignedResult(Result):
    """The words of a transcript that were found in the speech, each with its score as its `confidence`.

    `positions` has the place of each in the transcript, counted from 0. The words that were not found are among the
    `doubts`, and `score`, from 0 to 1, sums the utterance up.
    """

    def __init__(
        self,
        path: AlignedPath,
        transcript: Sequence[str],
        timing: PhoneTiming,
        lattice: WordLattice | None = None,
        speakers: Sequence[str | None] = (),
    ) -> None:
        self._path = path
        self._transcript = transcript
        self._frame_shift = timing.frame_shift
        self._found = [stretch for stretch in path.stretches if stretch.kind != UNTRANSCRIBED]
        self._speakers = speakers or [None] * len(self._found)
        self.positions = [stretch.position for stretch in self._found]
        timing = replace(timing, spans=[(stretch.first, stretch.end) for stretch in self._found])
        super().__init__(Hypothesis([transcript[at] for at in self.positions], path.alignment), timing, lattice)

    def _times(self, stretch: Stretch) -> tuple[float, float]:
        return seconds(stretch.first, self._frame_shift), seconds(stretch.end, self._frame_shift)

    @cached_property
    def words(self) -> list[Word]:
        """Each has its times and its score."""
        return [
            Word(self._transcript[one.position], *self._times(one), word_score(self._path, one), speaker)
            for one, speaker in zip(self._found, self._speakers, strict=True)
        ]

    @cached_property
    def doubts(self) -> list[Doubt]:
        """In the order of time."""
        doubts = []
        expected = 0
        last_end = 0.0

        def not_said(until: int) -> list[Doubt]:
            return [
                Doubt("not-said", self._transcript[at], last_end, last_end, 0.0, at) for at in range(expected, until)
            ]

        for stretch in self._path.stretches:
            kind, position = stretch[:2]
            doubts += not_said(position)
            start, last_end = self._times(stretch)
            if kind == UNTRANSCRIBED:
                doubts.append(Doubt("not-transcribed", "", start, last_end, 0.0, position))
                expected = position
                continue
            expected = position + 1
            score = word_score(self._path, stretch)
            unknown = self._path.unknown[position]
            if unknown or score < _TUNING.doubtful:
                name = "unknown" if unknown else "poor-fit"
                doubts.append(Doubt(name, self._transcript[position], start, last_end, score, position))
        return doubts + not_said(len(self._transcript))

    @cached_property
    def score(self) -> float:
        """The mean score of the transcript's words, times the share of the speech that is transcribed."""
        mean = sum(word.confidence or 0 for word in self.words) / len(self._transcript) if self._transcript else 1.0
        speech = sum(stretch.end - stretch.first for stretch in self._path.stretches)
        transcribed = sum(stretch.end - stretch.first for stretch in self._found)
        return mean * transcribed / speech if speech else mean
