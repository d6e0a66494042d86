"""Whether a recording's alignment was made from the inputs as they are now."""

import hashlib
import os

from ...decoding._alignment.lexicon import Lexicon
from ...errors import FormatError
from ...io.streams import open_file
from .output import OutputFolder, Record
from .plan import PlannedFile

_BLOCK = 1 << 20  # bytes


def _audio_identity(path: str, earlier: Record) -> tuple[str, str]:
    """As `Record.audio`. The contents decide, so a corpus may be copied, but they are read only if the times differ."""
    try:
        with open_file(path) as file:
            status = os.fstat(file.fileno())
            times = f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
            if times == earlier.audio[0]:
                return times, earlier.audio[1]
            digest = hashlib.sha256()
            while block := file.read(_BLOCK):
                digest.update(block)
    except FormatError:  # whoever reads it in earnest says what is wrong
        return "", ""
    return times, digest.hexdigest()[:16]


class Stamps:
    """A file's stamp changes with its audio, its transcript, the pronunciations of its own words, and `common`.

    So when words are added to the dictionary, only the files that have them are aligned again.
    """

    def __init__(self, output: OutputFolder, lexicon: Lexicon, common: str) -> None:
        self._output = output
        self._lexicon = lexicon
        self._common = common
        self._pronunciations: dict[str, str] = {}

    def _said(self, word: str) -> str:
        if word not in self._pronunciations:
            entries = self._lexicon.pronunciations
            found = entries.get(word) or entries.get(self._lexicon.unknown_word or "", ())
            self._pronunciations[word] = ascii([word, word in entries, *(list(vars(one).values()) for one in found)])
        return self._pronunciations[word]

    def new_record(self, planned: PlannedFile) -> Record:
        """With the present stamp, and no results."""
        audio = _audio_identity(planned.file.audio, self._output.record(planned.file.name))
        turns = [list(vars(turn).values()) for turn in planned.file.turns]
        parts = [self._common, audio[1], ascii(turns), *map(self._said, planned.words)]
        return Record(hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16], audio)

    def was_tried(self, planned: PlannedFile) -> bool:
        """Whether it has been aligned, or has failed, as it is now."""
        return self._output.record(planned.file.name).stamp == self.new_record(planned).stamp

    def is_finished(self, planned: PlannedFile) -> bool:
        return self._output.has_alignment(planned.file.name) and self.was_tried(planned)
