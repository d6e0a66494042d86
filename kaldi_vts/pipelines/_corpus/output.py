"""The folder of alignments. A hidden record for each recording says what it was made from, and what was doubtful."""

import dataclasses
import hashlib
import itertools
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...errors import KaldiVtsError
from ...io import guard
from ...io.streams import write_file
from ...io.text import to_bytes
from ...log import logger
from .formats import as_cell

_RECORDS = ".kaldi-vts"
_VERSION = 1  # of a record


@dataclass(frozen=True)
class Record:
    stamp: str = ""  # the fingerprint of all that decides the alignment
    audio: Sequence[str] = ("", "")  # the size and times of the recording, and its checksum
    endings: Sequence[str] = ()  # of the files that were written for it; none if it failed
    checksums: Mapping[str, str] = field(default_factory=dict)  # by ending, of those and of any earlier format's
    utterances: Sequence[Sequence[Any]] = ()  # each one's score, speaker, start and end
    doubts: Sequence[Sequence[Any]] = ()  # each one's score, speaker, start, end, kind and word
    problems: Sequence[str] = ()  # why each of its other utterances has no alignment


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _contents(path: str) -> bytes:
    """Not through `read_file`, which would make it an input that may not be replaced."""
    with open(path, "rb") as file:
        return file.read()


def _write(path: str, data: bytes) -> None:
    try:
        os.makedirs(os.path.dirname(path), exist_ok=True)
    except OSError as error:
        raise KaldiVtsError(f"cannot make '{error.filename}': {error.strerror}; give another OUT_DIR") from None
    write_file(path, data)


class OutputFolder:
    """Names are paths within the corpus, without their endings."""

    def __init__(self, folder: str) -> None:
        self.folder = os.path.abspath(folder)
        self.records = os.path.join(self.folder, _RECORDS)

    def _record_path(self, name: str) -> str:
        return os.path.join(self.records, "records", name + ".json")

    def record(self, name: str) -> Record:
        """One that is missing or damaged says that nothing was done."""
        try:
            values = json.loads(_contents(self._record_path(name)))
            return Record(**values["record"]) if values["version"] == _VERSION else Record()
        except (OSError, ValueError, TypeError, KeyError):
            return Record()

    def has_alignment(self, name: str) -> bool:
        paths = [os.path.join(self.folder, name + ending) for ending in self.record(name).endings]
        return bool(paths) and all(map(os.path.isfile, paths))

    def _keep_if_foreign(self, path: str, checksums: Iterable[str | None]) -> None:
        """People correct alignments by hand, so a file with none of the `checksums` gets another name."""
        guard.check_output(path)
        if not os.path.isfile(path) or _checksum(_contents(path)) in checksums:
            return
        stem, ending = os.path.splitext(path)
        names = (f"{stem}.old{number if number > 1 else ''}{ending}" for number in itertools.count(1))
        kept = next(name for name in names if not os.path.lexists(name))
        os.rename(path, kept)
        logger.warning(f"'{path}' was edited, or written by another program; it is kept as '{kept}'")

    def save(self, name: str, texts: Mapping[str, str], record: Record) -> None:
        """`texts` are the files' contents, by ending. Without any, an earlier alignment is withdrawn."""
        earlier = self.record(name)
        checksums = dict(earlier.checksums)
        for ending, text in texts.items():
            path = os.path.join(self.folder, name + ending)
            data = to_bytes(text)
            self._keep_if_foreign(path, [checksums.get(ending), _checksum(data)])
            _write(path, data)
            checksums[ending] = _checksum(data)
        for ending in () if texts else earlier.endings:
            path = os.path.join(self.folder, name + ending)
            self._keep_if_foreign(path, [checksums.get(ending)])
            guard.remove(path)
        record = dataclasses.replace(record, endings=list(texts), checksums=checksums)
        _write(self._record_path(name), json.dumps({"version": _VERSION, "record": vars(record)}).encode())

    def write_table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> str:
        """With tabs between the columns. Returns its path."""
        lines = ["\t".join(map(_tsv_cell, row)) + "\n" for row in [header, *rows]]
        path = os.path.join(self.folder, name)
        _write(path, to_bytes("".join(lines)))
        return path


def _tsv_cell(value: str | float) -> str:
    if not isinstance(value, str):
        return f"{value:.3f}" if isinstance(value, float) else str(value)
    cell = as_cell(value)
    return '"' + cell.replace('"', '""') + '"' if '"' in cell else cell
