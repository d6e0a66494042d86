from ..pipelines.data._resolve import resolve_data
from ..pipelines.training._setup import LsiSetup
from .command import Call, Command


def run(call: Call, model: str, rspecifier: str, out_splines: str) -> None:
    """Trains the splines of LSI on noisy features: by maximum likelihood under MODEL, or with --stereo from pairs.

    Maximum likelihood needs --alignments unless MODEL is a DiagGmm. It starts from --splines, or else from VTS.
    """
    system, source = call.open(model, rspecifier)
    config = call._config(LsiSetup.kinds())
    setup = LsiSetup.of(config)
    stereo = setup.options.stereo
    clean = resolve_data(system, stereo, config.with_values(denoiser=""))[0] if stereo else None
    setup.training(system, source, clean, out_splines, call.inputs).run(call.batch)


COMMAND = Command(run, LsiSetup.kinds())
