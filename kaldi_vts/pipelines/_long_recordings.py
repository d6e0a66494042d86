"""A long key goes through a method as many utterances of several speakers, and comes out as one result."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from ..arrays import Array
from ..errors import UtteranceError
from ..io._long_arrays import RowFile, blocks_of, concatenated, excerpt
from ..log import logger
from ..methods._segmentation.pieces import Piece, Segmenter
from ..methods.gmm.scores import Scores
from ..methods.noise._speech_presence import speechless_in_blocks
from ..settings import Settings, option
from ._gathering import Pieces
from ._speaker import Speaker, Utterance, known
from .data.speakers import Speakers
from .jobs.batch import Batch, attempt

if TYPE_CHECKING:
    from .front_end.front_end import FrontEnd

R = TypeVar("R")

_PAUSE_FRAMES = 3000  # the most in one piece in which nobody speaks
_GROUP_FRAMES = 60000  # up to which such pieces join the group before them; the runner would sample a larger one


@dataclass(frozen=True)
class CuttingOptions(Settings):
    cut_above: float = option(
        40.0,
        "cut an utterance of more seconds than this at its pauses, and adapt to each talker; 0 never cuts",
        low=0,
        high=1e9,
        paper=0.0,
    )


@dataclass(frozen=True, eq=False)
class LongRecording:
    """`pieces` are in order, cover every frame of `whole`, and all have a group."""

    whole: Utterance
    pieces: Mapping[str, Piece]  # by keys with a space, which no key of a table has
    speechless: Array  # marks the frames in long stretches of noise alone
    named_speaker: str | None = None  # the user's name for whoever speaks in it
    rows: RowFile = field(default_factory=RowFile)  # for results that have a row for each frame

    def speaker_of(self, piece: Piece) -> str | None:
        return None if piece.talker is None else self.named_speaker or talker_name(piece.talker)

    def groups(self) -> list[list[str]]:
        """The keys of each."""
        groups: dict[int | None, list[str]] = {}
        for key, piece in self.pieces.items():
            groups.setdefault(piece.group, []).append(key)
        return list(groups.values())

    def utterance(self, key: str, index: int = 0) -> Utterance:
        piece = self.pieces[key]
        marks = self.speechless[piece.first : piece.end]

        def part(whole: Utterance) -> Utterance:
            return Utterance(
                key,
                excerpt(whole.matrix, piece.first, piece.end),
                index,
                denoised=whole.denoised,
                speechless=marks if marks.any() else None,
                speechless_audio=np.zeros_like(marks),  # so that the detector has no more to find
            )

        return replace(part(self.whole), original=self.whole.original and part(self.whole.original))


def talker_name(number: int) -> str:
    return f"speaker{number + 1}"


def scores_of_rows(rows: Array) -> Scores:
    """Of a long array, of which memory then holds only the block in hand."""
    return Scores(len(rows), lambda frames: excerpt(rows, *frames.indices(len(rows))[:2]))


def _with_grouped_pauses(pieces: Sequence[Piece]) -> list[Piece]:
    """Each stretch in which nobody speaks is divided, and goes with the group before it if that has room."""
    frames: collections.Counter[int | None] = collections.Counter()
    for piece in pieces:
        frames[piece.group] += piece.end - piece.first
    group = next((piece.group for piece in pieces if piece.group is not None), 0)
    unused = itertools.count(len(frames))
    grouped = []
    for piece in pieces:
        if piece.group is not None:
            group = piece.group
            grouped.append(piece)
            continue
        count = -(-(piece.end - piece.first) // _PAUSE_FRAMES)
        for first, end in itertools.pairwise(np.linspace(piece.first, piece.end, count + 1, dtype=int).tolist()):
            if frames[group] + end - first > _GROUP_FRAMES:
                group = next(unused)
            frames[group] += end - first
            grouped.append(Piece(first, end, None, group))
    return grouped


@dataclass(frozen=True, eq=False)
class Cutter:
    """Says whether an utterance is long, and cuts it. Without `detect_speech`, noise alone is cut as speech is."""

    front: FrontEnd
    options: CuttingOptions
    detect_speech: bool

    def __call__(self, utterance: Utterance, speakers: Speakers) -> LongRecording | None:
        front = self.front
        layout = front.layout
        shift = front.distortion.basis.config.frame_shift / 1000
        if not 0 < self.options.cut_above < len(utterance.matrix) * shift or front.noise_table:
            return None
        statics = layout.statics(utterance.matrix) if layout.dct is None else self._cepstra(utterance.matrix)
        segmenter = Segmenter(front.estimator, self._with_deltas)
        speechless = utterance.speechless_audio
        if not self.detect_speech:
            speechless = np.zeros(len(statics), bool)
        elif speechless is None:
            speechless = speechless_in_blocks(front.distortion.basis, front.estimator.silence, statics)
        pieces = segmenter.pieces(statics, speechless)
        spoken = [piece.talker for piece in pieces if piece.talker is not None]
        logger.info(f"{utterance.key} is cut into {len(spoken)} piece(s) of speech, by {len(set(spoken))} talker(s)")
        if speechless.any():
            where = f"{speechless.sum() * shift:.1f} s of it"
            logger.info(
                f"{utterance.key}: no speech was found in {where}; --detect-speech=false searches it all the same"
            )
        keyed = {f"{utterance.key} (from {one.first * shift:.3f} s)": one for one in _with_grouped_pauses(pieces)}
        return LongRecording(utterance, keyed, speechless, speakers._named(utterance.key))

    def _cepstra(self, filterbanks: Array) -> Array:
        return concatenated(map(self.front.layout.statics, blocks_of(filterbanks)))

    def _with_deltas(self, statics: Array) -> Array:
        return replace(self.front.layout, dct=None).with_deltas(statics)


@dataclass(frozen=True, eq=False)
class Joiner(Generic[R]):
    """How a run treats long keys.

    `finish` takes the place of the run's own for each piece, on the threads. `join` then has what it gave or raised
    for each piece, in order of time.
    """

    cut: Callable[[Utterance, Speakers], LongRecording | None]
    finish: Callable[[LongRecording, Speaker, Utterance], Any]
    join: Callable[[LongRecording, list[Any]], R]

    @classmethod
    def of_rows(
        cls,
        cut: Callable[[Utterance, Speakers], LongRecording | None],
        rows: Callable[[Speaker, Utterance], Array],
        finish: Callable[[str, Array], R],
    ) -> Joiner[R]:
        """For results with a row for each frame. They wait in a temporary file, which `finish` gets as a long array."""

        def store(recording: LongRecording, speaker: Speaker, utterance: Utterance) -> None:
            recording.rows.write(recording.pieces[utterance.key].first, rows(speaker, utterance))

        def join(recording: LongRecording, outcomes: list[UtteranceError | None]) -> R:
            for piece, error in zip(recording.pieces.values(), outcomes, strict=True):
                if error:
                    raise UtteranceError(f"in its frames {piece.first} to {piece.end}, {error}")
            return finish(recording.whole.key, recording.rows.array())

        return cls(cut, store, join)


class PieceTracker(Generic[R]):
    """Numbers the utterances and pieces of one run, and joins the outcomes of the pieces again.

    Pieces are numbered group by group, so that no group's models wait for another's pieces.
    """

    def __init__(self, joiner: Joiner[R] | None, speakers: Speakers, batch: Batch) -> None:
        self._batch = batch
        self._joiner = joiner
        self._speakers = speakers
        self._recordings: dict[int, LongRecording] = {}  # by the number of each piece that is under way

    def numbered(self, utterances: Iterable[Utterance]) -> Iterator[Utterance | Pieces]:
        """A long one that cannot be cut is skipped."""
        count = 0
        for utterance in utterances:
            try:
                recording = self._joiner.cut(utterance, self._speakers) if self._joiner else None
            except UtteranceError as error:
                self._batch.skip(utterance.key, error)
                continue
            if recording:
                yield self._pieces(recording, count)
            else:
                yield utterance if utterance.index == count else replace(utterance, index=count)
            count += len(recording.pieces) if recording else 1

    def _pieces(self, recording: LongRecording, first: int) -> Pieces:
        groups = recording.groups()
        numbers = {key: number for number, key in enumerate(itertools.chain(*groups), first)}
        self._recordings |= dict.fromkeys(numbers.values(), recording)
        read = ([recording.utterance(key, numbers[key]) for key in group] for group in groups)
        return Pieces(recording.whole.key, len(groups), read)

    def finish(self, finish: Callable[[Speaker, Utterance], R], speaker: Speaker, utterance: Utterance) -> Any:
        """Any thread may call it."""
        if recording := self._recordings.get(utterance.index):
            return known(self._joiner).finish(recording, speaker, utterance)
        return finish(speaker, utterance)

    def joined(self, outcomes: Iterable[tuple[int, tuple[str, Any]]]) -> Iterator[tuple[str, R | UtteranceError]]:
        """`outcomes` come in the order of their numbers."""
        waiting: dict[str, Any] = {}
        for number, (key, outcome) in outcomes:
            recording = self._recordings.pop(number, None)
            if not recording:
                yield key, outcome
                continue
            waiting[key] = outcome
            if len(waiting) == len(recording.pieces):
                in_time = [waiting.pop(key) for key in recording.pieces]
                yield attempt(lambda _, one: known(self._joiner).join(*one), recording.whole.key, (recording, in_time))
