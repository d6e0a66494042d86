from ..features.pipeline import DeltaOptions
from ..io.objects import MATRIX
from ..io.streams import Output
from ..io.tables import read_table
from ..models.gmm import DIAG_GMM
from ..pipelines.frontend import FeatureOptions
from ..pipelines.gmm_training import GmmTrainingOptions, train_gmm
from ..pipelines.inputs import Layout
from .command import Call, Command
from .shared import BinaryOptions


def run(call: Call, rspecifier: str, out: str) -> None:
    """Trains the front-end GMM on clean static MFCCs, to which it adds deltas. OUT is a Kaldi DiagGmm."""
    config, dct = call.get(FeatureOptions).read()
    layout = Layout("the GMM", config.num_ceps, call.get(DeltaOptions), dct=dct)
    with Output(out) as output:
        gmm = train_gmm(rspecifier, read_table(rspecifier, MATRIX), layout, call.get(GmmTrainingOptions), call.batch)
        output.write(DIAG_GMM.dump(gmm, call.get(BinaryOptions).binary))


COMMAND = Command(run, (GmmTrainingOptions, FeatureOptions, DeltaOptions, BinaryOptions))
