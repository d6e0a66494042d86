from dataclasses import dataclass

from ..arrays import Array
from ..errors import UsageError
from ..methods.enhancement import EnhanceOptions
from ..pipelines.frontend import DistortionOptions, NoiseTableOptions
from ..pipelines.inputs import Utterance
from ..settings import Settings, option
from .command import Call, Command
from .shared import FRONT_END, CompressOptions, load_front_end


@dataclass(frozen=True)
class EnhancerOptions(Settings):
    method: str = option("fvts", "lsi insists on --splines, as it does in decode", choices=("fvts", "lsi"))


def run(call: Call, gmm: str, rspecifier: str, wspecifier: str) -> None:
    """Estimates the clean MFCCs of noisy utterances (FVTS), for any recogniser trained on such MFCCs.

    GMM is a DiagGmm or a final.mdl. Features are static and not normalised; ones that come with deltas get them back.
    """
    if call.get(EnhancerOptions).method == "lsi" and not call.get(DistortionOptions).splines:
        raise UsageError("--method=lsi needs --splines=FILE; train-lsi makes one")
    front, options = load_front_end(call, gmm, rspecifier), call.get(EnhanceOptions)

    def job(key: str, utterance: Utterance) -> Array:
        statics = front.enhance(key, utterance, options)
        return statics if utterance.features.shape == statics.shape else front.layout.with_deltas(statics)

    call.batch.write(job, front.utterances(call.batch), wspecifier, call.get(CompressOptions).codec)


COMMAND = Command(run, (EnhanceOptions, EnhancerOptions, *FRONT_END, NoiseTableOptions, CompressOptions))
