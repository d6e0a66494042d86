from ..arrays import Array
from ..methods.enhancement import EnhanceOptions
from ..methods.estimation import NoiseOptions
from ..models.system import load_system
from ..pipelines.frontend import DistortionOptions, FrontEnd, NoiseTableOptions
from ..pipelines.inputs import Utterance, read_utterances
from .command import Call, Command
from .shared import CompressOptions


def run(call: Call, gmm: str, rspecifier: str, wspecifier: str) -> None:
    """Estimates the clean MFCCs of noisy utterances (FVTS), for any recogniser trained on such MFCCs.

    GMM is a DiagGmm or a final.mdl. Features are static and not normalised; ones that come with deltas get them back.
    """
    noise, order = call.get(NoiseTableOptions).noise, call.get(EnhanceOptions).order
    front = FrontEnd(load_system(gmm), rspecifier, call.get(DistortionOptions), call.get(NoiseOptions), noise)

    def job(key: str, utterance: Utterance) -> Array:
        statics = front.enhance(key, utterance, order)
        return statics if utterance.features.shape == statics.shape else front.layout.with_deltas(statics)

    call.batch.write(job, read_utterances(rspecifier, noise), wspecifier, call.get(CompressOptions).codec)


COMMAND = Command(run, (EnhanceOptions, DistortionOptions, NoiseOptions, NoiseTableOptions, CompressOptions))
