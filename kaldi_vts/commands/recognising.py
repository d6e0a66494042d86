"""Set-up of the commands that score an acoustic model."""

import contextlib
import sys
from collections.abc import Iterator

from ..api import Recogniser
from ..errors import UsageError
from ..io.objects import MATRIX
from ..io.text import to_bytes
from ..io.writer import TableWriter
from ..pipelines.data.front_door import count_utterances
from ..pipelines.recognition.options import FmllrOutputOptions
from ..pipelines.recognition.recognition import Recognition
from .command import Call


@contextlib.contextmanager
def open_recogniser(
    call: Call, model: str, features: str, graph: str, text: str = "", oov: str = ""
) -> Iterator[Recognition]:
    with (
        Recogniser.for_table(model, features, call.texts, graph, text, oov) as recogniser,
        contextlib.ExitStack() as stack,
    ):
        method, name = recogniser.recognition.method, call.get(FmllrOutputOptions).write_transforms
        estimates = method.system.alignment_model and graph and not method.options.stored.any_given
        if name and not (estimates and method.options.method.method == "none"):
            raise UsageError(
                "--write-transforms is for the fMLLR of --method=none with a SAT model and a graph; drop it"
            )
        writer = stack.enter_context(TableWriter(name, MATRIX)) if name else None
        call.batch.expected = count_utterances(features) if sys.stderr.isatty() else None
        yield recogniser.recognition
        if writer:
            for speaker in sorted(method.transforms, key=to_bytes):
                writer.write(speaker, method.transforms[speaker])
