from ..io.streams import Output
from ..models.gmm import DIAG_GMM
from ..pipelines.training._setup import GmmSetup
from .command import Call, Command
from .shared import BinaryOptions


def run(call: Call, rspecifier: str, out: str) -> None:
    """Trains the front-end GMM on clean static MFCCs, to which it adds deltas. OUT is a Kaldi DiagGmm."""
    source = call.open_data(rspecifier)
    with Output(out) as output:
        gmm = GmmSetup.of(call._config(GmmSetup.kinds())).train(source, call.batch)
        output.write(DIAG_GMM.dump(gmm, call.get(BinaryOptions).binary))


COMMAND = Command(run, [*GmmSetup.kinds(), BinaryOptions])
