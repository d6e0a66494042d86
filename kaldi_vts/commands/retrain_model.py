from ..pipelines.training._setup import RETRAINING, retraining
from .command import Call, Command


def run(call: Call, model: str, rspecifier: str, out_model: str) -> None:
    """Re-estimates MODEL's Gaussians by EM, on enhanced features for one. A final.mdl needs alignments."""
    system, source = call.open(model, rspecifier)
    retraining(system, source, call._config(RETRAINING), out_model, call.inputs).run(call.batch)


COMMAND = Command(run, RETRAINING)
