from dataclasses import dataclass

from ..errors import UsageError
from ..methods.noise.estimation import NoiseOptions
from ..methods.noise.lsi import splines_of_vts
from ..pipelines.data.corpus import LabelOptions
from ..pipelines.data.front_door import open_data
from ..pipelines.front_end.front_end import FrontEnd
from ..pipelines.front_end.options import DistortionOptions, read_splines
from ..pipelines.training.loop import JobOptions, Trainer, Training
from ..pipelines.training.noisy import LsiTrainer, StereoTrainer
from ..settings import Settings, option
from .command import Call, Command


@dataclass(frozen=True)
class LsiOptions(Settings):
    stereo: str = option("", "the clean features or their data directory, to fit the splines to stereo pairs")
    num_segments: int = option(36, "segments of each spline", low=3, high=512)
    num_iters: int = option(50, "RProp steps of maximum-likelihood training", low=1, high=1e4)


def run(call: Call, model: str, rspecifier: str, out_splines: str) -> None:
    """Trains the splines of LSI on noisy features: by maximum likelihood under MODEL, or with --stereo from pairs.

    Maximum likelihood needs --alignments unless MODEL is a DiagGmm. It starts from --splines, or else from VTS.
    """
    options, labels = call.get(LsiOptions), call.get(LabelOptions)
    system, source = call.open(model, rspecifier)
    distortion = call.get(DistortionOptions)
    # In the paper, each utterance keeps the noise of its edge frames and a channel of zero.
    published = {"update": "none"} if call.texts.get("preset") == "paper" else {}
    noise = NoiseOptions.parse({**published, **call.texts})
    if options.stereo and (labels.alignments or labels.posteriors):
        raise UsageError("--stereo needs no alignments; to go on by maximum likelihood, run again with --splines")
    front = FrontEnd(system, source, distortion, noise)
    basis, streams = front.distortion.basis, front.layout.deltas.delta_order + 1
    if distortion.splines:
        start = read_splines(distortion.splines, basis.config, front.layout)
    else:
        start = splines_of_vts(
            basis.num_channels, streams, options.num_segments, 0 if options.stereo else distortion.alpha
        )
    trainer: Trainer
    if options.stereo:
        clean = open_data(system, options.stereo, call.texts | {"denoiser": ""})
        trainer = StereoTrainer(front, clean, labels, out_splines, start)
    else:
        trainer = LsiTrainer(system, front, labels, options.num_iters, out_splines, start)
    Training(trainer, out_splines, call.get(JobOptions), (distortion, noise, system.gmm.means), call.inputs).run(
        call.batch
    )


COMMAND = Command(run, (LsiOptions, LabelOptions, DistortionOptions, NoiseOptions, JobOptions))
