"""Set-up of the commands that score an acoustic model."""

import contextlib
import dataclasses
import sys
from collections.abc import Iterator

from ..arrays import Array
from ..decoding._last_pass import LastPassOptions
from ..errors import UsageError
from ..io.objects import MATRIX
from ..io.text import to_bytes
from ..io.writer import TableWriter
from ..pipelines._speaker import Speaker
from ..pipelines.data._resolve import count_utterances
from ..pipelines.recognition._recognition import MakeSearcher, Recognition
from ..pipelines.recognition.options import RECOGNITION, FmllrOutputOptions
from .command import Call


@contextlib.contextmanager
def _writing_transforms(recognition: Recognition, wspecifier: str) -> Iterator[Recognition]:
    models = recognition.models
    estimates = models.system.alignment_model and models.searcher and not models.options.stored.any_given
    if not (estimates and models.options.method.method == "none"):
        raise UsageError("--write-transforms is for the fMLLR of --method=none with a SAT model and a graph; drop it")
    transforms: dict[str, Array] = {}

    def keep(speaker: Speaker) -> None:
        if speaker.fmllr:
            transforms[speaker.name] = speaker.fmllr.transform

    with TableWriter(wspecifier, MATRIX) as writer:
        yield dataclasses.replace(recognition, on_speaker=keep)
        for name in sorted(transforms, key=to_bytes):
            writer.write(name, transforms[name])


@contextlib.contextmanager
def open_recognition(
    call: Call, model: str, features: str, search: str | MakeSearcher, aligning: bool = False
) -> Iterator[Recognition]:
    """`Recognition.open` with the command's options. It writes any --write-transforms at the end."""
    with contextlib.ExitStack() as stack:
        config = call._config((*RECOGNITION, LastPassOptions))
        recognition = Recognition.open(stack, model, features, config, search, aligning)
        if wspecifier := recognition.config.get(FmllrOutputOptions).write_transforms:
            recognition = stack.enter_context(_writing_transforms(recognition, wspecifier))
        call.batch.expected = count_utterances(features) if sys.stderr.isatty() else None
        yield recognition
