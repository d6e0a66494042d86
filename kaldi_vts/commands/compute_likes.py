from collections.abc import Iterable

from ..io.matrices import encode_blocks
from ..io.objects import MATRIX
from ..io.writer import TableWriter
from ..methods.gmm.scores import BLOCK, Scores
from ..pipelines.recognition.options import RECOGNITION, GraphOptions
from ._recognising import open_recognition
from .command import Call, Command


def run(call: Call, model: str, rspecifier: str, wspecifier: str) -> None:
    """Writes compensated log-likelihoods, frames by pdfs, for latgen-faster-mapped and align-compiled-mapped."""
    graph = call.get(GraphOptions).graph
    with open_recognition(call, model, rspecifier, graph) as recognition, TableWriter(wspecifier, MATRIX) as writer:

        def encoded(_: str, scores: Scores) -> Iterable[bytes | memoryview]:
            """A long utterance is scored as it is written."""
            pieces = encode_blocks(scores, scores.num_frames, recognition.models.system.gmm.num_pdfs, writer.binary)
            return pieces if scores.num_frames > 2 * BLOCK else list(pieces)

        call.batch.reads_ahead = not writer.flushes
        writer.write_all(recognition.likelihoods(call.batch, encoded))


COMMAND = Command(run, (*RECOGNITION, GraphOptions))
