from ..methods.noise.estimation import NoiseOptions
from ..models.saving import prepare_destination
from ..pipelines.data.corpus import LabelOptions
from ..pipelines.front_end.front_end import FrontEnd
from ..pipelines.front_end.options import DistortionOptions
from ..pipelines.training.loop import IterationOptions, JobOptions, Training
from ..pipelines.training.noisy import NatOptions, NatTrainer
from .command import Call, Command

# The starting noise goes straight to the model that is trained. The paper gives no number of updates; without a
# prior on the variances, more than two do worse on new talkers.
_PUBLISHED = {"iters": "0", "num_iters": "2"}


def run(call: Call, model: str, rspecifier: str, out_model: str) -> None:
    """Noise adaptive training: fits the clean Gaussians that, once compensated, best explain noisy features.

    MODEL, clean or multi-condition, is a final.mdl with --alignments, or a DiagGmm without. With --splines, the
    distortion model is LSI. OUT_MODEL is an ordinary Kaldi model, and its folder gets MODEL's pipeline files.
    """
    system, source = call.open(model, rspecifier)
    distortion = call.get(DistortionOptions)
    texts = {**_PUBLISHED, **call.texts} if call.texts.get("preset") == "paper" else call.texts
    noise = NoiseOptions.parse(texts)
    prepare_destination(system, out_model)
    front = FrontEnd(system, source, distortion, noise)
    iterations = IterationOptions.parse(texts).num_iters
    trainer = NatTrainer(system, front, call.get(LabelOptions), iterations, out_model, call.get(NatOptions))
    Training(trainer, out_model, call.get(JobOptions), (distortion, noise), call.inputs).run(call.batch)


COMMAND = Command(run, (IterationOptions, NatOptions, LabelOptions, DistortionOptions, NoiseOptions, JobOptions))
