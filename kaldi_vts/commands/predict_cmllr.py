from dataclasses import dataclass

from ..errors import UsageError
from ..io.objects import MATRIX
from ..io.writer import write_table
from ..models.system import load_system
from ..pipelines.adaptation.prediction import Predictor, pooled, shares_features
from ..pipelines.front_end.options import FRONT_END, DistortionOptions, NoiseTableOptions
from ..settings import Settings, option
from .command import Call, Command
from .shared import load_front_end


@dataclass(frozen=True)
class PredictionOptions(Settings):
    gmm: str = option("", "front-end GMM, or another model; without it, one is made from MODEL")
    fit: str = option(
        "noise",
        "fit to the estimated noise and channel alone, or to the enhanced frames; the default after LDA is frames",
        choices=("noise", "frames"),
    )
    utt2env: str = option("", "each utterance's environment; with it, there is one transform for each environment")


def run(call: Call, model: str, rspecifier: str, wspecifier: str) -> None:
    """Predicts environment transforms of MODEL's final features by VTS, without transcripts or a decoding.

    They serve any noise, and are read by --env-transforms and transform-feats. Give the --utt2spk of decoding.
    """
    (system, source), options = call.open(model, rspecifier), call.get(PredictionOptions)
    call.get(DistortionOptions).require_mfccs()
    if call.get(DistortionOptions).reverb:
        raise UsageError("a transform of single frames cannot take reverberation off; drop --reverb")
    front = load_front_end(call, load_system(options.gmm) if options.gmm else system, source)
    from_noise = options.fit == "noise" and shares_features(front, system)
    predictor = Predictor(front, system, from_noise)
    if options.fit == "noise" and "fit" in call.texts and not from_noise:
        raise UsageError(
            f"'{system.name}' takes LDA, normalised variances or other deltas than '{front.layout.model}', "
            "so the noise alone does not predict its features; give --fit=frames"
        )
    moments = predictor.moments(call.batch)
    moments = pooled(moments, options.utt2env, call.batch) if options.utt2env else call.batch.count(moments)
    write_table(wspecifier, MATRIX, ((key, predictor.transform(part)) for key, part in moments))


COMMAND = Command(run, (PredictionOptions, *FRONT_END, NoiseTableOptions))
