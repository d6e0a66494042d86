"""--method=best as a chain of passes that a caller can run one by one, with a search of its own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Floats
from ..features.pipeline import Pipeline, cmvn_stats
from ..methods.adaptation.clean_mllr import back_projected
from ..methods.adaptation.residual import sharpening
from ..methods.gmm.scores import Scores, Wanted, every_pdf
from ..methods.noise.distortion import Environment
from ..methods.noise.estimation import Estimate, NoiseEstimator
from ..models.gmm import Gmm
from ..pipelines.recognition._best_steps import TUNING
from ._passes import Aligner, CompensatedSpeaker, ExtendedSpeaker, Fmllr, GuidingPasses, Noisy, Table


@dataclass(frozen=True, eq=False)
class BestSystem:
    aligner: Aligner
    pipeline: Pipeline
    estimator: NoiseEstimator
    with_deltas: Callable[[Array], Floats]
    shift: Array  # takes static features from the front end's scale to the model's
    clean: Gmm | None  # the model on that scale, if it is one of cepstra
    fmllr_passes: int = 1


class CepstralChain:
    """`noisy` has deltas, and `enhanced` has none. Each pass leaves `paths` or a model for the next."""

    def __init__(self, system: BestSystem, noisy: Table, estimates: dict[str, Estimate], enhanced: Table) -> None:
        self._system, self._noisy, self._enhanced = system, noisy, enhanced
        self._passes = GuidingPasses(system.aligner, noisy)
        self.fmllr = Fmllr(system.aligner, self._final(enhanced))
        self.speaker = CompensatedSpeaker(
            system.aligner, system.estimator, system.clean or system.aligner.gmm, noisy, estimates
        )

    def _final(self, statics: Table) -> Table:
        moved = {key: matrix - self._system.shift for key, matrix in statics.items()}
        stats = np.sum([cmvn_stats(matrix) for matrix in moved.values()], axis=0)
        return {key: self._system.pipeline(matrix, stats) for key, matrix in moved.items()}

    def decode_first(self) -> None:
        """A cepstral model is compensated. Any other decodes the enhanced features, with fMLLR."""
        cepstral = self._system.clean is not None
        for index in range(self._system.fmllr_passes - cepstral):
            scores = self.fmllr.scores
            self.fmllr.update(
                self._passes.rescore(scores) if index else self._passes.search(scores, TUNING.first_search)
            )
        self.paths = self._passes.search(self._compensated) if cepstral else self._passes.rescore(self.fmllr.scores)

    def project_to_cepstra(self) -> None:
        """So that an LDA or SAT model can be compensated too."""
        if self._system.clean is None:
            final = np.concatenate([self.fmllr.transformed(key) for key in self._noisy])
            cepstra = np.concatenate([self._system.with_deltas(self._enhanced[key]) for key in self._noisy])
            self.speaker.clean = back_projected(self.fmllr.gmm, final, cepstra)

    def _sharpened(self, key: str, scores: Scores) -> Scores:
        return scores.scaled(1 + sharpening(self._system.estimator, self.speaker.estimates[key].environment))

    def _compensated(self, key: str, wanted: Wanted) -> Scores:
        return self._sharpened(key, self.speaker.scores(key, wanted))

    def adapt_model(self) -> None:
        """This model errs elsewhere than the features do, so the lattice of their errors would hold it back."""
        self.speaker.update(self.paths)
        self.paths = self._passes.search(self._compensated, TUNING.second_search)

    def adapt_features(self) -> None:
        self.fmllr.update(self.paths)

    def decode_with_both(self) -> None:
        def scores(key: str, wanted: Wanted) -> Scores:
            both = self.speaker.scores(key, wanted).mixed(self.fmllr.scores(key, wanted), TUNING.enhanced_scores)
            return self._sharpened(key, both)

        self.paths = self._passes.rescore(scores)

    def enhance_along_paths(self) -> None:
        again = {key: self.speaker.enhanced(key, path) for key, path in self.paths.items()}
        self.fmllr.features = self._final(self._enhanced | again)

    CEPSTRAL_PASSES = (
        decode_first,
        project_to_cepstra,
        adapt_model,
        adapt_features,
        decode_with_both,
        enhance_along_paths,
        adapt_features,
    )


class Original(NamedTuple):
    """An utterance before its denoiser, with the same frames."""

    features: Floats
    environment: Environment
    share: float  # of its scores


class BestChain(CepstralChain):
    def __init__(
        self,
        system: BestSystem,
        noisy: Table,
        estimates: dict[str, Estimate],
        enhanced: Table,
        originals: dict[str, Original] | None = None,
    ) -> None:
        super().__init__(system, noisy, estimates, enhanced)
        self._originals = originals or {}
        self._extended: list[ExtendedSpeaker] = []  # for the noisy features, and then for any originals

    def extend_model(self) -> None:
        system, estimates = self._system, self.speaker.estimates
        noisy = {key: (estimates[key].environment, x, self.speaker.track(key)) for key, x in self._noisy.items()}
        originals = {key: (one.environment, one.features) for key, one in self._originals.items()}
        known = system.aligner, system.estimator.distortion, system.pipeline, system.shift, self.fmllr, self._enhanced
        self._extended = [
            ExtendedSpeaker(*known, {key: Noisy.of(system.estimator, *one) for key, one in stream.items()})
            for stream in (noisy, originals)
            if stream
        ]
        self.fmllr = self._extended[0]
        for speaker in self._extended:
            speaker.update(self.paths, TUNING.first_cmllr)

    def rescore(self) -> None:
        """The cepstral model errs elsewhere, which keeps the last transforms from learning their own errors."""
        self.paths = self._passes.rescore(
            lambda key, wanted: self.scores(key, wanted).mixed(self._compensated(key, wanted), TUNING.cepstral_scores)
        )

    def adapt_extended(self) -> None:
        for speaker in self._extended:
            speaker.update(self.paths)
            speaker.update_means(self.paths)

    PASSES = (
        CepstralChain.decode_first,
        CepstralChain.project_to_cepstra,
        CepstralChain.adapt_model,
        CepstralChain.adapt_features,
        extend_model,
        rescore,
        adapt_extended,
    )

    def scores(self, key: str, wanted: Wanted = every_pdf) -> Scores:
        """Of the next decoding."""
        own = self.fmllr.scores(key, wanted)
        if not (self._extended and key in self._originals):
            return own
        return own.mixed(self._extended[1].scores(key, wanted), self._originals[key].share)

    def run(self) -> Fmllr:
        """The result scores the last decoding, but for any originals."""
        enough = sum(map(len, self._noisy.values())) >= TUNING.frames_a_dimension * self.fmllr.gmm.dim
        if not enough and self._system.clean is None:
            return self.fmllr.run(self._system.fmllr_passes)
        for step in self.PASSES if enough else self.CEPSTRAL_PASSES:
            step(self)
        return self.fmllr
