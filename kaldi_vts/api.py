"""Enhancer, Compensator and Recogniser: what the commands do, for Python programs.

The keywords of each are the options of its command. One that is left at None has the command's default, which may
depend on the method. `others` only catches misspelt names, so that the error can suggest the right one.
"""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, NoReturn, TypeVar, overload

import numpy as np

from ._arguments import (
    Alignments,
    Arrays,
    Files,
    Given,
    Labels,
    Mllr,
    ModelLike,
    Name,
    StrictBatch,
    in_memory,
    keywords,
)
from ._config import Config
from ._enrolling import enrol_speaker
from .arrays import Floats
from .decoding._last_pass import LastPassOptions
from .decoding._result import Result
from .methods.noise.estimation import NoiseOptions
from .models._profile import SpeakerProfile
from .models.gmm import Gmm
from .models.splines import Splines
from .pipelines._runner import Data
from .pipelines.data._feature_options import FeatureOptions
from .pipelines.data._resolve import IN_MEMORY
from .pipelines.data.speakers import _UNNAMED, Speakers
from .pipelines.front_end._enhancer import ENHANCEMENT, Enhancement
from .pipelines.jobs.batch import Batch, ThreadOptions
from .pipelines.jobs.blas import one_blas_thread
from .pipelines.recognition._recognition import Recognition
from .pipelines.recognition.options import RECOGNITION, FmllrOutputOptions, GraphOptions
from .settings import Settings

C = TypeVar("C", bound="_Component")
R = TypeVar("R")


def _absolute(path: str) -> str:
    return os.path.abspath(path) if path and os.path.exists(path) else path


def _reopened(kind: type[C], model: str, features: str, config: Config, graph: str, files: Files | None = None) -> C:
    """`files` holds the arguments that were given as objects."""
    component = kind.__new__(kind)
    component._files = files = files or Files()
    given = {name: files.moved(value) if isinstance(value, str) else value for name, value in config.given.items()}
    component._open(files.moved(model), features, dataclasses.replace(config, given=given), graph)
    return component


