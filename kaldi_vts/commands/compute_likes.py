from ..io.objects import MATRIX
from ..io.writer import TableWriter
from .command import Call, Command
from .recognising import RECOGNITION, GraphOptions, open_recogniser


def run(call: Call, model: str, rspecifier: str, wspecifier: str) -> None:
    """Writes compensated log-likelihoods, frames by pdfs, for latgen-faster-mapped and align-compiled-mapped."""
    graph = call.get(GraphOptions).graph
    with open_recogniser(call, model, rspecifier, graph) as recogniser, TableWriter(wspecifier, MATRIX) as writer:
        writer.write_all(recogniser.likelihoods(call.batch, lambda _, likelihoods: writer.encode(likelihoods)))


COMMAND = Command(run, (*RECOGNITION, GraphOptions))
