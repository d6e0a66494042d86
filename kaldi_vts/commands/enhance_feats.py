from dataclasses import dataclass

from ..arrays import Array
from ..io.writer import write_table
from ..methods.enhancement import EnhanceOptions
from ..methods.online import OnlineOptions
from ..pipelines.frontend import DistortionOptions, NoiseTableOptions
from ..pipelines.inputs import Utterance
from ..pipelines.streaming import enhance_online
from ..settings import Settings, option
from .command import Call, Command
from .shared import FRONT_END, CompressOptions, load_front_end


@dataclass(frozen=True)
class EnhancerOptions(Settings):
    method: str = option("fvts", "lsi insists on --splines, as it does in decode", choices=("fvts", "lsi"))
    online: bool = option(False, "look only a little ahead, and track the noise; also for long recordings")


def run(call: Call, gmm: str, rspecifier: str, wspecifier: str) -> None:
    """Estimates the clean MFCCs of noisy utterances (FVTS), for any recogniser trained on such MFCCs.

    GMM is a DiagGmm or a final.mdl. Features are static and not normalised; ones that come with deltas get them back.
    The output has the scale of features that are not normalised, whatever the GMM was trained on.
    """
    call.get(DistortionOptions).check_method(call.get(EnhancerOptions).method)
    front = load_front_end(call, gmm, rspecifier)
    options, codec = call.get(EnhanceOptions), call.get(CompressOptions).codec
    if call.get(EnhancerOptions).online:
        write_table(wspecifier, codec, enhance_online(front, call.get(OnlineOptions), options, call.batch))
        return

    def job(key: str, utterance: Utterance) -> Array:
        return front.layout.like(utterance.features, front.enhance(key, utterance, options, rescale=True))

    call.batch.write(job, front.utterances(call.batch), wspecifier, codec)


COMMAND = Command(run, (EnhanceOptions, EnhancerOptions, OnlineOptions, *FRONT_END, NoiseTableOptions, CompressOptions))
