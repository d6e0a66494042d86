"""--adapt-features over a table: methods/adaptation/residual.py, for each speaker who has enough noisy speech."""

import itertools
from dataclasses import dataclass, replace

from ...arrays import Array
from ...features.pipeline import add_deltas
from ...io.spool import Spool
from ...methods.adaptation.cmllr import CmllrStatistics
from ...methods.adaptation.residual import Residual, residual_statistics, subtraction, worth_fitting
from ...methods.noise.estimation import Estimate
from ..data.layout import Utterance
from ..front_end.fitting import Observed
from ..front_end.front_end import FrontEnd
from ..front_end.sharing import Groups
from ..jobs.batch import Batch


@dataclass(frozen=True, eq=False)
class Prepared(Observed):
    """The estimate is of these features, and the residual transform comes after both."""

    estimate: Estimate
    residual: Residual | None = None


class FeatureAdapter:
    """For one pass over a table. `iters` is --jac-iters. Unless `active`, it leaves the features as they are."""

    def __init__(self, front: FrontEnd, batch: Batch, iters: int, active: bool) -> None:
        self._front, self._batch, self._iters, self._active = front, batch, iters, active
        self._found: dict[str, tuple[float, Estimate, Residual | None]] = {}

    def _subtracted(self, seen: Observed, strength: float) -> Observed:
        if not strength:
            return seen
        change = strength * subtraction(self._front.distortion.basis, seen.features)
        deltas = self._front.layout.deltas
        return Observed(seen.features + add_deltas(change, deltas.delta_order, deltas.delta_window), seen.gaps)

    def _estimated(self, key: str, utterance: Utterance, seen: Observed, trust: float) -> tuple[float, Prepared]:
        """Also the strength of the subtraction, which gives way to a denoiser's, to --reverb's, and to --noise."""
        front, estimate = self._front, self._front.estimate_of(key, utterance, seen)
        spare = 0 if front.noise_table else estimate.environment.noise_weight - front.least_weight(key)
        if strength := trust * spare:
            seen = self._subtracted(seen, strength)
            estimate = front.estimator.refit(estimate, seen.features)
        estimate = front.refined(estimate, seen.features, self._iters)
        return strength, Prepared(seen.features, seen.gaps, estimate)

    def _statistics(self, one: Prepared) -> CmllrStatistics:
        return residual_statistics(self._front.distortion, self._front.gmm, one.estimate.environment, one.features)

    def survey(self, spool: Spool[Array], groups: Groups) -> None:
        """The pass that speakers need, as `FrontEnd.utterances` takes it."""
        front, speakers = self._front, self._front.speakers
        assert speakers

        def job(key: str, trust: float) -> tuple[float, Estimate, CmllrStatistics]:
            matrix = spool[key]
            strength, one = self._estimated(key, Utterance(matrix), front.observe(key, matrix), trust)
            return strength, one.estimate, self._statistics(one)

        trusts = ((group, self._active * worth_fitting(front.gmm, sum(group.values()))) for group in groups)
        found = self._batch.stage(job, ((key, trust) for group, trust in trusts if trust for key in group))
        for _, results in itertools.groupby(found, lambda result: speakers.of(result[0])):
            total, own = CmllrStatistics.zeros(front.gmm.dim), {}
            for key, (strength, estimate, statistics) in results:
                total.add(statistics)
                own[key] = strength, estimate
            residual = Residual.of(front.gmm, total)
            self._found |= {key: (*pair, residual) for key, pair in own.items()}

    def __call__(self, key: str, utterance: Utterance) -> Prepared:
        front, seen = self._front, self._front.observe(key, utterance.features)
        if key in self._found:
            strength, estimate, residual = self._found[key]
            return Prepared(self._subtracted(seen, strength).features, seen.gaps, estimate, residual)
        trust = worth_fitting(front.gmm, seen.frames) if self._active and not front.speakers else 0
        one = self._estimated(key, utterance, seen, trust)[1]
        if trust and one.estimate.environment.noise_weight:
            return replace(one, residual=Residual.of(front.gmm, self._statistics(one)))
        return one
