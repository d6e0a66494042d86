"""One speaker's passes that compensate a model of cepstra and deltas, or enhance the features for any model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Floats
from ...features.pipeline import Pipeline, cmvn_stats
from ...models.gmm import Gmm
from ..gmm.scores import Scores, Wanted
from ..noise.estimation import Estimate, NoiseEstimator
from .clean_mllr import back_projected
from .multipass import Aligner, CompensatedSpeaker, Fmllr, Table
from .rescoring import GuidingPasses
from .residual import sharpening

_FEATURE_SHARE = 0.4  # of the enhanced features' log-likelihood, against the compensated model's
_FIRST_SHARE, _SECOND_SHARE = 0.5, 0.6  # of the usual number of states, in the two searches that only guide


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
            self.fmllr.update(self._passes.rescore(scores) if index else self._passes.search(scores, _FIRST_SHARE))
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
        self.paths = self._passes.search(self._compensated, _SECOND_SHARE)

    def adapt_features(self) -> None:
        self.fmllr.update(self.paths)

    def decode_with_both(self) -> None:
        def scores(key: str, wanted: Wanted) -> Scores:
            both = self.speaker.scores(key, wanted).mixed(self.fmllr.scores(key, wanted), _FEATURE_SHARE)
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
