"""Word times as the lines of a CTM file: recording, channel, start, duration, word and any confidence."""

import math
import os
import string
from collections.abc import Sequence
from typing import NamedTuple

from ..decoding._result import Word
from ..io.tables import read_word_table
from ..io.text import to_bytes
from ..pipelines.data.recordings import parse_segment


class _Line(NamedTuple):
    file: bytes
    channel: bytes
    start: int  # in units of the last decimal
    text: bytes


class CtmLines:
    """If `features` is a data directory, its segments and reco2file_and_channel place the words, as for sclite.

    `frame_shift` is in seconds. Times have two decimals if it is a multiple of 10 ms, and otherwise three.
    """

    def __init__(self, features: str, frame_shift: float) -> None:
        segments, files = (os.path.join(features, name) for name in ("segments", "reco2file_and_channel"))
        rows = read_word_table(segments) if os.path.isfile(segments) else {}
        self._segments = {key: parse_segment(segments, key, row) for key, row in rows.items()}
        self._files = read_word_table(files) if os.path.isfile(files) else {}
        self._sides: dict[str, set[int]] = {}  # the channels of each recording that have segments
        for recording, _, _, channel in self._segments.values():
            self._sides.setdefault(recording, set()).add(channel or 0)
        self._shift = frame_shift
        self._decimals = 2 if math.isclose(100 * frame_shift, round(100 * frame_shift)) else 3
        self._kept: list[_Line] = []

    def _source(self, recording: str, channel: int) -> tuple[str, str]:
        """Segments count channels from 0, and a CTM from 1 or A. reco2file_and_channel can name only one of them."""
        file, *named = self._files.get(recording) or [recording]
        if named and len(self._sides.get(recording, ())) < 2:
            return file, named[0]
        if named and named[0].isalpha() and 0 <= channel < len(string.ascii_uppercase):
            return file, string.ascii_uppercase[channel]
        return file, str(channel + 1)

    def _lines(self, key: str, words: Sequence[str], spans: Sequence[tuple[int, int]]) -> list[_Line]:
        recording, offset, _, side = self._segments.get(key, (key, 0.0, -1.0, None))
        file, channel = self._source(recording, side or 0)
        decimals = self._decimals
        scale = 10**decimals
        lines = []
        for word, span in zip(words, spans, strict=True):
            # Both ends are rounded, and not the duration, so that neighbours neither overlap nor part.
            start, end = (round(offset * scale) + round(frame * self._shift * scale) for frame in span)
            text = f"{file} {channel} {start / scale:.{decimals}f} {(end - start) / scale:.{decimals}f} {word}\n"
            lines.append(_Line(to_bytes(file), to_bytes(channel), start, to_bytes(text)))
        return lines

    def __call__(self, key: str, words: Sequence[str], spans: Sequence[tuple[int, int]]) -> bytes:
        """The lines of one utterance."""
        return b"".join(line.text for line in self._lines(key, words, spans))

    def add(self, key: str, words: Sequence[str], spans: Sequence[tuple[int, int]]) -> None:
        self._kept += self._lines(key, words, spans)

    def add_words(self, key: str, words: Sequence[Word], with_confidences: bool) -> None:
        fields = [f"{word.text} {word.confidence:.3f}" if with_confidences else word.text for word in words]
        self.add(key, fields, [(round(word.start / self._shift), round(word.end / self._shift)) for word in words])

    def in_order(self) -> bytes:
        """All that was added, by file, channel and time, as sclite needs it."""
        ordered = sorted(self._kept, key=lambda line: (line.file, line.channel, line.start))
        return b"".join(line.text for line in ordered)
