from dataclasses import dataclass

from ..methods.estimation import NoiseOptions
from ..models.system import check_destination, load_system
from ..pipelines.corpus import LabelOptions
from ..pipelines.frontend import DistortionOptions, FrontEnd
from ..pipelines.noisy_training import NatTrainer
from ..pipelines.training import JobOptions, Training
from ..settings import Settings, option
from .command import Call, Command


@dataclass(frozen=True)
class NatOptions(Settings):
    num_iters: int = option(10, "updates of the model", low=1, high=1e4)


def run(call: Call, model: str, rspecifier: str, out_model: str) -> None:
    """Noise adaptive training: fits the clean Gaussians that, once compensated, best explain noisy features.

    MODEL, clean or multi-condition, is a final.mdl with --alignments, or a DiagGmm without. With --splines, the
    distortion model is LSI. OUT_MODEL is an ordinary Kaldi model, and its folder gets MODEL's pipeline files.
    """
    system, physics, noise = load_system(model), call.get(DistortionOptions), call.get(NoiseOptions)
    check_destination(system, out_model)
    front = FrontEnd(system, rspecifier, physics, noise)
    trainer = NatTrainer(system, front, call.get(LabelOptions), call.get(NatOptions).num_iters, out_model)
    Training(trainer, out_model, call.get(JobOptions), (physics, noise)).run(call.batch)


COMMAND = Command(run, (NatOptions, LabelOptions, DistortionOptions, NoiseOptions, JobOptions))
