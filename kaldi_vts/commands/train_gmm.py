from ..features.pipeline import DeltaOptions
from ..io.streams import Output
from ..models.gmm import DIAG_GMM
from ..pipelines.data.layout import Layout
from ..pipelines.data.sources import read_features
from ..pipelines.front_end.options import FeatureOptions
from ..pipelines.training.gmm import GmmTrainingOptions, train_gmm
from .command import Call, Command
from .shared import BinaryOptions


def run(call: Call, rspecifier: str, out: str) -> None:
    """Trains the front-end GMM on clean static MFCCs, to which it adds deltas. OUT is a Kaldi DiagGmm."""
    source, options = call.open_data(rspecifier), call.get(FeatureOptions)
    (config, dct), extra = options.read(), options.extra_dims
    layout = Layout("the GMM", config.num_ceps + extra, call.get(DeltaOptions), dct=dct, extra=extra)
    with Output(out) as output:
        gmm = train_gmm(source, read_features(source, call.batch), layout, call.get(GmmTrainingOptions), call.batch)
        output.write(DIAG_GMM.dump(gmm, call.get(BinaryOptions).binary))


COMMAND = Command(run, (GmmTrainingOptions, FeatureOptions, DeltaOptions, BinaryOptions))
