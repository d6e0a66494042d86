"""From an utterance to adapted models, likelihoods and words, by any --method."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..arrays import Array, Floats
from ..decoder import Decoder, Hypothesis
from ..errors import KaldiVtsError, UsageError
from ..features.pipeline import apply_transform
from ..io.objects import MATRIX, read_object
from ..io.tables import read_table
from ..log import logger
from ..methods.distortion import Environment
from ..methods.enhancement import EnhanceOptions, enhance
from ..methods.estimation import NoiseOptions
from ..methods.passes import Fmllr, Listener, Scorer, best_chain
from ..models.acoustic import MODEL
from ..models.gmm import Gmm
from ..models.system import System, load_system
from ..settings import Settings, option
from .batch import Batch
from .enrolled import Enrolled, EnrolledOptions
from .enrolment import frame_weights
from .frontend import DistortionOptions, FrontEnd, NoiseTableOptions, channel_shift
from .inputs import Layout, Utterance, joined, to_pdfs
from .speakers import ModelFeatures, SpeakerOptions, Speakers, by_speaker, model_layout

R = TypeVar("R")

_SILENCE_WEIGHT = 0.01  # as in Kaldi's decode_fmllr.sh


@dataclass(frozen=True)
class MethodOptions(Settings):
    method: str = option(
        "jac",
        "how to compensate; none is the default with stored transforms or models",
        choices=("none", "fvts", "jac", "mvts", "lsi", "best"),
    )
    gmm: str = option("", "front-end GMM; without it, one is collapsed from MODEL")
    alignments: str = option("", "rspecifier of alignments, which mvts uses in place of a first decoding")
    jac_iters: int = option(1, "further EM iterations, with the whole GMM, before a model is adapted", low=0, high=1000)
    mvts_iters: int = option(2, "EM iterations against the acoustic model under mvts", low=1, high=1000)
    fmllr_passes: int = option(2, "estimates of fMLLR for a SAT model that is given no --transforms", low=0, high=100)

    @property
    def adapts_model(self) -> bool:
        return self.method in ("jac", "mvts", "lsi")


@dataclass(frozen=True)
class Recipe:
    """All the settings of a compensated recognition."""

    method: MethodOptions
    physics: DistortionOptions
    noise: NoiseOptions
    table: NoiseTableOptions
    enhancing: EnhanceOptions
    speakers: SpeakerOptions
    enrolled: EnrolledOptions

    def check(self, can_decode: bool) -> None:
        method, stored = self.method.method, self.enrolled
        if method == "mvts" and not (self.method.alignments or can_decode):
            raise UsageError("--method=mvts needs a first pass; give --graph=GRAPH_DIR or --alignments=RSPECIFIER")
        if method == "best" and not can_decode:
            raise UsageError("--method=best decodes several times; give --graph=GRAPH_DIR")
        if self.method.alignments and method != "mvts":
            raise UsageError(f"--method={method} does not use --alignments; add --method=mvts, or drop them")
        self.physics.require_mfccs()
        self.physics.check_method(method)
        if (stored.transforms or stored.env_transforms) and method not in ("none", "fvts"):
            raise UsageError(f"CMLLR transforms do not go with --method={method}; give --method=none or --method=fvts")
        if (stored.mllr or stored.models) and method == "best":
            raise UsageError("--method=best adapts to the speaker by itself; drop --mllr and --models")


class Recogniser:
    """Threads may share one. `decoder` gives the methods with several passes their earlier ones."""

    def __init__(
        self, stack: contextlib.ExitStack, system: System, features: str, recipe: Recipe, decoder: Decoder | None = None
    ) -> None:
        self.system, self._source, self._recipe, self._decoder = system, features, recipe, decoder
        _ = system.transitions  # refuses a bare GMM
        if recipe.method.adapts_model:
            system.require_cepstral()
        recipe.check(decoder is not None)
        self._speakers = Speakers(recipe.speakers.utt2spk)
        self._enrolled = Enrolled(stack, system, recipe.enrolled, self._speakers.table)
        self._first_gmm = self._load_first_gmm()
        if recipe.method.method != "none":
            self._load_front_end()

    def _load_first_gmm(self) -> Gmm:
        system, name = self.system, self.system.alignment_model
        gmm = read_object(name, MODEL).gmm if name else system.gmm
        if gmm.dim != system.gmm.dim or not np.array_equal(gmm.offsets, system.gmm.offsets):
            raise KaldiVtsError(f"'{name}' does not have the Gaussians of '{system.name}'; keep a model beside its own")
        return gmm

    def _load_front_end(self) -> None:
        system, recipe = self.system, self._recipe
        front = load_system(recipe.method.gmm) if recipe.method.gmm else system
        self._front = FrontEnd(front, self._source, recipe.physics, recipe.noise, recipe.table.noise, self._speakers)
        ours = self._front.layout
        self._compensates = recipe.method.adapts_model or (recipe.method.method == "best" and system.cepstral)
        if self._compensates:
            self._front.layout = Layout.of_cepstra(
                system, self._front.distortion.basis.config, recipe.physics.delta_window
            )
        if self._front.layout.width != ours.width or not (self._compensates or model_layout(system).dim == ours.dim):
            raise KaldiVtsError(
                f"'{front.name}' has dimension {front.gmm.dim} and '{system.name}' has {system.gmm.dim}, "
                "from different cepstra or deltas; train the GMM on the model's own features"
            )
        # With the model moved to the GMM's origin, one channel serves both.
        self._shift = channel_shift(self._front.origin, system.origin(ours.dim))
        self._clean = system.gmm.shifted(self._shift) if self._compensates else system.gmm

    def _utterances(self, batch: Batch) -> Iterator[tuple[str, Utterance]]:
        if self._recipe.method.method == "none":
            return joined(read_table(self._source, MATRIX))
        return self._front.utterances(batch, self._recipe.method.alignments)

    def _compensation(self, key: str, utterance: Utterance) -> tuple[Gmm, Environment, Floats]:
        front, options, own = self._front, self._recipe.method, self._enrolled.model(key)
        clean, features = own.shifted(self._shift) if own else self._clean, front.features(key, utterance)
        estimate = front.estimate(key, utterance, features)
        estimate = front.estimator.refine(estimate, front.gmm, features, iters=options.jac_iters)
        if options.method == "mvts":
            alignment = utterance.alignment
            if self._decoder and not options.alignments:
                likelihoods = front.distortion.log_likelihoods(clean, estimate.environment, features)
                alignment = self._decoder(key, likelihoods, first=True).alignment
            pdfs = to_pdfs(self.system, alignment, len(features))
            estimate = front.estimator.refine(estimate, clean, features, pdfs, options.mvts_iters)
        return clean, estimate.environment, features

    def _statics(self, batch: Batch) -> Iterator[tuple[str, Array]]:
        layout = model_layout(self.system)

        def plain(key: str, utterance: Utterance) -> Array:
            layout.check(key, utterance.features, self._source)
            return utterance.features

        def enhanced(key: str, utterance: Utterance) -> Array:
            return (self._front.enhance(key, utterance, self._recipe.enhancing) - self._shift).astype(np.float32)

        return batch.stage(plain if self._recipe.method.method == "none" else enhanced, self._utterances(batch))

    def _listener(self) -> Listener:
        decoder = self._decoder
        assert decoder
        silence = os.path.join(decoder.graph_dir, "phones", "silence.csl")
        if not os.path.isfile(silence):
            logger.warning(f"there is no '{silence}', so silence counts as speech in adapting to speakers")
        if not self._speakers:
            logger.warning("without --utt2spk each utterance is a speaker, and most are too short to adapt to")
        weights = frame_weights(self.system, silence if os.path.isfile(silence) else "", _SILENCE_WEIGHT)
        pdf_of = self.system.transitions.pdf_of
        return Listener(self.system.gmm, self._first_gmm, lambda key, x: decoder(key, x).alignment, pdf_of, weights)

    def _on_features(self, batch: Batch, finish: Callable[[str, Floats], R]) -> Iterator[tuple[str, R]]:
        pipeline, enrolled, passes = (
            ModelFeatures(self.system, self._speakers),
            self._enrolled,
            self._recipe.method.fmllr_passes,
        )
        table = pipeline.observed(self._statics(batch), self._source)

        def final(key: str, matrix: Array) -> Floats:
            features = pipeline(key, matrix)
            return apply_transform(features, enrolled.transform(key)) if enrolled.moves_features else features

        def score(key: str, matrix: Array) -> R:
            gmm = enrolled.model(key) or (self.system.gmm if enrolled.speaker(key) else self._first_gmm)
            return finish(key, gmm.log_likelihoods(final(key, matrix)))

        stored = self._recipe.enrolled.transforms or enrolled.models_table
        if stored or not (self.system.alignment_model and passes):
            return batch.map(score, table)
        if not self._decoder:
            logger.warning(
                f"without --transforms or --graph, the likelihoods are those of '{self.system.alignment_model}'"
            )
            return batch.map(score, table)
        listener = self._listener()

        def adapt(group: dict[str, Array]) -> Scorer:
            return Fmllr(listener, {key: final(key, matrix) for key, matrix in group.items()}).run(passes).score

        return by_speaker(batch, table, self._speakers, adapt, finish)

    def _best(self, batch: Batch, finish: Callable[[str, Floats], R]) -> Iterator[tuple[str, R]]:
        front, listener, recipe, estimates = self._front, self._listener(), self._recipe, {}

        def estimate(key: str, utterance: Utterance) -> Array:
            estimates[key] = front.estimate(key, utterance, front.features(key, utterance))
            return utterance.features

        def adapt(group: dict[str, Array]) -> Scorer:
            noisy, own = (
                {key: front.layout.with_deltas(x) for key, x in group.items()},
                {key: estimates[key] for key in group},
            )
            enhanced = {
                k: enhance(front.distortion, front.gmm, own[k].environment, y, recipe.enhancing)
                for k, y in noisy.items()
            }
            pipeline = self.system.pipeline
            if self._compensates:
                pipeline = dataclasses.replace(pipeline, deltas=front.layout.deltas)
            clean = self._clean if self._compensates else None
            return best_chain(
                listener, pipeline, front.estimator, noisy, own, enhanced, front.layout.with_deltas, self._shift, clean
            )

        return by_speaker(batch, batch.stage(estimate, self._utterances(batch)), self._speakers, adapt, finish)

    def models(self, batch: Batch, finish: Callable[[Gmm], R]) -> Iterator[tuple[str, R]]:
        """Each utterance's model. A compensated one takes features with deltas and without mean normalisation."""
        if not self._recipe.method.adapts_model:
            return batch.map(lambda key, _: finish(self._enrolled.model(key) or self.system.gmm), self._statics(batch))
        adapt = self._front.distortion.adapt
        return batch.map(lambda key, u: finish(adapt(*self._compensation(key, u)[:2])), self._utterances(batch))

    def likelihoods(self, batch: Batch, finish: Callable[[str, Floats], R]) -> Iterator[tuple[str, R]]:
        """`finish` takes a key and its frames x pdfs, and runs on the worker threads."""
        if not self._recipe.method.adapts_model:
            return (self._best if self._recipe.method.method == "best" else self._on_features)(batch, finish)
        score = self._front.distortion.log_likelihoods
        return batch.map(lambda key, u: finish(key, score(*self._compensation(key, u))), self._utterances(batch))

    def hypotheses(self, batch: Batch) -> Iterator[tuple[str, Hypothesis]]:
        assert self._decoder
        return self.likelihoods(batch, self._decoder)
