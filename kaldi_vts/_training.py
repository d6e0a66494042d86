"""The trainers and est-lr as functions.

The keywords of each are the options of its command, which `kaldi-vts COMMAND --help` describes. One that is left at
None has the command's default. `others` only catches misspelt names, so that the error can suggest the right one.
"""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NoReturn

from ._arguments import (
    Alignments,
    Arrays,
    Data,
    Files,
    Groups,
    Labels,
    ModelLike,
    Name,
    Posteriors,
    in_memory,
    keywords,
)
from .errors import UsageError
from .features.pipeline import Pipeline
from .models.acoustic import Model
from .models.mean_transforms import RegressionPrior, SpeakerTransforms
from .models.saving import TrainedModel
from .models.splines import Splines
from .models.system import System
from .pipelines.adaptation._setup import REGRESSION, open_adapter
from .pipelines.adaptation.stored import _EVERYONE
from .pipelines.data._feature_options import FeatureOptions
from .pipelines.data._resolve import IN_MEMORY, resolve_data, resolve_system
from .pipelines.data.sources import Source
from .pipelines.jobs.batch import Batch, ThreadOptions
from .pipelines.jobs.blas import one_blas_thread
from .pipelines.training._setup import (
    GMM,
    LSI,
    NAT,
    RETRAINING,
    SEAT,
    lsi_training,
    nat_training,
    retraining,
    seat_training,
    trained_gmm,
)
from .pipelines.training.loop import Training
from .settings import Settings, flag

Kinds = Sequence[type[Settings]]

_FOR_JOBS = ("step", "job", "num_jobs")


def _name_of(data: Data) -> str:
    if isinstance(data, Mapping):
        return IN_MEMORY
    if not isinstance(data, (str, os.PathLike)):
        raise UsageError(
            f"the data cannot be a {type(data).__name__}; give a dict of utterances, a data directory or an rspecifier"
        )
    return os.fspath(data)


class _Call:
    """One call's model, data and options, opened as a command opens them."""

    def __init__(
        self, files: Files, kinds: Kinds, model: ModelLike | None, data: Data, options: Mapping[str, Any]
    ) -> None:
        for name in options.keys() & _FOR_JOBS:
            raise UsageError(f"{flag(name)} is for the jobs of a command; a function does the whole training")
        config = files.config(kinds, options, model)
        self.batch = Batch(config.get(ThreadOptions).num_threads)
        self._files = files
        if model is None:
            self.source, self.config = resolve_data(None, _name_of(data), config)
        else:
            self.system, self.source, self.config = resolve_system(files.model(model), _name_of(data), config)
        if isinstance(data, Mapping):
            self.source = in_memory(data, self.config.get(FeatureOptions))

    def clean_source(self, data: Data) -> Source:
        """The clean side of stereo pairs, which no denoiser touches."""
        source, config = resolve_data(self.system, _name_of(data), self.config.with_values(denoiser=""))
        return in_memory(data, config.get(FeatureOptions)) if isinstance(data, Mapping) else source

    @property
    def output(self) -> str:
        """A trainer writes its result too, and without `work_dir` keeps its checkpoints beside that."""
        os.makedirs(self._files.path("trained"), exist_ok=True)
        return self._files.path("trained/final.mdl")

    @property
    def inputs(self) -> dict[str, str | None]:
        """All that decides the result but the data. An archive counts by its contents, and not by its passing name."""
        values = {**self.config.given, **self.config.found, "paper": self.config.paper, "model": self.system.name}
        return {name: str(value).removeprefix("ark:") for name, value in values.items() if name != "num_threads"}

    def with_settings(self, model: TrainedModel) -> TrainedModel:
        if name := self.config.get(FeatureOptions).mfcc_config:
            model._mfcc_config = os.path.abspath(name)
        return model


