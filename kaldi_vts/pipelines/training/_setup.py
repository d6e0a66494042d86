"""Each trainer's options, and its training as those set it up. The commands and the Python functions share them."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..._config import Config, Value
from ...errors import UsageError
from ...features.pipeline import DeltaOptions
from ...methods.adaptation.cmllr import TransformOptions
from ...methods.noise.estimation import NoiseOptions
from ...methods.noise.lsi import splines_of_vts
from ...models.gmm import Gmm
from ...models.saving import TrainedModel, prepare_destination
from ...models.splines import Splines
from ...models.system import System
from ...settings import Settings, option
from ..adaptation.adaptation_data import AdaptationDataOptions
from ..adaptation.factored import Cascade, CascadeOptions
from ..data.corpus import LabelOptions
from ..data.layout import Layout
from ..data.sources import Source, read_features
from ..data.speakers import SpeakerOptions
from ..front_end.front_end import FrontEnd
from ..front_end.options import ColumnOptions, DistortionOptions, FeatureOptions, read_splines
from ..jobs.batch import Batch
from .adaptive import ModelTrainer, SeatOptions
from .gmm import GmmTrainer, GmmTrainingOptions, train_gmm
from .loop import IterationOptions, JobOptions, Trainer, Training
from .noisy import LsiTrainer, NatOptions, NatTrainer, StereoTrainer

# What the user gave, as it was spelt. Only its fingerprint is taken, by which a checkpoint is recognised.
Inputs = Mapping[str, str | None]


@dataclass(frozen=True)
class LsiOptions(Settings):
    stereo: str = option("", "the clean features or their data directory, to fit the splines to stereo pairs")
    num_segments: int = option(36, "segments of each spline", low=3, high=512)
    num_iters: int = option(50, "RProp steps of maximum-likelihood training", low=1, high=1e4)


GMM = (GmmTrainingOptions, FeatureOptions, DeltaOptions)
NAT = (IterationOptions, NatOptions, LabelOptions, DistortionOptions, NoiseOptions, JobOptions)
LSI = (LsiOptions, LabelOptions, DistortionOptions, NoiseOptions, JobOptions)
RETRAINING = (IterationOptions, LabelOptions, SpeakerOptions, FeatureOptions, JobOptions)
SEAT = (
    IterationOptions,
    SeatOptions,
    LabelOptions,
    AdaptationDataOptions,
    TransformOptions,
    CascadeOptions,
    JobOptions,
    ColumnOptions,
)

# Defaults under --preset=paper for one trainer alone. Those that hold for every command are beside their options.
_PAPER: dict[str, dict[str, Value]] = {
    # The starting noise goes straight to the model that is trained. The paper gives no number of updates; without a
    # prior on the variances, more than two do worse on new talkers.
    "nat": {"iters": 0, "num_iters": 2},
    # Each utterance keeps the noise of its edge frames and a channel of zero.
    "lsi": {"update": "none"},
}


def _with_preset(config: Config, trainer: str) -> Config:
    return config.with_defaults(**_PAPER[trainer]) if config.paper else config


def trained_gmm(source: Source, config: Config, batch: Batch) -> Gmm:
    mfcc, dct = config.get(FeatureOptions).read()
    extra = config.get(FeatureOptions).extra_dims
    layout = Layout("the GMM", mfcc.num_ceps + extra, config.get(DeltaOptions), dct=dct, extra=extra)
    return train_gmm(source, read_features(source, batch), layout, config.get(GmmTrainingOptions), batch)


def nat_training(system: System, source: Source, config: Config, output: str, inputs: Inputs) -> Training[TrainedModel]:
    config = _with_preset(config, "nat")
    settings = config.get(DistortionOptions), config.get(NoiseOptions)
    prepare_destination(system, output)
    front = FrontEnd(system, source, *settings)
    iterations = config.get(IterationOptions).num_iters
    trainer = NatTrainer(system, front, config.get(LabelOptions), iterations, output, config.get(NatOptions))
    return Training(trainer, output, config.get(JobOptions), settings, inputs)


def lsi_training(
    system: System, source: Source, clean: Source | None, config: Config, output: str, inputs: Inputs
) -> Training[Splines]:
    """`clean` has the partners of stereo pairs. Without it, the training is by maximum likelihood."""
    config = _with_preset(config, "lsi")
    options = config.get(LsiOptions)
    labels = config.get(LabelOptions)
    distortion = config.get(DistortionOptions)
    if clean and (labels.alignments or labels.posteriors):
        raise UsageError("--stereo needs no alignments; to go on by maximum likelihood, run again with --splines")
    front = FrontEnd(system, source, distortion, config.get(NoiseOptions))
    basis = front.distortion.basis
    if distortion.splines:
        start = read_splines(distortion.splines, basis.config, front.layout)
    else:
        streams = front.layout.deltas.delta_order + 1
        start = splines_of_vts(basis.num_channels, streams, options.num_segments, 0 if clean else distortion.alpha)
    trainer: Trainer[Splines]
    if clean:
        trainer = StereoTrainer(front, clean, labels, output, start)
    else:
        trainer = LsiTrainer(system, front, labels, options.num_iters, output, start)
    settings = distortion, config.get(NoiseOptions), system.gmm.means
    return Training(trainer, output, config.get(JobOptions), settings, inputs)


def seat_training(
    system: System, source: Source, config: Config, output: str, inputs: Inputs
) -> Training[TrainedModel]:
    data = config.get(AdaptationDataOptions)
    form = config.get(TransformOptions)
    jobs = config.get(JobOptions)
    iterations = config.get(IterationOptions).num_iters
    in_turn = config.get(SeatOptions).in_turn
    cascade = Cascade.load(system.gmm.dim, config.get(CascadeOptions))
    prepare_destination(system, output, ("trans.1", "env.trans"))
    tables = config.get(LabelOptions), data
    trainer = ModelTrainer(system, source, tables, iterations, output, form, cascade, jobs.job, in_turn)
    environments = [] if cascade.own_table else sorted(cascade.utt2env.items())
    settings = form, cascade.inner, environments, data.silence_phones, data.silence_weight
    return Training(trainer, output, jobs, settings, inputs)


def retraining(system: System, source: Source, config: Config, output: str, inputs: Inputs) -> Training[TrainedModel]:
    if system.alignment_model:
        raise UsageError(f"'{system.name}' is speaker-adapted, as its .alimdl shows; retrain it with train-seat")
    prepare_destination(system, output)
    iterations = config.get(IterationOptions).num_iters
    trainer: Trainer[TrainedModel]
    if system.model.transitions is None:
        mfcc, dct = config.get(FeatureOptions).read()
        layout = Layout.of_cepstra(system, mfcc, dct=dct, extra=config.get(FeatureOptions).extra_dims)
        trainer = GmmTrainer(system, source, layout, iterations, output)
    else:
        tables = config.get(LabelOptions), AdaptationDataOptions(utt2spk=config.get(SpeakerOptions).utt2spk)
        trainer = ModelTrainer(system, source, tables, iterations, output)
    return Training(trainer, output, config.get(JobOptions), (), inputs)
