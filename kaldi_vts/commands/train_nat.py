from ..methods.noise.estimation import NoiseOptions
from ..models.saving import prepare_destination
from ..pipelines.data.corpus import LabelOptions
from ..pipelines.front_end.front_end import FrontEnd
from ..pipelines.front_end.options import DistortionOptions
from ..pipelines.training.loop import IterationOptions, JobOptions, Training
from ..pipelines.training.noisy import NatTrainer
from .command import Call, Command


def run(call: Call, model: str, rspecifier: str, out_model: str) -> None:
    """Noise adaptive training: fits the clean Gaussians that, once compensated, best explain noisy features.

    MODEL, clean or multi-condition, is a final.mdl with --alignments, or a DiagGmm without. With --splines, the
    distortion model is LSI. OUT_MODEL is an ordinary Kaldi model, and its folder gets MODEL's pipeline files.
    """
    (system, source), distortion, noise = (
        call.open(model, rspecifier),
        call.get(DistortionOptions),
        call.get(NoiseOptions),
    )
    prepare_destination(system, out_model)
    front = FrontEnd(system, source, distortion, noise)
    trainer = NatTrainer(system, front, call.get(LabelOptions), call.get(IterationOptions).num_iters, out_model)
    Training(trainer, out_model, call.get(JobOptions), (distortion, noise), call.inputs).run(call.batch)


COMMAND = Command(run, (IterationOptions, LabelOptions, DistortionOptions, NoiseOptions, JobOptions))
