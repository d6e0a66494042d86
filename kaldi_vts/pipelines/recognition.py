"""From an utterance to adapted models, likelihoods and words, by any --method."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

from ..arrays import Array, Floats
from ..decoder import Decoder, Hypothesis
from ..errors import KaldiVtsError, UsageError
from ..io.objects import MATRIX
from ..io.tables import read_table
from ..methods.distortion import Environment
from ..methods.enhancement import EnhanceOptions
from ..methods.estimation import NoiseOptions
from ..models.gmm import Gmm
from ..models.system import System, load_system
from ..settings import Settings, option
from .batch import Batch
from .frontend import DistortionOptions, FrontEnd, NoiseTableOptions, channel_shift
from .inputs import Layout, Utterance, joined, to_pdfs
from .speakers import ModelFeatures, SpeakerOptions, Speakers, model_layout

R = TypeVar("R")


@dataclass(frozen=True)
class MethodOptions(Settings):
    method: str = option("jac", "how to compensate", choices=("none", "fvts", "jac", "mvts", "lsi"))
    gmm: str = option("", "front-end GMM; without it, one is collapsed from MODEL")
    alignments: str = option("", "rspecifier of alignments, which mvts uses in place of a first decoding")
    jac_iters: int = option(1, "further EM iterations, with the whole GMM, before a model is adapted", low=0, high=1000)
    mvts_iters: int = option(2, "EM iterations against the acoustic model under mvts", low=1, high=1000)

    @property
    def adapts_model(self) -> bool:
        return self.method not in ("none", "fvts")


@dataclass(frozen=True)
class Recipe:
    """All the settings of a compensated recognition."""

    method: MethodOptions
    physics: DistortionOptions
    noise: NoiseOptions
    table: NoiseTableOptions
    enhancing: EnhanceOptions
    speakers: SpeakerOptions


class Recogniser:
    """Threads may share one. `decoder` gives mvts its first pass."""

    def __init__(self, system: System, features: str, recipe: Recipe, decoder: Decoder | None = None) -> None:
        self.system, self._source, self._recipe, self._decoder = system, features, recipe, decoder
        options = recipe.method
        _ = system.transitions  # refuses a bare GMM
        if options.adapts_model:
            system.require_cepstral()
        if options.method == "mvts" and not (options.alignments or decoder):
            raise UsageError("--method=mvts needs a first pass; give --graph=GRAPH_DIR or --alignments=RSPECIFIER")
        if options.alignments and options.method != "mvts":
            raise UsageError(f"--method={options.method} does not use --alignments; add --method=mvts, or drop them")
        if options.method == "lsi" and not recipe.physics.splines:
            raise UsageError("--method=lsi needs --splines=FILE; train-lsi makes one")
        self._speakers = Speakers(recipe.speakers.utt2spk)
        if options.method == "none":
            return
        front = load_system(options.gmm) if options.gmm else system
        self._front = FrontEnd(front, features, recipe.physics, recipe.noise, recipe.table.noise, self._speakers)
        ours = self._front.layout
        if options.adapts_model:
            theirs = Layout.of_cepstra(system, self._front.distortion.basis.config, recipe.physics.delta_window)
            fits = theirs.width == ours.width
            self._front.layout = theirs
        else:
            theirs = model_layout(system)
            fits = theirs.dim == ours.dim
        if not fits:
            raise KaldiVtsError(
                f"'{front.name}' has dimension {front.gmm.dim} and '{system.name}' has {system.gmm.dim}, "
                "from different cepstra or deltas; train the GMM on the model's own features"
            )
        # With the model moved to the GMM's origin, one channel serves both.
        self._shift = channel_shift(self._front.origin, system.origin(ours.dim))
        self._clean = system.gmm.shifted(self._shift) if options.adapts_model else system.gmm

    def _utterances(self, batch: Batch) -> Iterator[tuple[str, Utterance]]:
        if self._recipe.method.method == "none":
            return joined(read_table(self._source, MATRIX))
        return self._front.utterances(batch, self._recipe.method.alignments)

    def _environment(self, key: str, utterance: Utterance) -> tuple[Environment, Floats]:
        front, options = self._front, self._recipe.method
        features = front.features(key, utterance)
        estimate = front.estimate(key, utterance, features)
        estimate = front.estimator.refine(estimate, front.gmm, features, iters=options.jac_iters)
        if options.method == "mvts":
            alignment = utterance.alignment
            if self._decoder and not options.alignments:
                likelihoods = front.distortion.log_likelihoods(self._clean, estimate.environment, features)
                alignment = self._decoder(likelihoods).alignment
            pdfs = to_pdfs(self.system, alignment, len(features))
            estimate = front.estimator.refine(estimate, self._clean, features, pdfs, options.mvts_iters)
        return estimate.environment, features

    def models(self, batch: Batch, finish: Callable[[Gmm], R]) -> Iterator[tuple[str, R]]:
        """Each utterance's adapted model, which takes features with deltas and without mean normalisation."""

        def job(key: str, utterance: Utterance) -> R:
            return finish(self._front.distortion.adapt(self._clean, self._environment(key, utterance)[0]))

        if not self._recipe.method.adapts_model:
            return batch.map(lambda *_: finish(self.system.gmm), self._statics(batch))
        return batch.map(job, self._utterances(batch))

    def likelihoods(self, batch: Batch, finish: Callable[[Floats], R]) -> Iterator[tuple[str, R]]:
        """`finish` takes frames x pdfs, and runs on the worker threads."""

        def adapted(key: str, utterance: Utterance) -> R:
            return finish(self._front.distortion.log_likelihoods(self._clean, *self._environment(key, utterance)))

        if self._recipe.method.adapts_model:
            return batch.map(adapted, self._utterances(batch))
        features = ModelFeatures(self.system, self._statics(batch), self._speakers)
        return batch.map(lambda key, x: finish(self.system.gmm.log_likelihoods(features(key, x))), features)

    def hypotheses(self, batch: Batch) -> Iterator[tuple[str, Hypothesis]]:
        assert self._decoder
        return self.likelihoods(batch, self._decoder)

    def _statics(self, batch: Batch) -> Iterator[tuple[str, Array]]:
        layout = model_layout(self.system)

        def plain(key: str, utterance: Utterance) -> Array:
            layout.check(key, utterance.features, self._source)
            return utterance.features[:, : layout.dim]

        def enhanced(key: str, utterance: Utterance) -> Array:
            return self._front.enhance(key, utterance, self._recipe.enhancing) - self._shift

        return batch.stage(plain if self._recipe.method.method == "none" else enhanced, self._utterances(batch))
