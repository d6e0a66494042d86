from ..pipelines.training._setup import NAT, nat_training
from .command import Call, Command


def run(call: Call, model: str, rspecifier: str, out_model: str) -> None:
    """Noise adaptive training: fits the clean Gaussians that, once compensated, best explain noisy features.

    MODEL, clean or multi-condition, is a final.mdl with --alignments, or a DiagGmm without. With --splines, the
    distortion model is LSI. OUT_MODEL is an ordinary Kaldi model, and its folder gets MODEL's pipeline files.
    """
    system, source = call.open(model, rspecifier)
    nat_training(system, source, call._config(NAT), out_model, call.inputs).run(call.batch)


COMMAND = Command(run, NAT)
