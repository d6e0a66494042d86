"""A copy of a data directory with new audio, one recording for each utterance."""

import os
from collections.abc import Iterable, Mapping

from ...errors import KaldiVtsError
from ...io import guard
from ...io.inputs import _CONFIGS
from ...io.streams import read_file, write_file
from ...io.text import fields, to_bytes
from ...log import logger
from ..data.directories import DataDir, _holds_data, find_config, read_rows, write_rows

_RECORD = ".copied_tables"  # names the files that a later copy may replace
_OF_RECORDINGS = ("reco2dur", "reco2file_and_channel")
_FOR_SCORING = ("stm", "glm")


def copied_tables(folder: str) -> list[str]:
    record = os.path.join(folder, _RECORD)
    with guard.guarded():  # a look at it does not make it an input
        return list(read_rows(record)) if os.path.isfile(record) else []


def _record(folder: str, names: Iterable[str]) -> None:
    write_rows(os.path.join(folder, _RECORD), ((name, "") for name in names))


def release_table(folder: str, name: str) -> bool:
    """For another command that will write `name`. Returns whether a copy was there."""
    names = copied_tables(folder)
    if name in names:
        _record(folder, (other for other in names if other != name))
    return name in names


def _table(rows: Iterable[tuple[str, str]]) -> bytes:
    lines = (to_bytes(" ".join([key, *fields(rest)])) for key, rest in sorted(rows, key=lambda row: to_bytes(row[0])))
    return b"".join(line + b"\n" for line in lines)


def _contents(data: DataDir, keys: list[str]) -> dict[str, bytes]:
    """Nothing that describes the old features is kept, nor, if segments cut them, the old recordings."""
    speakers = data.spk2utt(keys)
    kept = set(keys)
    whole = not data.has("segments")
    contents = {}
    for name in filter(data.has, sorted(os.listdir(data.folder))):
        by_utterance = name == "text" or (name.startswith("utt2") and name != "utt2num_frames")
        if name.startswith("spk2"):
            contents[name] = _table(row for row in read_rows(data.path(name)).items() if row[0] in speakers)
        elif by_utterance or (whole and name in _OF_RECORDINGS):
            contents[name] = _table(row for row in read_rows(data.path(name)).items() if row[0] in kept)
        elif name == "mix.tsv" or (whole and name in _FOR_SCORING):
            contents[name] = read_file(data.path(name))
    contents["utt2spk"] = _table((key, data.utt2spk[key]) for key in keys)
    contents["spk2utt"] = _table((speaker, " ".join(own)) for speaker, own in speakers.items())
    for name in _CONFIGS:
        if found := find_config(name, data.folder):
            contents[f"conf/{name}"] = read_file(found)
    return contents


def copy_with_audio(data: DataDir, folder: str, audio: Mapping[str, str]) -> int:
    """`audio` has the entries of the new wav.scp. Returns how many utterances the copy has."""
    earlier = copied_tables(folder)
    script = os.path.join(folder, "wav.scp")
    if _holds_data(folder) and ("utt2spk" not in earlier or os.path.samefile(folder, data.folder)):
        raise KaldiVtsError(f"'{folder}' holds other data, which would be lost; give a new directory")
    keys = sorted((key for key in data.feats if key in audio), key=to_bytes)
    if lost := [key for key in data.feats if key not in audio]:
        logger.warning(f"{len(lost)} utterance(s) have no new audio and are left out, first {lost[0]}")
    contents = _contents(data, keys)
    for name in list(contents):
        path = os.path.join(folder, name)
        if name not in earlier and os.path.exists(path):
            logger.warning(f"'{path}' is kept, and is not a copy from '{data.folder}'; give a new directory for one")
            del contents[name]
    os.makedirs(folder, exist_ok=True)
    guard.remove(script)  # it comes last, so that half a copy does not look whole
    for name in earlier:
        if os.path.dirname(name) in ("", "conf"):
            guard.remove(os.path.join(folder, name))
    _record(folder, contents)
    for name, content in contents.items():
        path = os.path.join(folder, name)
        os.makedirs(os.path.dirname(path), exist_ok=True)
        write_file(path, content)
    write_rows(script, ((key, audio[key]) for key in keys))
    return len(keys)