@contextlib.contextmanager
def _call(kinds: Kinds, model: ModelLike | None, data: Data, options: Mapping[str, Any]) -> Iterator[_Call]:
    with one_blas_thread(), contextlib.closing(Files()) as files, files.named_as_arguments():
        yield _Call(files, kinds, model, data, options)


def _train_model(
    kinds: Kinds,
    set_up: Callable[..., Training[TrainedModel]],
    model: ModelLike,
    data: Data,
    options: Mapping[str, Any],
) -> TrainedModel:
    with _call(kinds, model, data, options) as call:
        training = set_up(call.system, call.source, call.config, call.output, call.inputs)
        training.run(call.batch)
        return call.with_settings(training.result)


def train_gmm(
    data: Data,
    *,
    num_gauss: int | None = None,
    num_iters: int | None = None,
    seed: int | None = None,
    mfcc_config: Name | None = None,
    denoiser: Name | None = None,
    channel: int | None = None,
    extra_dims: int | None = None,
    fbank_config: Name | None = None,
    delta_order: int | None = None,
    delta_window: int | None = None,
    preset: str | None = None,
    num_threads: int | None = None,
    **others: NoReturn,
) -> TrainedModel:
    """Trains a GMM of clean speech for the front end, as `kaldi-vts train-gmm` does.

    `data` is a data directory, an rspecifier, or a dict of utterances. Each is static features, frames x cepstra, or
    audio as a file's name or (samples, rate). The GMM has `num_gauss` Gaussians over the cepstra and their deltas.

        gmm = train_gmm(clean_features, num_gauss=64)
        enhance = Enhancer(gmm)
        gmm.save("front_end.gmm")
    """
    with _call(GMM, None, data, keywords(locals(), "data")) as call:
        gmm = trained_gmm(call.source, call.config, call.batch)
        system = System("the GMM", Model(gmm), Pipeline())
        return call.with_settings(TrainedModel(system, gmm, gmm.weights))


def train_nat(
    model: ModelLike,
    data: Data,
    *,
    alignments: Alignments | None = None,
    num_iters: int | None = None,
    variance_prior: float | None = None,
    learn_channel: bool | None = None,
    posteriors: Posteriors | None = None,
    mix: Name | None = None,
    clean_mix: Name | None = None,
    mfcc_config: Name | None = None,
    denoiser: Name | None = None,
    channel: int | None = None,
    extra_dims: int | None = None,
    fbank_config: Name | None = None,
    alpha: float | None = None,
    delta_window: int | None = None,
    unscented: bool | None = None,
    splines: Name | Splines | None = None,
    reverb: bool | None = None,
    distortion_model: str | None = None,
    iters: int | None = None,
    update: str | None = None,
    init: str | None = None,
    edge_frames: int | None = None,
    channel_prior: float | None = None,
    noise_prior: float | None = None,
    frame_step: int | None = None,
    est_gauss: int | None = None,
    track_noise: bool | None = None,
    init_channel: str | None = None,
    share_channel: bool | None = None,
    detect_speech: bool | None = None,
    fade: bool | None = None,
    work_dir: Name | None = None,
    preset: str | None = None,
    num_threads: int | None = None,
    **others: NoReturn,
) -> TrainedModel:
    """Noise adaptive training, as `kaldi-vts train-nat` does it: fits the clean Gaussians that, once compensated, best
    explain noisy speech.

    `data` is a data directory, an rspecifier, or a dict of utterances, each frames x cepstra or audio. An acoustic
    model needs `alignments`: for each key, a transition-id for each frame. A single GMM needs none. With `work_dir`, a
    call that was interrupted goes on from its last iteration.

        model = train_nat("exp/tri1", noisy_features, alignments=alignments)
        recogniser = Recogniser(model, "exp/tri1/graph")
        model.save("exp/tri1_nat")
    """
    return _train_model(NAT, nat_training, model, data, keywords(locals(), "model", "data"))


