"""A data directory whose long recordings have been cut into utterances, and the RTTM that says who speaks when."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...errors import KaldiVtsError
from ...io import guard
from ...io.scp import _RANGE, _SPAN
from ...io.streams import read_file, write_file
from ...io.tables import read_word_table
from ...io.text import fields, to_bytes
from ...log import logger
from ...methods._segmentation.pieces import Piece
from .directories import _CONFIGS, DataDir, find_config, read_rows
from .recordings import parse_segment

_MARK = ".segmented"  # says that a later run may replace the tables of a folder
_OF_RECORDINGS = ("wav.scp", "reco2dur", "reco2file_and_channel")
_AS_THEY_ARE = ("stm", "glm", "frame_shift")
_STALE = ("cmvn.scp", "vad.scp", "utt2dur", "utt2num_frames")  # which Kaldi's scripts may have added
_TABLES = ("segments", "spk2utt", "utt2spk", "text", "feats.scp", "rttm", *_OF_RECORDINGS, *_AS_THEY_ARE)


class Cuts(NamedTuple):
    """Of one key. A short one has no pieces."""

    frames: int
    pieces: Sequence[Piece] | None


@dataclass(frozen=True)
class _Segment:
    key: str
    speaker: str  # for utt2spk: a talker in one noise
    talker: str  # for the RTTM
    source: str  # the key that it is cut from
    frames: tuple[int, int] | None  # the first and the one after the last, unless it is all of that key


def _segments(key: str, cuts: Cuts, speaker: str) -> Iterator[_Segment]:
    """Numbers have a fixed width, since Kaldi needs utterances and their speakers to sort alike."""
    if cuts.pieces is None:
        yield _Segment(key, speaker, speaker, key, None)
        return
    for piece in cuts.pieces:
        if piece.talker is None or piece.group is None:
            continue
        span = f"{piece.first:08d}-{piece.end:08d}"
        if speaker != key:
            yield _Segment(f"{key}-{span}", speaker, speaker, key, (piece.first, piece.end))
            continue
        talker = f"{key}-speaker{piece.talker + 1:03d}"
        group = f"{talker}-{piece.group + 1:04d}"
        yield _Segment(f"{group}-{span}", group, talker, key, (piece.first, piece.end))


def _with_range(location: str, frames: tuple[int, int] | None) -> str:
    """A line of feats.scp for those frames. It may have a range already."""
    if not frames:
        return location
    ranged = _RANGE.fullmatch(location)
    rows, *columns = ranged[2].split(",") if ranged else [""]
    span = _SPAN.fullmatch(rows.strip())
    offset = int(span[1]) if span else 0
    spans = [f"{offset + frames[0]}:{offset + frames[1] - 1}", *columns]
    return f"{ranged[1] if ranged else location}[{','.join(spans)}]"


def _table(rows: Iterable[tuple[str, str]]) -> bytes:
    return b"".join(sorted(to_bytes(f"{key} {rest}".rstrip(" ") + "\n") for key, rest in rows))


class _Place(NamedTuple):
    recording: str
    start: float  # seconds
    end: float
    channel: int | None


def _places(
    data: DataDir, segments: Sequence[_Segment], cuts: Mapping[str, Cuts], shift: float, overhang: float
) -> dict[str, _Place]:
    name = data.path("segments")
    rows = read_word_table(name) if data.has("segments") else {}
    places = {}
    for one in segments:
        whole = _Place(one.source, 0.0, -1.0, None)
        if one.source in rows:
            whole = _Place(*parse_segment(name, one.source, rows[one.source]))
        if one.frames:
            whole = whole._replace(start=whole.start + one.frames[0] * shift, end=whole.start + one.frames[1] * shift)
        elif whole.end == -1:
            whole = whole._replace(end=whole.start + cuts[one.source].frames * shift + overhang)
        places[one.key] = whole
    return places


def _rttm(segments: Sequence[_Segment], places: Mapping[str, _Place]) -> bytes:
    lines = []
    for one in sorted(segments, key=lambda one: (to_bytes(places[one.key].recording), places[one.key].start)):
        recording, start, end, channel = places[one.key]
        times = f"{start:.3f} {round(end, 3) - round(start, 3):.3f}"
        lines.append(f"SPEAKER {recording} {(channel or 0) + 1} {times} <NA> <NA> {one.talker} <NA> <NA>\n")
    return to_bytes("".join(lines))


def _segment_line(place: _Place) -> str:
    start, end = (f"{seconds:.6f}".rstrip("0").rstrip(".") for seconds in (place.start, place.end))
    line = f"{place.recording} {start} {end}"
    return line if place.channel is None else f"{line} {place.channel}"


def _contents(data: DataDir, cuts: Mapping[str, Cuts], shift: float, overhang: float) -> dict[str, bytes]:
    segments = [one for key in cuts for one in _segments(key, cuts[key], data.utt2spk[key])]
    if not segments:
        raise KaldiVtsError(f"no speech was found in '{data.folder}'; --detect-speech=false cuts it all the same")
    segments.sort(key=lambda one: to_bytes(one.key))
    places = _places(data, segments, cuts, shift, overhang)
    speakers: dict[str, list[str]] = {}
    for one in segments:
        speakers.setdefault(one.speaker, []).append(one.key)
    contents = {name: read_file(data.path(name)) for name in filter(data.has, _AS_THEY_ARE)}
    contents |= {f"conf/{name}": read_file(found) for name in _CONFIGS if (found := find_config(name, data.folder))}
    contents["rttm"] = _rttm(segments, places)
    if data.has("wav.scp"):
        recordings = {place.recording for place in places.values()}
        contents["segments"] = _table((key, _segment_line(place)) for key, place in places.items())
        for name in filter(data.has, _OF_RECORDINGS):
            contents[name] = _table(row for row in read_rows(data.path(name)).items() if row[0] in recordings)
    if data.has("feats.scp"):
        contents["feats.scp"] = _table((one.key, _with_range(data.feats[one.source], one.frames)) for one in segments)
    if data.has("text") and any(one.frames for one in segments):
        logger.info(f"'{data.path('text')}' is not copied, since it does not say which words are in which piece")
    elif data.has("text"):
        rows = read_rows(data.path("text")).items()
        contents["text"] = _table((key, " ".join(fields(words))) for key, words in rows if key in places)
    contents["spk2utt"] = _table((speaker, " ".join(keys)) for speaker, keys in speakers.items())
    contents["utt2spk"] = _table((one.key, one.speaker) for one in segments)
    return contents


def check_new_folder(data: DataDir, folder: str) -> None:
    if os.path.exists(folder) and not os.path.isdir(folder):
        raise KaldiVtsError(f"'{folder}' is a file; give a new directory")
    taken = any(os.path.exists(os.path.join(folder, name)) for name in (*_TABLES, *_STALE, "final.mdl"))
    if taken and (os.path.samefile(folder, data.folder) or not os.path.exists(os.path.join(folder, _MARK))):
        raise KaldiVtsError(f"'{folder}' holds other data, which would be lost; give a new directory")


def write_segmented(data: DataDir, folder: str, cuts: Mapping[str, Cuts], shift: float, overhang: float) -> None:
    """`shift` is that of the frames, in seconds, and `overhang` is how far the audio goes beyond so many shifts."""
    contents = _contents(data, cuts, shift, overhang)
    os.makedirs(folder, exist_ok=True)
    write_file(os.path.join(folder, _MARK), b"")
    guard.remove(os.path.join(folder, "utt2spk"))  # it comes last, so that half a directory does not look whole
    for name in (*_TABLES, *_STALE):
        if name not in contents and os.path.exists(path := os.path.join(folder, name)):
            logger.warning(f"'{path}' is of the earlier segments, and is moved to '{folder}/.backup'")
            os.makedirs(os.path.join(folder, ".backup"), exist_ok=True)
            os.replace(path, os.path.join(folder, ".backup", name))
    for name, content in contents.items():
        path = os.path.join(folder, name)
        os.makedirs(os.path.dirname(path), exist_ok=True)
        write_file(path, content)
