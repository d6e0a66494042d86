"""From the features of a long recording to pieces that can be taken for utterances, and groups for speakers.

The recording is cut at its pauses into phrases of a few seconds. Each phrase gets a noise and a talker. Neighbours that
share both make a turn, which is cut again, at its best pauses, into pieces of an utterance's length.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...io._long_arrays import excerpt
from ..noise._speech_presence import overlapping_blocks
from ..noise.estimation import NoiseEstimator
from .noise_changes import steady_runs
from .pauses import Activity, PauseTuning, Span, cut_at_pauses, runs
from .talkers import TalkerTuning, Voices, find_talkers


@dataclass(frozen=True)
class SegmentTuning:
    """In seconds, unless marked. Chosen by the word error rate on long recordings of LibriSpeech's dev talkers."""

    level_reach: float = 10.0  # on each side of a cut, within which its level is compared
    long_pause: float = 3.0  # digital silence from this length on belongs to nobody
    shortest_phrase: float = 0.7
    longest_phrase: float = 3.0
    context: float = 2.0  # on each side of a phrase, from which its noise is estimated too
    change_in_pause: float = 80.0  # nats squared times seconds, that a change of noise must explain in a clear pause
    change_in_speech: float = 800.0  # and in loud speech
    longest_run: int = 600  # phrases in one noise
    shortest_piece: float = 4.0  # unless the turn is shorter
    longest_piece: float = 30.0
    least_group: float = 25.0  # a talker's speech in one noise, under which it joins that in the noise before
    longest_group: float = 480.0  # more would take memory, and adapts no better
    pauses: PauseTuning = field(default_factory=PauseTuning)
    talkers: TalkerTuning = field(default_factory=TalkerTuning)


@dataclass(frozen=True)
class Piece:
    """The frames from `first` up to `end`. `talker` and `group` count from 0, and are None where nobody speaks."""

    first: int
    end: int
    talker: int | None = None
    group: int | None = None  # pieces of one talker in one noise, which are adapted to together


class _Turn(NamedTuple):
    """Frames of one talker in one noise."""

    first: int
    end: int
    talker: int
    noise: int