def train_lsi(
    model: ModelLike,
    data: Data,
    *,
    alignments: Alignments | None = None,
    stereo: Data | None = None,
    num_segments: int | None = None,
    num_iters: int | None = None,
    posteriors: Posteriors | None = None,
    mix: Name | None = None,
    clean_mix: Name | None = None,
    mfcc_config: Name | None = None,
    denoiser: Name | None = None,
    channel: int | None = None,
    extra_dims: int | None = None,
    fbank_config: Name | None = None,
    alpha: float | None = None,
    delta_window: int | None = None,
    unscented: bool | None = None,
    splines: Name | Splines | None = None,
    reverb: bool | None = None,
    distortion_model: str | None = None,
    iters: int | None = None,
    update: str | None = None,
    init: str | None = None,
    edge_frames: int | None = None,
    channel_prior: float | None = None,
    noise_prior: float | None = None,
    frame_step: int | None = None,
    est_gauss: int | None = None,
    track_noise: bool | None = None,
    init_channel: str | None = None,
    share_channel: bool | None = None,
    detect_speech: bool | None = None,
    fade: bool | None = None,
    work_dir: Name | None = None,
    preset: str | None = None,
    num_threads: int | None = None,
    **others: NoReturn,
) -> Splines:
    """Trains the splines of linear spline interpolation (LSI), as `kaldi-vts train-lsi` does.

    `data` is noisy speech: a data directory, an rspecifier, or a dict of utterances, each frames x cepstra or audio.
    `stereo` is the same speech without the noise, with the same keys and frames. Without it the training is by maximum
    likelihood, and an acoustic model then needs `alignments`: for each key, a transition-id for each frame.

        splines = train_lsi("exp/tri1", noisy_features, stereo=clean_features)
        recogniser = Recogniser("exp/tri1", "exp/tri1/graph", method="lsi", splines=splines)
        splines.save("splines")
    """
    with _call(LSI, model, data, keywords(locals(), "model", "data", "stereo")) as call:
        clean = None if stereo is None else call.clean_source(stereo)
        training = lsi_training(call.system, call.source, clean, call.config, call.output, call.inputs)
        training.run(call.batch)
        return training.result


def train_seat(
    model: ModelLike,
    data: Data,
    *,
    alignments: Alignments | None = None,
    utt2spk: Labels | None = None,
    utt2env: Labels | None = None,
    num_iters: int | None = None,
    in_turn: bool | None = None,
    posteriors: Posteriors | None = None,
    mix: Name | None = None,
    clean_mix: Name | None = None,
    spk2utt: Groups | None = None,
    final_feats: bool | None = None,
    silence_phones: Name | Sequence[int] | None = None,
    silence_weight: float | None = None,
    transform_type: str | None = None,
    num_blocks: int | None = None,
    min_count: float | None = None,
    env_transforms: Arrays | None = None,
    inner: str | None = None,
    work_dir: Name | None = None,
    mfcc_config: Name | None = None,
    denoiser: Name | None = None,
    channel: int | None = None,
    extra_dims: int | None = None,
    preset: str | None = None,
    num_threads: int | None = None,
    **others: NoReturn,
) -> TrainedModel:
    """Speaker and environment adaptive training, as `kaldi-vts train-seat` does it. Without `utt2env` it is plain SAT.

    `data` is a data directory, an rspecifier, or a dict of utterances, each frames x cepstra or audio. `alignments`
    has, for each key, a transition-id for each frame. `utt2spk` and `utt2env` give each key's speaker and environment;
    a data directory has its own speakers. The result has an alignment model, `transforms` and `env_transforms`.

        model = train_seat("exp/tri1", features, alignments=alignments, utt2spk=speakers)
        recogniser = Recogniser(model, "exp/tri1/graph")
        model.save("exp/tri1_sat")
    """
    return _train_model(SEAT, seat_training, model, data, keywords(locals(), "model", "data"))


