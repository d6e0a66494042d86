from ..pipelines.training._setup import SEAT, seat_training
from .command import Call, Command


def run(call: Call, model: str, rspecifier: str, out_model: str) -> None:
    """Speaker and environment adaptive training along fixed alignments. Without environments it is plain SAT.

    The transforms of --utt2env's environments are trained. Each utterance's own --env-transforms are held.
    Beside OUT_MODEL go its pipeline files, an alignment model (.alimdl), trans.JOB and env.trans.
    """
    system, source = call.open(model, rspecifier)
    seat_training(system, source, call._config(SEAT), out_model, call.inputs).run(call.batch)


COMMAND = Command(run, SEAT)
