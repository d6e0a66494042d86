"""Word times as the lines of a CTM file: recording, channel, start, duration and word."""

import os
from collections.abc import Sequence

from ..io.tables import read_word_table
from ..io.text import to_bytes
from ..pipelines.data.recordings import parse_segment


class CtmLines:
    """If `features` is a data directory, its segments and reco2file_and_channel place the words, as for sclite."""

    def __init__(self, features: str, frame_shift: float) -> None:
        self._name, files = (os.path.join(features, name) for name in ("segments", "reco2file_and_channel"))
        self._segments, self._files = (read_word_table(n) if os.path.isfile(n) else {} for n in (self._name, files))
        self._shift = frame_shift

    def __call__(self, key: str, words: Sequence[str], spans: Sequence[tuple[int, int]]) -> bytes:
        recording, start = (
            parse_segment(self._name, key, self._segments[key])[:2] if key in self._segments else (key, 0)
        )
        source = " ".join([*self._files.get(recording, [recording]), "1"][:2])
        timed = zip(words, spans, strict=True)
        return to_bytes(
            "".join(
                f"{source} {start + a * self._shift:.2f} {(b - a) * self._shift:.2f} {word}\n" for word, (a, b) in timed
            )
        )
