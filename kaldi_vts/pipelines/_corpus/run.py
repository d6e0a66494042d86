"""Aligns the files of a corpus that are not finished, and writes each as soon as all its utterances are."""

import collections
import contextlib
import itertools
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ...decoding._alignment.doubts import _passages_joined
from ...decoding._alignment.result import AlignedResult
from ...decoding._result import Phone, Word
from ...errors import FormatError, UtteranceError
from ...features._channels import channel_of
from ...io._recordings import Recording, open_recording
from ...io.audio import Audio
from ...log import logger
from ..data._feature_options import FeatureOptions
from ..data._segments import cut
from ..jobs.batch import Batch, NothingDone, ThreadOptions, attempt
from .aligner import AudioAligner
from .files import Turn
from .formats import FORMATS, AlignedFile, SpeakerTiers
from .options import CorpusOptions
from .output import OutputFolder, Record
from .plan import PlannedFile
from .stamps import Stamps
from .tiers import in_recording, phones_within, written_words

_LOG_EVERY = 30.0  # seconds between lines of progress


@dataclass(frozen=True)
class _AlignedTurn:
    words: list[Word]
    phones: list[Phone]
    whole: Word  # the utterance as it was typed, with its score
    doubts: list[list[object]]  # as a Record has them


@dataclass(eq=False)
class _OpenFile:
    planned: PlannedFile
    record: Record | None = None  # with the stamp that it had when it was read
    duration: float = 0.0
    is_stereo: bool = False
    outcomes: dict[int, _AlignedTurn | str] = field(default_factory=dict)  # by turn; a string says why there is none

    def span(self, turn: Turn) -> tuple[float, float]:
        return round(turn.start, 6), round(self.duration if turn.end is None else min(turn.end, self.duration), 6)


def _one_side(stereo: Audio, side: int) -> Audio:
    """That channel, unless it is silent, as when one microphone served every speaker."""
    in_order = Audio(stereo.samples[:, ::-1], stereo.rate) if side else stereo
    channel = channel_of(in_order, -1)
    return Audio(in_order.samples[:, channel : channel + 1], stereo.rate)


class _Skips(Batch):
    """Also tells `listener` of each utterance that is left out."""

    def __init__(self, threads: int, listener: Callable[[str, str], None]) -> None:
        super().__init__(threads)
        self._listener = listener

    def skip(self, key: str, reason: object) -> None:
        super().skip(key, reason)
        self._listener(key, str(reason))


