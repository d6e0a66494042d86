"""The options of align-corpus and of Aligner."""

import copy
import dataclasses
import re
from dataclasses import dataclass
from types import MappingProxyType

from ...decoding._alignment.options import AlignmentOptions
from ...errors import UsageError
from ...settings import Settings, option
from .._long_recordings import CuttingOptions
from ..front_end.options import DistortionOptions
from .formats import FORMATS


def _some_of(kind: type[Settings], *names: str) -> type[Settings]:
    """A group with only these of the options of `kind`, which a `Config` then gives to `kind` too."""
    chosen = [copy.copy(field) for field in dataclasses.fields(kind) if field.name in names]
    for field in chosen:
        field.metadata = MappingProxyType({**field.metadata, "paper": None})  # there is no --preset here
    fields = [(field.name, field.type, field) for field in chosen]
    return dataclasses.make_dataclass(kind.__name__, fields, bases=(Settings,), frozen=True)


@dataclass(frozen=True)
class _Compensation(Settings):
    method: str = option(
        "auto",
        "how to compensate; auto is jac for a delta model, and best for any other",
        choices=("auto", "none", "fvts", "jac", "best"),
    )
    detect_speech: bool = option(True, "keep words out of a long recording's stretches of noise alone")


@dataclass(frozen=True)
class TextOptions(Settings):
    normalise_text: bool = option(
        True, "lower the case, drop punctuation, and split compounds and clitics; false takes the words as they are"
    )


ALIGNING = (
    _Compensation,
    _some_of(DistortionOptions, "mfcc_config", "denoiser", "channel", "reverb"),
    _some_of(CuttingOptions, "cut_above"),
    AlignmentOptions,
    TextOptions,
)


@dataclass(frozen=True)
class CorpusOptions(Settings):
    output_format: str = option("long_textgrid", "what to write for each recording", choices=tuple(FORMATS))
    include_original_text: bool = option(False, "add a tier with each utterance as it was typed")
    audio_directory: str = option("", "folder of the recordings, if they are not beside their transcripts")
    speaker_characters: int = option(
        0, "take the speaker from this many first characters of a file's name; 0 for its folder's name", low=0
    )
    shard: str = option("", "such as 2/8: align only that share of the corpus, and write no tables; batch sets it")

    def __post_init__(self) -> None:
        super().__post_init__()
        match = re.fullmatch("([0-9]{1,6})/([0-9]{1,6})", self.shard or "1/1")
        if not (match and 1 <= int(match[1]) <= int(match[2])):
            raise UsageError(f"--shard={self.shard} is not a job's number and the number of jobs; write it like 2/8")

    @property
    def share(self) -> slice:
        """Of the groups of files."""
        number, count = map(int, (self.shard or "1/1").split("/"))
        return slice(number - 1, None, count)
