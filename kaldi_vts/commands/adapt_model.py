from ..io.writer import TableWriter
from ..models.gmm import AM_DIAG_GMM
from ..pipelines.recognition.options import RECOGNITION, GraphOptions
from ._recognising import open_recognition
from .command import Call, Command


def run(call: Call, model: str, rspecifier: str, wspecifier: str) -> None:
    """Writes a compensated AmDiagGmm for each utterance, for gmm-latgen-map.

    Decode with them on features that have deltas and no mean normalisation, whatever MODEL was trained on.
    """
    graph = call.get(GraphOptions).graph
    with (
        open_recognition(call, model, rspecifier, graph) as recognition,
        TableWriter(wspecifier, AM_DIAG_GMM) as writer,
    ):
        writer.write_all(recognition.adapted_models(call.batch, writer.encode))


COMMAND = Command(run, (*RECOGNITION, GraphOptions))
