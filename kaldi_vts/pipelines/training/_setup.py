"""Each trainer's options, and its training as those set it up. The commands and the Python functions share them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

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
from .._option_groups import OptionGroups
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
class GmmSetup(OptionGroups):
    options: GmmTrainingOptions
    features: FeatureOptions
    deltas: DeltaOptions

    def train(self, source: Source, batch: Batch) -> Gmm:
        config, dct = self.features.read()
        extra = self.features.extra_dims
        layout = Layout("the GMM", config.num_ceps + extra, self.deltas, dct=dct, extra=extra)
        return train_gmm(source, read_features(source, batch), layout, self.options, batch)


@dataclass(frozen=True)
class NatSetup(OptionGroups):
    iterations: IterationOptions
    options: NatOptions
    labels: LabelOptions
    distortion: DistortionOptions
    noise: NoiseOptions
    jobs: JobOptions

    # The starting noise goes straight to the model that is trained. The paper gives no number of updates; without a
    # prior on the variances, more than two do worse on new talkers.
    PAPER: ClassVar = {"iters": 0, "num_iters": 2}

    def training(self, system: System, source: Source, output: str, inputs: Inputs) -> Training[TrainedModel]:
        prepare_destination(system, output)
        front = FrontEnd(system, source, self.distortion, self.noise)
        trainer = NatTrainer(system, front, self.labels, self.iterations.num_iters, output, self.options)
        return Training(trainer, output, self.jobs, (self.distortion, self.noise), inputs)


@dataclass(frozen=True)
class LsiOptions(Settings):
    stereo: str = option("", "the clean features or their data directory, to fit the splines to stereo pairs")
    num_segments: int = option(36, "segments of each spline", low=3, high=512)
    num_iters: int = option(50, "RProp steps of maximum-likelihood training", low=1, high=1e4)


@dataclass(frozen=True)
class LsiSetup(OptionGroups):
    options: LsiOptions
    labels: LabelOptions
    distortion: DistortionOptions
    noise: NoiseOptions
    jobs: JobOptions

    # In the paper, each utterance keeps the noise of its edge frames and a channel of zero.
    PAPER: ClassVar = {"update": "none"}

    def training(
        self, system: System, source: Source, clean: Source | None, output: str, inputs: Inputs
    ) -> Training[Splines]:
        """`clean` has the partners of stereo pairs. Without it, the training is by maximum likelihood."""
        if clean and (self.labels.alignments or self.labels.posteriors):
            raise UsageError("--stereo needs no alignments; to go on by maximum likelihood, run again with --splines")
        front = FrontEnd(system, source, self.distortion, self.noise)
        basis = front.distortion.basis
        if self.distortion.splines:
            start = read_splines(self.distortion.splines, basis.config, front.layout)
        else:
            streams = front.layout.deltas.delta_order + 1
            alpha = 0 if clean else self.distortion.alpha
            start = splines_of_vts(basis.num_channels, streams, self.options.num_segments, alpha)
        trainer: Trainer[Splines]
        if clean:
            trainer = StereoTrainer(front, clean, self.labels, output, start)
        else:
            trainer = LsiTrainer(system, front, self.labels, self.options.num_iters, output, start)
        return Training(trainer, output, self.jobs, (self.distortion, self.noise, system.gmm.means), inputs)


@dataclass(frozen=True)
class SeatSetup(OptionGroups):
    iterations: IterationOptions
    options: SeatOptions
    labels: LabelOptions
    data: AdaptationDataOptions
    form: TransformOptions
    cascade: CascadeOptions
    jobs: JobOptions
    columns: ColumnOptions

    def training(self, system: System, source: Source, output: str, inputs: Inputs) -> Training[TrainedModel]:
        cascade = Cascade.load(system.gmm.dim, self.cascade)
        prepare_destination(system, output, ("trans.1", "env.trans"))
        trainer = ModelTrainer(
            system,
            source,
            (self.labels, self.data),
            self.iterations.num_iters,
            output,
            self.form,
            cascade,
            self.jobs.job,
            self.options.in_turn,
        )
        environments = [] if cascade.own_table else sorted(cascade.utt2env.items())
        settings = self.form, cascade.inner, environments, self.data.silence_phones, self.data.silence_weight
        return Training(trainer, output, self.jobs, settings, inputs)


@dataclass(frozen=True)
class RetrainingSetup(OptionGroups):
    iterations: IterationOptions
    labels: LabelOptions
    speakers: SpeakerOptions
    features: FeatureOptions
    jobs: JobOptions

    def training(self, system: System, source: Source, output: str, inputs: Inputs) -> Training[TrainedModel]:
        if system.alignment_model:
            raise UsageError(f"'{system.name}' is speaker-adapted, as its .alimdl shows; retrain it with train-seat")
        prepare_destination(system, output)
        trainer: Trainer[TrainedModel]
        if system.model.transitions is None:
            config, dct = self.features.read()
            layout = Layout.of_cepstra(system, config, dct=dct, extra=self.features.extra_dims)
            trainer = GmmTrainer(system, source, layout, self.iterations.num_iters, output)
        else:
            data = AdaptationDataOptions(utt2spk=self.speakers.utt2spk)
            trainer = ModelTrainer(system, source, (self.labels, data), self.iterations.num_iters, output)
        return Training(trainer, output, self.jobs, (), inputs)
