from ..arrays import Array
from ..io.objects import MATRIX
from ..pipelines.data.layout import Utterance
from ..pipelines.front_end.options import FRONT_END
from .command import Call, Command
from .shared import load_front_end


def run(call: Call, gmm: str, rspecifier: str, wspecifier: str) -> None:
    """Estimates each utterance's noise and channel, as a table of matrices that other commands read with --noise."""
    front = load_front_end(call, gmm, rspecifier)

    def job(key: str, utterance: Utterance) -> Array:
        return front.to_matrix(front.estimate_of(key, utterance, front.observe(key, utterance.features)).environment)

    call.batch.write(job, front.utterances(call.batch), wspecifier, MATRIX)


COMMAND = Command(run, FRONT_END)
