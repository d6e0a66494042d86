"""The methods that compensate the model for each utterance: jac, lsi and mvts."""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from ...arrays import Array
from ...io.spool import Spool
from ...methods.adaptation.cmllr import CmllrStatistics
from ...methods.adaptation.residual import Residual, residual_statistics, worth_fitting
from ...methods.gmm.scores import Scores
from ...methods.noise.distortion import Environment
from ...methods.noise.estimation import Estimate
from ...methods.noise.silence import with_silence_gaussians
from ...methods.noise.tracking import NoiseTrack
from ...models.gmm import Gmm
from ..data.layout import Utterance, to_pdfs
from ..front_end.fitting import Observed
from ..front_end.sharing import Groups
from ..jobs.batch import Batch
from .method import Finish, Method, R


@dataclass(eq=False)
class Survey:
    """What a pass over each speaker's utterances has found, by their keys."""

    estimates: dict[str, Estimate] = field(default_factory=dict)
    residuals: dict[str, Residual] = field(default_factory=dict)


class Jac(Method):
    """The front-end GMM gives the noise and channel, and a transform for what they leave."""

    def prepare(self) -> None:
        self.front = self.front_end(compensates=True)
        # With the model moved to the GMM's origin, one channel serves both.
        self._clean = self.system.gmm.shifted(self.front.shift)
        # The front end knows nothing of a stored adaptation, and would adapt to the speaker a second time.
        self._fits_residual = bool(self.options.method.fmllr_passes) and not self.options.stored.any_given

    def refined(
        self, key: str, utterance: Utterance, seen: Observed, clean: Gmm, estimate: Estimate, residual: Residual | None
    ) -> Estimate:
        return estimate

    def _clean_model(self, key: str) -> Gmm:
        own = self.stored.model(key)
        return own.shifted(self.front.shift) if own else self._clean

    def _scores(self, clean: Gmm, environment: Environment, seen: Observed, residual: Residual | None) -> Scores:
        estimator, features, scale = self.front.estimator, seen.features, 1.0
        track = NoiseTrack.of(estimator, environment, features)
        if residual and environment.noise_weight:
            features, scale = residual.applied(estimator, environment, features)
        return track.scores(estimator.distortion, clean, features).scaled(scale)

    def _statistics(self, estimate: Estimate, seen: Observed) -> CmllrStatistics:
        return residual_statistics(self.front.distortion, self.front.gmm, estimate.environment, seen.features)

    def _alone(self, estimate: Estimate, seen: Observed) -> Residual | None:
        if self._fits_residual and estimate.environment.noise_weight and worth_fitting(self.front.gmm, seen.frames):
            return Residual.of(self.front.gmm, self._statistics(estimate, seen))
        return None

    def _survey(self, survey: Survey, batch: Batch, spool: Spool[Array], groups: Groups) -> None:
        def job(key: str, matrix: Array) -> CmllrStatistics:
            seen = self.front.observe(key, matrix)
            survey.estimates[key] = self.estimate(key, Utterance(matrix), seen)
            return self._statistics(survey.estimates[key], seen)

        worthy = [group for group in groups if worth_fitting(self.front.gmm, sum(group.values()))]
        found = batch.stage(job, ((key, spool[key]) for group in worthy for key in group))
        for _, own in itertools.groupby(found, lambda entry: self.speakers.of(entry[0])):
            total, keys = CmllrStatistics.zeros(self.front.gmm.dim), []
            for key, statistics in own:
                total.add(statistics)
                keys.append(key)
            if residual := Residual.of(self.front.gmm, total):
                survey.residuals |= dict.fromkeys(keys, residual)

    def scores(self, batch: Batch, finish: Finish[R]) -> Iterator[tuple[str, R]]:
        survey = Survey()

        def job(key: str, utterance: Utterance) -> R:
            clean, seen = self._clean_model(key), self.front.observe(key, utterance.features)
            estimate = survey.estimates.pop(key, None) or self.estimate(key, utterance, seen)
            residual = survey.residuals.get(key) if self.speakers else self._alone(estimate, seen)
            environment = self.refined(key, utterance, seen, clean, estimate, residual).environment
            return finish(key, self._scores(clean, environment, seen, residual).around(seen.gaps))

        first = functools.partial(self._survey, survey, batch) if self._fits_residual else None
        return batch.map(job, self.front.utterances(batch, self.options.method.alignments, first))

    def models(self, batch: Batch, finish: Callable[[Gmm], R]) -> Iterator[tuple[str, R]]:
        """They take features with deltas and without mean normalisation, their noise is steady, and they have no
        residual transform."""
        if self.front.reverb:
            return super().models(batch, finish)

        def job(key: str, utterance: Utterance) -> R:
            clean, seen = self._clean_model(key), self.front.observe(key, utterance.features)
            estimate = self.refined(key, utterance, seen, clean, self.estimate(key, utterance, seen), None)
            noisy = self.front.distortion.adapt(clean, estimate.environment)
            if seen.gaps:
                frames = self.front.layout.with_deltas(utterance.features)
                noisy = with_silence_gaussians(noisy, self.system.silence_pdfs, frames, seen.gaps)
            return finish(noisy)

        return batch.map(job, self.front.utterances(batch, self.options.method.alignments))


class Mvts(Jac):
    """The acoustic model then refines them, along a first decoding or given alignments."""

    def refined(
        self, key: str, utterance: Utterance, seen: Observed, clean: Gmm, estimate: Estimate, residual: Residual | None
    ) -> Estimate:
        front, options = self.front, self.options.method
        if options.alignments:
            pdfs = to_pdfs(self.system, utterance.alignment, len(utterance.features))
            pdfs = seen.gaps.cut_labels(pdfs) if seen.gaps else pdfs
        elif estimate.environment.noise_weight:
            assert self.decoder
            scores = self._scores(clean, estimate.environment, seen, residual)
            pdfs = to_pdfs(self.system, self.decoder.search(key, scores, first=True).alignment, len(seen.features))
        else:
            return estimate
        return front.estimator.refine(estimate, clean, seen.features, pdfs, options.mvts_iters)