@dataclass(frozen=True, eq=False)
class Segmenter:
    """`with_deltas` makes the features of the estimator's GMM from static ones. Threads may share a segmenter."""

    estimator: NoiseEstimator
    with_deltas: Callable[[Array], Array]
    tuning: SegmentTuning = field(default_factory=SegmentTuning)

    def _frames(self, seconds: float) -> int:
        return max(round(1000 * seconds / self.estimator.distortion.basis.config.frame_shift), 1)

    def _activity(self, statics: Array) -> Activity:
        parts = (
            Activity.of(self.estimator, self.with_deltas, block, self.tuning.pauses)[own]
            for block, own in overlapping_blocks(statics, self.estimator.distortion.basis.config)
        )
        return Activity.joined(list(parts))

    def _speech(self, activity: Activity, speechless: Array) -> list[Span]:
        """What lies between the long stretches of noise alone or of digital silence."""
        speech = np.ones(len(activity.level), bool)
        for first, end in runs(activity.silent | speechless):
            if end - first >= min(self._frames(self.tuning.long_pause), len(speech)):
                speech[first:end] = False
        return runs(speech)

    def _cut(self, activity: Activity, span: Span, shortest: float, longest: float) -> list[Span]:
        limits = map(self._frames, (shortest, longest, self.tuning.pauses.least_speech))
        return cut_at_pauses(activity.level, span, *limits)

    def _describe(self, statics: Array, activity: Activity, phrase: Span) -> tuple[Array, Voices]:
        """The log spectrum of its noise, and its voice."""
        distortion = self.estimator.distortion
        context = self._frames(self.tuning.context)
        first = max(phrase[0] - context, 0)
        around = excerpt(statics, first, phrase[1] + context)
        kept = np.flatnonzero(~activity.silent[first : first + len(around)])
        features = self.with_deltas(around[kept] if len(kept) else around)
        environment = self.estimator.fit(features).environment
        own = features[slice(*np.searchsorted(first + kept, phrase))]
        voice = Voices.of_phrase(distortion, self.estimator.gmm, environment, own)
        return distortion.basis.expand(environment.noise_mean), voice

    def _groups(self, turns: list[_Turn]) -> Iterator[list[_Turn]]:
        """Of one talker's pieces: those in each noise, unless they are too few or too many."""
        in_noises: list[list[_Turn]] = []
        for _, same_noise in itertools.groupby(turns, lambda turn: turn.noise):
            own = list(same_noise)
            if in_noises and min(_total(in_noises[-1]), _total(own)) < self._frames(self.tuning.least_group):
                in_noises[-1] += own
            else:
                in_noises.append(own)
        for own in in_noises:
            count = math.ceil(_total(own) / self._frames(self.tuning.longest_group))
            ends = np.cumsum([turn.end - turn.first for turn in own])
            borders = np.searchsorted(ends, np.linspace(0, ends[-1], count + 1), "right")
            yield from (own[first:end] for first, end in itertools.pairwise(np.unique(borders)))

    def pieces(self, statics: Array, speechless: Array) -> list[Piece]:
        """They are in order and cover every frame of `statics`, which is frames x static features.

        `speechless` marks the frames in long stretches of noise alone.
        """
        tuning = self.tuning
        activity = self._activity(statics)
        phrases = [
            phrase
            for span in self._speech(activity, speechless)
            for phrase in self._cut(activity, span, tuning.shortest_phrase, tuning.longest_phrase)
        ]
        if not phrases:
            return [Piece(0, len(statics))]
        spectra, voices = zip(*(self._describe(statics, activity, phrase) for phrase in phrases), strict=True)
        seconds = np.diff(phrases)[:, 0] / self._frames(1)
        loudness = activity.loudness(np.array(phrases)[:, 0], self._frames(tuning.level_reach))
        costs = np.interp(np.square(loudness), (0, 1), (tuning.change_in_pause, tuning.change_in_speech))
        noises = steady_runs(np.array(spectra), seconds, costs, tuning.longest_run)
        talkers = find_talkers(Voices.stacked(voices), noises, loudness, tuning.talkers)
        by_talker: dict[int, list[_Turn]] = {}
        for turn in _turns(phrases, talkers, noises):
            spans = self._cut(activity, (turn.first, turn.end), tuning.shortest_piece, tuning.longest_piece)
            by_talker.setdefault(turn.talker, []).extend(turn._replace(first=first, end=end) for first, end in spans)
        groups = sorted(group for own in by_talker.values() for group in self._groups(own))
        pieces = [Piece(one.first, one.end, one.talker, number) for number, group in enumerate(groups) for one in group]
        return _with_pauses(sorted(pieces, key=lambda piece: piece.first), len(statics))


def _total(turns: list[_Turn]) -> int:
    """In frames."""
    return sum(turn.end - turn.first for turn in turns)


def _turns(phrases: list[Span], talkers: Array, noises: Array) -> list[_Turn]:
    """The runs of phrases that touch, and share a talker and a noise."""
    turns: list[_Turn] = []
    for (first, end), talker, noise in zip(phrases, talkers.tolist(), noises.tolist(), strict=True):
        if turns and (turns[-1].end, turns[-1].talker, turns[-1].noise) == (first, talker, noise):
            turns[-1] = turns[-1]._replace(end=end)
        else:
            turns.append(_Turn(first, end, talker, noise))
    return turns


def _with_pauses(pieces: list[Piece], frames: int) -> list[Piece]:
    """With a piece for each stretch between them."""
    ends = [0] + [piece.end for piece in pieces]
    starts = [piece.first for piece in pieces] + [frames]
    pauses = [Piece(first, end) for first, end in zip(ends, starts, strict=True) if first < end]
    return sorted(pieces + pauses, key=lambda piece: piece.first)
