from ..io.streams import Output
from ..models.gmm import DIAG_GMM
from ..pipelines.training._setup import GMM, trained_gmm
from .command import Call, Command
from .shared import BinaryOptions


def run(call: Call, rspecifier: str, out: str) -> None:
    """Trains the front-end GMM on clean static MFCCs, to which it adds deltas. OUT is a Kaldi DiagGmm."""
    source = call.open_data(rspecifier)
    with Output(out) as output:
        gmm = trained_gmm(source, call._config(GMM), call.batch)
        output.write(DIAG_GMM.dump(gmm, call.get(BinaryOptions).binary))


COMMAND = Command(run, [*GMM, BinaryOptions])
