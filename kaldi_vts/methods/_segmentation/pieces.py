"""From the features of a long recording to pieces that can be taken for utterances, and groups for speakers.

The recording is cut at its pauses into phrases of a few seconds. Each phrase gets a noise and a talker. Neighbours that
share both make a turn, which is cut again, at its best pauses, into pieces of an utterance's length.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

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
    change_cost: float = 80.0  # nats squared times seconds, that a change of noise must explain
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

    def _grouped(self, pieces: list[Piece], noises: list[int]) -> list[Piece]:
        """`noises` has the number of each piece's noise."""
        least, longest = self._frames(self.tuning.least_group), self._frames(self.tuning.longest_group)
        lengths = np.array([piece.end - piece.first for piece in pieces])
        talkers = np.array([piece.talker for piece in pieces])
        groups: list[Array] = []
        for talker in np.unique(talkers):
            own: list[list[int]] = []
            for _, run in itertools.groupby(np.flatnonzero(talkers == talker).tolist(), noises.__getitem__):
                rows = list(run)
                if own and min(lengths[own[-1]].sum(), lengths[rows].sum()) < least:
                    own[-1] += rows
                else:
                    own.append(rows)
            for rows in own:
                total = lengths[rows].sum()
                parts = (np.cumsum(lengths[rows]) - lengths[rows] // 2 - 1) * -(-total // longest) // total
                groups += np.split(np.array(rows), np.flatnonzero(np.diff(parts)) + 1)
        groups.sort(key=lambda rows: rows[0])
        group_of = {row: number for number, rows in enumerate(groups) for row in rows}
        return [replace(piece, group=group_of[row]) for row, piece in enumerate(pieces)]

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
        noises = steady_runs(np.array(spectra), seconds, tuning.change_cost, tuning.longest_run)
        loudness = activity.loudness(np.array(phrases)[:, 0], self._frames(tuning.level_reach))
        talkers = find_talkers(Voices.stacked(voices), noises, loudness, tuning.talkers)
        pieces: list[Piece] = []
        noise_of_piece: list[int] = []
        for turn, talker, noise in _turns(phrases, talkers, noises):
            for first, end in self._cut(activity, turn, tuning.shortest_piece, tuning.longest_piece):
                pieces.append(Piece(first, end, talker))
                noise_of_piece.append(noise)
        return _with_pauses(self._grouped(pieces, noise_of_piece), len(statics))


def _turns(phrases: list[Span], talkers: Array, noises: Array) -> list[tuple[Span, int, int]]:
    """Each run of phrases that touch and share a talker and a noise, with those two."""
    turns: list[tuple[Span, int, int]] = []
    for (first, end), talker, noise in zip(phrases, talkers.tolist(), noises.tolist(), strict=True):
        continues = turns and turns[-1][0][1] == first and turns[-1][1:] == (talker, noise)
        start = turns.pop()[0][0] if continues else first
        turns.append(((start, end), talker, noise))
    return turns


def _with_pauses(pieces: list[Piece], frames: int) -> list[Piece]:
    """With a piece for each stretch between them."""
    ends = [0] + [piece.end for piece in pieces]
    starts = [piece.first for piece in pieces] + [frames]
    pauses = [Piece(first, end) for first, end in zip(ends, starts, strict=True) if first < end]
    return sorted(pieces + pauses, key=lambda piece: piece.first)
