"""Takes every speaker of the input through a method's steps. The threads and temporary files are all here."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..arrays import Array
from ..errors import UtteranceError
from ..io.objects import INTEGERS, MATRIX
from ..io.spool import Spool
from ..io.tables import KeyedTable
from ..methods.noise.silence import DigitalSilence
from ._gathering import Group, Held, WaitingRoom, gather
from ._long_recordings import Joiner, PieceTracker
from ._speaker import ForEachUtterance, Speaker, Step, Utterance, apply_steps, run_steps
from .data.layout import Layout
from .data.plausibility import watched
from .data.sources import Source, read_features
from .data.speakers import Speakers
from .jobs.batch import Batch

C = TypeVar("C")
R = TypeVar("R")
T = TypeVar("T")

SAMPLE_FRAMES = 60000  # ten minutes. A speaker with more is estimated from an even sample of about this many.


@dataclass(frozen=True, eq=False)
class Data:
    """The input of one run."""

    source: Source
    speakers: Speakers = field(default_factory=Speakers)
    noise_table: str = ""  # an rspecifier
    alignments: str = ""  # an rspecifier


class _Handed(Generic[T]):
    """A value that is passed on once. The queues that it went through then keep no speaker's models alive."""

    def __init__(self, value: T) -> None:
        self._values = [value]

    def take(self) -> T:
        return self._values.pop()


class _Work(NamedTuple):
    """An utterance whose speaker has been adapted to."""

    key: str
    speaker: _Handed[Speaker]
    utterance: Held | Utterance | UtteranceError
    sampled: bool = True  # if not, it has been through no step yet


def _in_order(items: Iterable[tuple[int, T]]) -> Iterator[tuple[int, T]]:
    """Sorts items that are numbered from 0, and gives each as soon as the earlier ones have come."""
    early: dict[int, T] = {}
    index = 0
    for number, item in items:
        early[number] = item
        while index in early:
            yield index, early.pop(index)
            index += 1


