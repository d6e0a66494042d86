from ..pipelines.data._resolve import resolve_data
from ..pipelines.training._setup import LSI, LsiOptions, lsi_training
from .command import Call, Command


def run(call: Call, model: str, rspecifier: str, out_splines: str) -> None:
    """Trains the splines of LSI on noisy features: by maximum likelihood under MODEL, or with --stereo from pairs.

    Maximum likelihood needs --alignments unless MODEL is a DiagGmm. It starts from --splines, or else from VTS.
    """
    system, source = call.open(model, rspecifier)
    config = call._config(LSI)
    stereo = config.get(LsiOptions).stereo
    clean = resolve_data(system, stereo, config.with_values(denoiser=""))[0] if stereo else None
    lsi_training(system, source, clean, config, out_splines, call.inputs).run(call.batch)


COMMAND = Command(run, LSI)