class CorpusRun:
    def __init__(self, output: OutputFolder, stamps: Stamps, aligner: AudioAligner) -> None:
        self._output = output
        self._stamps = stamps
        self._aligner = aligner
        self._options = aligner.config.get(CorpusOptions)
        self._channel = aligner.config.get(FeatureOptions).channel  # the user's choice for all recordings, or -1
        self._batch = _Skips(aligner.config.get(ThreadOptions).num_threads, self._settle)
        self._waiting: dict[str, tuple[_OpenFile, int]] = {}  # the file and the turn of each key
        self._speakers: dict[str, str] = {}
        self._transcripts: dict[str, list[str]] = {}

    def add_group(self, group: Sequence[PlannedFile]) -> None:
        """Each speaker's utterances in these files are adapted to together."""
        files = [_OpenFile(planned) for planned in group]
        turns = [(turn, file, index) for file in files for index, turn in enumerate(file.planned.file.turns)]
        for turn, file, index in sorted(turns, key=lambda row: row[0].speaker):
            name = file.planned.file.name
            key = name if turn.end is None else f"{name}/{turn.tier}/{turn.start:.3f}"
            while key in self._waiting:
                key += "+"
            self._waiting[key] = file, index
            self._speakers[key] = f"{turn.speaker} in {files[0].planned.file.name}"
            self._transcripts[key] = [token.text for token in file.planned.tokens[index]]

    def _side(self, file: _OpenFile, turn: Turn) -> int | None:
        return turn.side if file.is_stereo and self._channel < 0 else None

    def _cut(self, key: str, recording: Recording) -> Audio:
        file, index = self._waiting[key]
        turn = file.planned.file.turns[index]
        if not self._transcripts[key]:
            raise UtteranceError("its transcript has no words; type what is said, or remove it")
        if not recording.length:
            raise UtteranceError("its recording holds no audio; make it again")
        audio = cut(recording, turn.start, -1 if turn.end is None else turn.end, None)
        side = self._side(file, turn)
        return audio if side is None else _one_side(audio, side)

    def _cuts(self, file: _OpenFile, keys: Sequence[str]) -> Iterator[tuple[str, Audio | UtteranceError]]:
        file.record = file.record or self._stamps.new_record(file.planned)
        with contextlib.ExitStack() as stack:
            try:
                recording = stack.enter_context(open_recording(file.planned.file.audio))
            except FormatError as error:
                yield from dict.fromkeys(keys, UtteranceError(str(error))).items()
                return
            file.duration = recording.length / recording.rate
            file.is_stereo = recording.channels == 2
            yield from (attempt(self._cut, key, recording) for key in keys)

    def _recordings(self) -> Iterator[tuple[str, Audio]]:
        for file, rows in itertools.groupby(list(self._waiting.items()), lambda row: row[1][0]):
            yield from self._batch.survivors(self._cuts(file, [key for key, _ in rows]))

    def _aligned_turn(self, key: str, result: AlignedResult) -> _AlignedTurn:
        file, index = self._waiting[key]
        turn = file.planned.file.turns[index]
        start, end = file.span(turn)
        words = written_words(result, file.planned.tokens[index])
        doubts = _passages_joined(result.doubts)
        return _AlignedTurn(
            words=in_recording(words, start, end),
            phones=in_recording(phones_within(words, result.phones), start, end),
            whole=Word(" ".join(turn.text.split()), start, end, result.score),
            doubts=[[x.score, turn.tier, start + x.start, start + x.end, x.kind, x.text] for x in doubts],
        )

    def _settle(self, key: str, outcome: _AlignedTurn | str) -> None:
        if key not in self._waiting:
            return
        file, index = self._waiting.pop(key)
        file.outcomes[index] = outcome
        if len(file.outcomes) == len(file.planned.file.turns):
            self._write(file)
            file.outcomes.clear()

    def _write(self, file: _OpenFile) -> None:
        speakers: dict[str, SpeakerTiers] = {}
        record: dict[str, Any] = collections.defaultdict(list)
        for index, turn in enumerate(file.planned.file.turns):
            channel = self._side(file, turn) or max(self._channel, 0)
            tiers = speakers.setdefault(turn.tier, SpeakerTiers(turn.tier, channel, [], [], []))
            outcome = file.outcomes[index]
            if isinstance(outcome, str):
                place = "" if turn.end is None else f"'{turn.tier}' from {turn.start:.2f} to {turn.end:.2f} s: "
                record["problems"].append(place + outcome)
                continue
            tiers.words.extend(outcome.words)
            tiers.phones.extend(outcome.phones)
            if self._options.include_original_text:
                tiers.utterances.append(outcome.whole)
            record["utterances"].append([outcome.whole.confidence, turn.tier, outcome.whole.start, outcome.whole.end])
            record["doubts"] += outcome.doubts
        name = file.planned.file.name
        aligned = AlignedFile(name, round(file.duration, 6), list(speakers.values()))
        texts = FORMATS[self._options.output_format](aligned) if record["utterances"] else {}
        self._output.save(name, texts, replace(file.record or Record(), **record))

    def run(self) -> None:
        self._batch.expected = total = len(self._waiting)
        results = self._aligner(self._recordings(), self._speakers, self._transcripts, self._batch)
        last_logged = time.monotonic()
        with contextlib.suppress(NothingDone):  # the files that were finished before count too
            for key, result in results:
                self._settle(key, self._aligned_turn(key, result))
                if time.monotonic() - last_logged > _LOG_EVERY and not sys.stderr.isatty():  # a terminal has a bar
                    logger.info(f"{total - len(self._waiting)} of {total} utterances so far")
                    last_logged = time.monotonic()
        for key in list(self._waiting):
            self._batch.skip(key, "it gave no alignment; see the warnings in the log")