class _Component:
    """What the three classes share: how they are opened, copied and called."""

    OPTIONS: ClassVar[tuple[type[Settings], ...]]

    def _begin(self, model: ModelLike, options: Mapping[str, object], graph: str = "") -> None:
        self._files = Files()
        with self._files.named_as_arguments():
            config = self._files.config(self.OPTIONS, options, model)
            self._open(self._files.model(model), IN_MEMORY, config, graph)

    @one_blas_thread()
    def _open(self, model: str, features: str, config: Config, graph: str) -> None:
        self._data, self._config = self._load(model, features, config, graph)
        # A copy may be made in another folder, so it is given whole paths.
        files = {field.name for kind in self.OPTIONS for field in dataclasses.fields(kind) if field.default == ""}
        given = {name: _absolute(str(value)) if name in files else value for name, value in config.given.items()}
        found = {"mfcc_config": _absolute(self._config.get(FeatureOptions).mfcc_config)}
        self._arguments = _absolute(model), features, Config(given, found, config.paper), _absolute(graph)

    def _load(self, model: str, features: str, config: Config, graph: str) -> tuple[Data, Config]:
        """Returns the data that `features` names, and the resolved config."""
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy reads the files again. What was given as an object goes with it."""
        return _reopened, (type(self), *self._arguments, self._files)

    @one_blas_thread()
    def _apply(self: C, run: Callable[[C, Data, Batch], Iterator[tuple[str, R]]], features: object) -> Any:
        threads = self._config.get(ThreadOptions).num_threads
        if isinstance(features, (str, os.PathLike)) and os.path.isdir(features):
            model, _, config, graph = self._arguments
            unresolved = dataclasses.replace(config, found={})  # a data directory may say more
            whole = _reopened(type(self), model, os.fspath(features), unresolved, graph)
            return dict(run(whole, whole._data, Batch(threads)))
        if isinstance(features, Mapping):
            given = features
            speakers = self._data.speakers or Speakers("the call", dict.fromkeys(map(str, given), _UNNAMED))
        else:
            given = {"utterance": features}
            speakers = Speakers()
        if not given:
            return {}
        source = in_memory(given, self._config.get(FeatureOptions), self._config.get(NoiseOptions).detect_speech)
        data = dataclasses.replace(self._data, source=source, speakers=speakers)
        results = [result for _, result in run(self, data, StrictBatch(threads))]
        return dict(zip(given, results, strict=True)) if isinstance(features, Mapping) else results[0]


class Enhancer(_Component):
    """Cleans noisy features, as `kaldi-vts enhance-feats` does. The keywords are that command's options.

    `gmm` is a model of clean speech: a GMM's file, a final.mdl or its folder, or what a trainer returned. A call takes
    one utterance, a dict of one speaker's, or a data directory. An utterance is MFCCs, frames x cepstra, or audio as a
    file's name or (samples, rate). Threads may share an Enhancer, and it can be pickled.

        enhance = Enhancer("exp/tri1", mfcc_config="conf/mfcc.conf")
        clean = enhance(noisy)  # frames x cepstra
        by_key = enhance({"a": "a.wav", "b": "b.wav"})
    """

    OPTIONS = ENHANCEMENT

    def __init__(
        self,
        gmm: ModelLike,
        *,
        method: str | None = None,
        mfcc_config: Name | None = None,
        denoiser: Name | None = None,
        preset: str | None = None,
        num_threads: int | None = None,
        order: int | None = None,
        smooth: int | None = None,
        correct_deltas: bool | None = None,
        online: bool | None = None,
        with_deltas: bool | None = None,
        neural: bool | None = None,
        look_ahead: int | None = None,
        history: int | None = None,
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
        utt2spk: Labels | None = None,
        noise: Arrays | None = None,
        cut_above: float | None = None,
        **others: NoReturn,
    ) -> None:
        self._begin(gmm, keywords(locals(), "gmm"))

    def _load(self, model: str, features: str, config: Config, graph: str) -> tuple[Data, Config]:
        self._enhancement = Enhancement.open(model, features, config)
        return self._enhancement.data, self._enhancement.config

    @overload
    def __call__(self, features: Mapping[str, Given]) -> dict[str, Floats]: ...
    @overload
    def __call__(self, features: Name) -> Any: ...
    @overload
    def __call__(self, features: Given) -> Floats: ...
    def __call__(self, features: object) -> Any:
        """The clean features, frames x cepstra, or a dict of them for a dict or a data directory.

        Features that came with deltas keep them. Under `with_deltas`, the result has all the columns of the GMM.
        """
        return self._apply(lambda own, data, batch: own._enhancement.on(data).features(batch, np.asarray), features)


class Compensator(_Component):
    """Fits an acoustic model to each utterance's noise, for a decoder of your own. The keywords are the options of
    `kaldi-vts compute-likes`.

    `model` is a final.mdl or its folder, or what a trainer returned. Methods that search, such as best, need `graph`.
    Each call takes one utterance, a dict of one speaker's, or a data directory. An utterance is MFCCs, frames x
    cepstra, or audio as a file's name or (samples, rate). Threads may share a Compensator, and it can be pickled.

        compensator = Compensator("exp/tri1")
        compensator.likelihoods(noisy)  # frames x pdfs
        compensator.model(noisy).means  # Gaussians x dim
    """

    OPTIONS = (*(kind for kind in RECOGNITION if kind is not FmllrOutputOptions), GraphOptions)

    def __init__(
        self,
        model: ModelLike,
        *,
        method: str | None = None,
        mfcc_config: Name | None = None,
        denoiser: Name | None = None,
        preset: str | None = None,
        num_threads: int | None = None,
        gmm: ModelLike | None = None,
        alignments: Alignments | None = None,
        jac_iters: int | None = None,
        mvts_iters: int | None = None,
        fmllr_passes: int | None = None,
        fmllr_update_type: str | None = None,
        silence_weight: float | None = None,
        alignment_model: Name | None = None,
        adapt_features: bool | None = None,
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
        utt2spk: Labels | None = None,
        noise: Arrays | None = None,
        order: int | None = None,
        smooth: int | None = None,
        correct_deltas: bool | None = None,
        acoustic_scale: float | None = None,
        beam: float | None = None,
        max_active: int | None = None,
        first_beam: float | None = None,
        first_max_active: int | None = None,
        boost_silence: float | None = None,
        utt2env: Labels | None = None,
        env_transforms: Arrays | None = None,
        inner: str | None = None,
        transforms: Arrays | None = None,
        utt2transform: Labels | None = None,
        mllr: Mllr | None = None,
        models: Name | Mapping[str, Gmm] | None = None,
        regtree: Name | None = None,
        profiles: Name | Mapping[str, SpeakerProfile] | None = None,
        cut_above: float | None = None,
        graph: Name | None = None,
        **others: NoReturn,
    ) -> None:
        self._begin(model, keywords(locals(), "model"))

    def _load(self, model: str, features: str, config: Config, graph: str) -> tuple[Data, Config]:
        with contextlib.ExitStack() as stack:
            self._recognition = Recognition.open(
                stack, model, features, config, graph or config.get(GraphOptions).graph
            )
            self._stack = stack.pop_all()
        return self._recognition.data, self._recognition.config

    def _run(self, run: Callable[[Recognition, Batch], Iterator[tuple[str, R]]], features: object) -> Any:
        return self._apply(lambda own, data, batch: run(own._recognition.on(data), batch), features)

    @overload
    def likelihoods(self, features: Mapping[str, Given]) -> dict[str, Floats]: ...
    @overload
    def likelihoods(self, features: Name) -> Any: ...
    @overload
    def likelihoods(self, features: Given) -> Floats: ...
    def likelihoods(self, features: object) -> Any:
        """The log-likelihoods, frames x pdfs, or a dict of them for a dict or a data directory."""
        return self._run(lambda own, batch: own.likelihoods(batch, lambda _, scores: scores.whole()), features)

    @overload
    def model(self, features: Mapping[str, Given]) -> dict[str, Gmm]: ...
    @overload
    def model(self, features: Name) -> Any: ...
    @overload
    def model(self, features: Given) -> Gmm: ...
    def model(self, features: object) -> Any:
        """The compensated Gaussians of every pdf, or a dict of them for a dict or a data directory.

        They score features that have deltas and no mean normalisation.
        """
        return self._run(lambda own, batch: own.adapted_models(batch, lambda gmm: gmm), features)

    def __enter__(self: C) -> C:
        return self

    def __exit__(self, *_: object) -> None:
        """Frees its temporary files at once; without a `with` block they go when it does."""
        self._stack.close()
        self._files.close()


class Recogniser(Compensator):
    """From audio or features to words, as `kaldi-vts decode` does. The keywords are that command's options.

    `model` is a final.mdl or its folder, or what a trainer returned, and `graph` is the folder of its HCLG.fst. Each
    call takes one utterance, a dict of one speaker's, or a data directory. An utterance is MFCCs, frames x cepstra, or
    audio as a file's name or (samples, rate). Threads may share a Recogniser, and it can be pickled.

        recogniser = Recogniser("exp/tri3b", "exp/tri3b/graph", beam=13)
        recogniser.recognise("interview.wav").text
        recogniser({"a": "a.wav", "b": "b.wav"})  # a list of words for each key
    """

    OPTIONS = (*Compensator.OPTIONS[:-1], LastPassOptions)

    def __init__(
        self,
        model: ModelLike,
        graph: Name,
        *,
        method: str | None = None,
        mfcc_config: Name | None = None,
        denoiser: Name | None = None,
        preset: str | None = None,
        num_threads: int | None = None,
        gmm: ModelLike | None = None,
        alignments: Alignments | None = None,
        jac_iters: int | None = None,
        mvts_iters: int | None = None,
        fmllr_passes: int | None = None,
        fmllr_update_type: str | None = None,
        silence_weight: float | None = None,
        alignment_model: Name | None = None,
        adapt_features: bool | None = None,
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
        utt2spk: Labels | None = None,
        noise: Arrays | None = None,
        order: int | None = None,
        smooth: int | None = None,
        correct_deltas: bool | None = None,
        acoustic_scale: float | None = None,
        beam: float | None = None,
        max_active: int | None = None,
        first_beam: float | None = None,
        first_max_active: int | None = None,
        boost_silence: float | None = None,
        word_ins_penalty: float | None = None,
        lattice_beam: float | None = None,
        min_active: int | None = None,
        mbr: bool | None = None,
        utt2env: Labels | None = None,
        env_transforms: Arrays | None = None,
        inner: str | None = None,
        transforms: Arrays | None = None,
        utt2transform: Labels | None = None,
        mllr: Mllr | None = None,
        models: Name | Mapping[str, Gmm] | None = None,
        regtree: Name | None = None,
        profiles: Name | Mapping[str, SpeakerProfile] | None = None,
        cut_above: float | None = None,
        **others: NoReturn,
    ) -> None:
        self._begin(model, keywords(locals(), "model", "graph"), os.fspath(graph) or ".")

    @overload
    def recognise(
        self, features: Mapping[str, Given], *, profile: SpeakerProfile | None = None
    ) -> dict[str, Result]: ...
    @overload
    def recognise(self, features: Name, *, profile: SpeakerProfile | None = None) -> Any: ...
    @overload
    def recognise(self, features: Given, *, profile: SpeakerProfile | None = None) -> Result: ...
    def recognise(self, features: object, *, profile: SpeakerProfile | None = None) -> Any:
        """The `Result` of one utterance, or a dict of them for a dict or a data directory.

        A `profile` from `enrol` serves every speaker of this call whom it fits.

            result = Recogniser("exp/tri1", "exp/tri1/graph").recognise("seven.wav")
            result.text, result.words[0].start
        """
        if profile is None:
            return self._run(lambda own, batch: own.with_lattices().results(batch), features)
        return self._run(lambda own, batch: own.with_profile(profile).with_lattices().results(batch), features)

    @one_blas_thread()
    def enrol(
        self,
        features: Given | Mapping[str, Given],
        *,
        text: str | Mapping[str, str] | None = None,
        profile: SpeakerProfile | None = None,
    ) -> SpeakerProfile:
        """A profile of the one speaker of an utterance or of a dict of them, as `kaldi-vts enrol` makes it.

        `text` has what was said, as a string or a dict of them; without it, the speech is recognised. With `profile`,
        the result has the speech of that one too.

            anna = recogniser.enrol({"a": "a.wav", "b": "b.wav"})
            anna = recogniser.enrol("c.wav", text="one two three", profile=anna)
        """
        model, _, config, graph = self._arguments
        return enrol_speaker(model, graph, config, features, text, profile)

    @overload
    def __call__(self, features: Mapping[str, Given]) -> dict[str, list[str]]: ...
    @overload
    def __call__(self, features: Name) -> Any: ...
    @overload
    def __call__(self, features: Given) -> list[str]: ...
    def __call__(self, features: object) -> Any:
        """Only the words, as a list."""
        found = self._run(Recognition.results, features)
        if isinstance(found, dict):
            return {key: result.hypothesis.words for key, result in found.items()}
        return found.hypothesis.words