@dataclass(frozen=True, eq=False)
class Runner(Generic[C]):
    """A method as it is to be run. `context` is the first argument of every step. Threads may share a runner.

    `layout` says which features are usable. With `silence`, the first ones are checked against their mfcc.conf.
    With `originals`, each utterance that a denoiser has changed brings the features of its original audio.
    """

    context: C
    steps: Sequence[Step[C]]
    layout: Layout
    silence: DigitalSilence | None = None
    originals: bool = False

    def run(
        self,
        data: Data,
        batch: Batch,
        finish: Callable[[Speaker, Utterance], R],
        small_results: bool = False,
        joiner: Joiner[R] | None = None,
    ) -> Iterator[tuple[str, R]]:
        """What `finish` makes of each utterance after the last step, in the input's order. It runs on the threads.

        Where speakers are mixed in the input, something must wait for its turn: the result under `small_results`,
        and else the utterance with all that is known of its speaker. With a `joiner`, long keys are cut.
        """
        tracker = PieceTracker(joiner, data.speakers, batch)
        late = self._trailing_steps()

        def complete(key: str, numbered: tuple[int, _Work]) -> tuple[int, tuple[str, R | UtteranceError]]:
            index, (_, handed, utterance, sampled) = numbered
            speaker = handed.take()
            if not isinstance(utterance, Utterance):
                assert isinstance(utterance, UtteranceError)
                return index, (key, utterance)
            try:
                utterance = apply_steps(self.context, late if sampled else self.steps, speaker, utterance)
                return index, (key, tracker.finish(finish, speaker, utterance))
            except UtteranceError as error:
                return index, (key, error)

        with Spool(MATRIX) as spool:
            room = WaitingRoom(spool)
            utterances = tracker.numbered(self._read(data, batch))
            groups = gather(utterances, data.source, data.speakers, batch, room)
            work = self._adapted(groups, batch, room)
            if not small_results:
                work = _in_order(work)
            jobs = ((one.key, (index, self._taken(one, room))) for index, one in work)
            outcomes = _in_order(outcome for _, outcome in batch.stage(complete, jobs))
            yield from batch.survivors(tracker.joined(outcomes))

    def _trailing_steps(self) -> Sequence[Step[C]]:
        """Those after the last estimate for the whole speaker. They run with the search, utterance by utterance."""
        count = 0
        while count < len(self.steps) and isinstance(self.steps[-1 - count], ForEachUtterance):
            count += 1
        return self.steps[len(self.steps) - count :]

    def _matrices(self, source: Source, batch: Batch, originals: dict[str, Array]) -> Iterator[tuple[str, Array]]:
        if not (self.originals and not isinstance(source, str) and source.read_pairs):
            yield from read_features(source, batch)
            return
        for key, (denoised, original) in source.read_pairs(batch):
            originals[key] = original
            yield key, denoised

    def _read(self, data: Data, batch: Batch) -> Iterator[Utterance]:
        """The usable utterances, with their entries in the other tables."""
        source = data.source
        originals: dict[str, Array] = {}
        table = self._matrices(source, batch, originals)
        if self.silence:
            table = watched(table, source, self.silence, self.layout)
        with contextlib.ExitStack() as stack:
            noises = stack.enter_context(KeyedTable(data.noise_table, MATRIX)) if data.noise_table else None
            alignments = stack.enter_context(KeyedTable(data.alignments, INTEGERS)) if data.alignments else None
            index = 0
            for key, matrix in table:
                original = originals.pop(key, None)
                try:
                    self.layout.check(key, matrix, source)
                except UtteranceError as error:
                    batch.skip(key, error)
                    continue
                noise = noises.get(key) if noises else None
                alignment = alignments.get(key) if alignments else None
                yield _with_denoising(Utterance(key, matrix, index, noise, alignment), source, original)
                index += 1

    def _adapted(self, groups: Iterable[Group], batch: Batch, room: WaitingRoom) -> Iterator[tuple[int, _Work]]:
        """Each speaker is one job, queued between the searches of earlier ones. Idle threads help with it."""
        early = self.steps[: len(self.steps) - len(self._trailing_steps())]

        def sampled(group: Group) -> tuple[str, tuple[Speaker, list[Held]]]:
            every = math.ceil(sum(held.length for held in group.members) / SAMPLE_FRAMES)
            sample = [room.take(held) for held in group.members[::every]]
            others = [held for place, held in enumerate(group.members) if place % every]
            return group.name, (Speaker(group.name, sample, lambda: map(room.read, others), group.named), others)

        def adapt(_: str, job: tuple[Speaker, list[Held]]) -> _Handed[tuple[Speaker, list[Held]]]:
            speaker, others = job
            try:
                speaker = run_steps(self.context, early, speaker, batch.spread if len(speaker.utterances) > 1 else map)
            except UtteranceError as error:
                speaker = replace(speaker, utterances=(), failures=[(one, error) for one in speaker.utterances])
            return _Handed((speaker, others))

        def last_first(speaker: Speaker, others: list[Held]) -> list[tuple[int, _Work]]:
            work = []
            while others and not speaker.utterances:  # none of the sample could be used, so another is taken
                work += _work_of(speaker, [], room)
                speaker, others = adapt(*sampled(Group(speaker.name, others, named=speaker.named))).take()
            work += _work_of(speaker, others, room)
            return sorted(work, key=lambda numbered: numbered[0], reverse=True)

        for _, adapted in batch.stage(adapt, map(sampled, groups), depth=1):
            work = last_first(*adapted.take())
            while work:
                yield work.pop()

    @staticmethod
    def _taken(work: _Work, room: WaitingRoom) -> _Work:
        return work._replace(utterance=room.take(work.utterance)) if isinstance(work.utterance, Held) else work


def _with_denoising(utterance: Utterance, source: Source, original: Array | None) -> Utterance:
    """With what a denoiser has noted of it."""
    key = utterance.key
    if isinstance(source, str) or not (key in source.denoised or key in source.speechless):
        return utterance
    utterance = replace(utterance, denoised=source.denoised.pop(key, 0.0))
    if key in source.speechless:
        marks = source.speechless.pop(key)
        utterance = replace(
            utterance, speechless_audio=np.zeros(len(utterance.matrix), bool) if marks is None else marks
        )
    if original is None or not utterance.denoised:
        return utterance
    return replace(utterance, original=replace(utterance, matrix=original))


def _work_of(speaker: Speaker, others: list[Held], room: WaitingRoom) -> list[tuple[int, _Work]]:
    """Each utterance with its place in the input."""
    state = replace(speaker, utterances=(), others=tuple, failures=())
    work = [(one.index, _Work(one.key, _Handed(state), room.hold(one))) for one in speaker.utterances]
    work += [(one.index, _Work(one.key, _Handed(state), error)) for one, error in speaker.failures]
    work += [(held.utterance.index, _Work(held.utterance.key, _Handed(state), held, sampled=False)) for held in others]
    return work
