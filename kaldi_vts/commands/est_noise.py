from ..arrays import Array
from ..io.objects import MATRIX
from ..io.writer import write_table
from ..pipelines._speaker import Speaker, Utterance, known
from ..pipelines.front_end._noise_steps import FRONT_END_STEPS, run_front_end
from ..pipelines.front_end.options import FRONT_END
from .command import Call, Command
from .shared import load_front_end


def run(call: Call, gmm: str, rspecifier: str, wspecifier: str) -> None:
    """Estimates each utterance's noise and channel, as a table of matrices that other commands read with --noise."""
    front = load_front_end(call, gmm, rspecifier)

    def entry(_: Speaker, utterance: Utterance) -> Array:
        return front.to_matrix(known(utterance.estimate).environment)

    write_table(wspecifier, MATRIX, call.batch.count(run_front_end(front, FRONT_END_STEPS, call.batch, entry)))


COMMAND = Command(run, FRONT_END)