def retrain_model(
    model: ModelLike,
    data: Data,
    *,
    alignments: Alignments | None = None,
    utt2spk: Labels | None = None,
    num_iters: int | None = None,
    posteriors: Posteriors | None = None,
    mix: Name | None = None,
    clean_mix: Name | None = None,
    mfcc_config: Name | None = None,
    denoiser: Name | None = None,
    channel: int | None = None,
    extra_dims: int | None = None,
    fbank_config: Name | None = None,
    work_dir: Name | None = None,
    num_threads: int | None = None,
    **others: NoReturn,
) -> TrainedModel:
    """Re-estimates a model's Gaussians on other features, such as enhanced ones, as `kaldi-vts retrain-model` does.

    `data` is a data directory, an rspecifier, or a dict of utterances, each frames x cepstra or audio. An acoustic
    model needs `alignments`: for each key, a transition-id for each frame. `utt2spk` gives the speakers whose means the
    model takes off its features; without it, or a data directory, each utterance has its own mean.

        enhanced = Enhancer("exp/tri1")(noisy_features)
        model = retrain_model("exp/tri1", enhanced, alignments=alignments)
        recogniser = Recogniser(model, "exp/tri1/graph", method="fvts", gmm="exp/tri1")
    """
    return _train_model(RETRAINING, retraining, model, data, keywords(locals(), "model", "data"))


def est_lr(
    model: ModelLike,
    data: Data,
    *,
    alignments: Alignments | None = None,
    utt2spk: Labels | None = None,
    criterion: str | None = None,
    num_classes: int | None = None,
    prior: Name | RegressionPrior | None = None,
    prior_weight: float | None = None,
    competitors: Posteriors | None = None,
    regtree: Name | None = None,
    graph: Name | None = None,
    fit_prior: bool | None = None,
    posteriors: Posteriors | None = None,
    mix: Name | None = None,
    clean_mix: Name | None = None,
    spk2utt: Groups | None = None,
    final_feats: bool | None = None,
    silence_phones: Name | Sequence[int] | None = None,
    silence_weight: float | None = None,
    transform_type: str | None = None,
    num_blocks: int | None = None,
    min_count: float | None = None,
    sigmoid_slope: float | None = None,
    aap_weight: float | None = None,
    mce_rate: float | None = None,
    mce_iters: int | None = None,
    num_competitors: int | None = None,
    margin: float | None = None,
    whole_segments: bool | None = None,
    mfcc_config: Name | None = None,
    denoiser: Name | None = None,
    channel: int | None = None,
    extra_dims: int | None = None,
    preset: str | None = None,
    num_threads: int | None = None,
    learn_prior: bool = False,
    **others: NoReturn,
) -> SpeakerTransforms:
    """Estimates each speaker's linear transforms of the model's means, as `kaldi-vts est-lr` does.

    `data` is a data directory, an rspecifier, or a dict of utterances, each frames x cepstra or audio. `alignments`
    has, for each key, a transition-id for each frame. The result maps each speaker to transforms, whose `matrices` are
    classes x dim x (dim + 1). A dict without `utt2spk` or `spk2utt` is one speaker, with the key "*", which serves
    every utterance. With `learn_prior`, the result's `prior` is learnt from these speakers, for the `prior` of later
    calls.

        transforms = est_lr("exp/tri1", annas_features, alignments=alignments)
        recogniser = Recogniser("exp/tri1", "exp/tri1/graph", mllr=transforms)
        transforms.save("anna.mllr")
    """
    options = keywords(locals(), "model", "data", "learn_prior")
    if isinstance(data, Mapping) and utt2spk is None and spk2utt is None:
        options["utt2spk"] = dict.fromkeys(data, _EVERYONE)
    with _call(REGRESSION, model, data, options) as call, contextlib.ExitStack() as stack:
        adapter = open_adapter(stack, call.system, call.source, call.config, call.batch)
        transforms = SpeakerTransforms(adapter.transforms(call.batch))
        if learn_prior:
            transforms.prior = adapter.learn_prior(call.batch)
        return transforms
