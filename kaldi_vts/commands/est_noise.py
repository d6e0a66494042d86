from ..arrays import Array
from ..io.objects import MATRIX
from ..methods.estimation import NoiseOptions
from ..models.system import load_system
from ..pipelines.frontend import DistortionOptions, FrontEnd
from ..pipelines.inputs import Utterance, read_utterances
from .command import Call, Command


def run(call: Call, gmm: str, rspecifier: str, wspecifier: str) -> None:
    """Estimates each utterance's noise and channel, as a table of matrices that other commands read with --noise."""
    front = FrontEnd(load_system(gmm), rspecifier, call.get(DistortionOptions), call.get(NoiseOptions))

    def job(key: str, utterance: Utterance) -> Array:
        return front.to_matrix(front.estimate(key, utterance, front.features(key, utterance)).environment)

    call.batch.write(job, read_utterances(rspecifier), wspecifier, MATRIX)


COMMAND = Command(run, (DistortionOptions, NoiseOptions))
