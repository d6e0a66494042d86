"""Splits MP3 and Ogg files into the streams that were joined to make them. libsndfile stops after the first."""

import itertools
import os
import struct
from collections.abc import Iterable, Iterator
from typing import IO, NamedTuple

# In kbit/s, by whether the frame is MPEG-1, and by its layer (ISO/IEC 11172-3 and 13818-3).
_BIT_RATES = {
    (True, 1): (32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 1): (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    (False, 2): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    (False, 3): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}
_SAMPLE_RATES = {3: (44100, 48000, 32000), 2: (22050, 24000, 16000), 0: (11025, 12000, 8000)}  # by the version's code
_ID3_HEADER, _OGG_HEADER = 10, 27  # bytes
_WINDOW = 1 << 16  # bytes that are read at once
_SEARCHED = 1 << 10  # and that are searched at once


class FileBytes:
    """Slices and searches a file as if it were bytes, with only a window of it in memory."""

    def __init__(self, file: IO[bytes]) -> None:
        self._descriptor = file.fileno()
        self._size = os.fstat(self._descriptor).st_size
        self._window = b""
        self._window_start = 0

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, span: slice) -> bytes:
        """Of no more than a window's length."""
        if not self._window_start <= span.start <= span.stop <= self._window_start + len(self._window):
            self._window = os.pread(self._descriptor, _WINDOW, span.start)
            self._window_start = span.start
        return self._window[span.start - self._window_start : span.stop - self._window_start]

    def startswith(self, mark: bytes, at: int) -> bool:
        return self[at : at + len(mark)] == mark

    def find(self, mark: bytes, at: int) -> int:
        for start in range(at, self._size, _SEARCHED):
            if (found := self[start : start + _SEARCHED + len(mark) - 1].find(mark)) >= 0:
                return start + found
        return -1

    def pieces(self, spans: Iterable[range]) -> Iterator[bytes]:
        """The bytes of these spans. Any thread may take them."""
        for span in spans:
            for start in span[::_WINDOW]:
                yield os.pread(self._descriptor, min(_WINDOW, span.stop - start), start)


class _Header(NamedTuple):
    size: int  # of the whole frame, in bytes
    rate: int
    mono: bool
    tag_offset: int  # where a Xing tag would be, after the side information


def _mpeg_header(data: FileBytes, at: int) -> _Header | None:
    word = int.from_bytes(data[at : at + 4], "big")
    version, layer = word >> 19 & 3, 4 - (word >> 17 & 3)
    bit_rate_code, rate_code, padding = word >> 12 & 15, word >> 10 & 3, word >> 9 & 1
    if word >> 21 != 0x7FF or version == 1 or layer == 4 or bit_rate_code in (0, 15) or rate_code == 3:
        return None
    mpeg1, mono = version == 3, word >> 6 & 3 == 3
    bit_rate, rate = 1000 * _BIT_RATES[mpeg1, layer][bit_rate_code - 1], _SAMPLE_RATES[version][rate_code]
    if layer == 1:
        size = 4 * (12 * bit_rate // rate + padding)
    else:
        size = (144 if mpeg1 or layer == 2 else 72) * bit_rate // rate + padding
    side_information = (17 if mono else 32) if mpeg1 else (9 if mono else 17)
    return _Header(size, rate, mono, 4 + side_information)


def _starts_a_run(data: FileBytes, at: int, header: _Header) -> bool:
    """Other bytes may look like one header, but hardly like three in a row."""
    for _ in range(2):
        at += header.size
        following = _mpeg_header(data, at)
        if following is None or following.rate != header.rate:
            return at == len(data)
        header = following
    return True


def _mpeg_frames(data: FileBytes) -> Iterator[tuple[int, _Header]]:
    """Where each begins. Without the tags and other bytes between them."""
    at, in_step = 0, False
    while at < len(data):
        header = _mpeg_header(data, at)
        if header and at + header.size <= len(data) and (in_step or _starts_a_run(data, at, header)):
            yield at, header
            at += header.size
            in_step = True
            continue
        in_step = False
        if data.startswith(b"ID3", at):
            size_bytes = reversed(data[at + 6 : at + _ID3_HEADER])
            at += _ID3_HEADER + sum((byte & 127) << 7 * place for place, byte in enumerate(size_bytes))
        elif (at := data.find(b"\xff", at + 1)) < 0:
            return


def _declared_frames(frame: bytes, header: _Header) -> int | None:
    """How many frames follow, if this one is the Xing tag that opens a stream."""
    tag = frame[header.tag_offset : header.tag_offset + 12]
    if len(tag) < 12 or tag[:4] not in (b"Xing", b"Info"):
        return None
    flags, count = struct.unpack(">II", tag[4:])
    return count if flags & 1 else None


def mpeg_streams(data: FileBytes) -> list[list[range]]:
    """For each stream, the spans of the file that hold its frames."""
    streams: list[list[range]] = []
    counts: list[int] = []  # of their frames
    layout, last = None, None  # of the present stream: its rate and channels, and the number of its last frame
    for number, (at, header) in enumerate(_mpeg_frames(data)):
        declared = _declared_frames(data[at : at + header.size], header)
        if declared is not None or layout != (header.rate, header.mono) or (last is not None and number > last):
            streams.append([])
            counts.append(0)
            layout = header.rate, header.mono
            last = number + declared if declared else None
        if declared != 0:  # the tag of a writer that could not go back to fill it in
            spans = streams[-1]
            start = spans.pop().start if spans and spans[-1].stop == at else at
            spans.append(range(start, at + header.size))
            counts[-1] += 1
    return [spans for spans, count in zip(streams, counts, strict=True) if count > 1] or [[range(len(data))]]


def ogg_streams(data: FileBytes) -> list[range]:
    """Each link of a chain opens with one or more pages that are marked as the first of their stream."""
    starts, at, opening = [0], 0, True
    while 0 <= (at := data.find(b"OggS\0", at)) <= len(data) - _OGG_HEADER:
        header = data[at : at + _OGG_HEADER]
        first_page = bool(header[5] & 2)
        if first_page and not opening:
            starts.append(at)
        opening = first_page
        lengths = data[at + _OGG_HEADER : at + _OGG_HEADER + header[-1]]
        end = at + _OGG_HEADER + len(lengths) + sum(lengths)
        at = end if data.startswith(b"OggS", end) else at + 1  # a page that was cut short must not hide the next
    return [range(start, end) for start, end in itertools.pairwise([*starts, len(data)])]
