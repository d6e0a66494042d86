"""--adapt-features over a table: methods/adaptation/residual.py, for each speaker who has enough noisy speech."""

import contextlib
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace

from ...arrays import Array
from ...errors import UtteranceError
from ...features.pipeline import add_deltas
from ...io.spool import Spool
from ...methods.adaptation.cmllr import CmllrStatistics
from ...methods.adaptation.phone_loop import PhoneLoop
from ...methods.adaptation.residual import Labelled, Residual, labelled, residual_statistics, subtraction, worth_fitting
from ...methods.noise.estimation import Estimate
from ..data.layout import Utterance
from ..front_end.fitting import Observed
from ..front_end.front_end import FrontEnd
from ..front_end.sharing import Groups
from ..jobs.batch import Batch

_MOST_FRAMES = 60000  # of a speaker, about, that the transforms are fitted to

Found = dict[str, tuple[float, Estimate, Residual | None]]  # first, the strength of each utterance's subtraction


@dataclass(frozen=True, eq=False)
class Prepared(Observed):
    """The estimate is of these features, and the residual transform comes after both."""

    estimate: Estimate
    residual: Residual | None = None


class FeatureAdapter:
    """For one pass over a table. `iters` is --jac-iters. Unless `active`, it leaves the features as they are.

    `loop` gives the model's, if it has one. It is asked only when a speaker needs it.
    """

    def __init__(
        self,
        front: FrontEnd,
        batch: Batch,
        iters: int,
        active: bool,
        loop: Callable[[], PhoneLoop | None] = lambda: None,
    ) -> None:
        self._front, self._batch, self._iters, self._active, self._loop = front, batch, iters, active, loop
        self._found: Found = {}

    def _subtracted(self, seen: Observed, strength: float) -> Observed:
        if not strength:
            return seen
        change = strength * subtraction(self._front.distortion.basis, seen.features)
        deltas = self._front.layout.deltas
        return Observed(seen.features + add_deltas(change, deltas.delta_order, deltas.delta_window), seen.gaps)

    def _estimated(self, key: str, utterance: Utterance, seen: Observed, trust: float) -> tuple[float, Prepared]:
        """Also the strength of the subtraction, which gives way to a denoiser's, to --reverb's, and to --noise."""
        front, estimate = self._front, self._front.estimate_of(key, utterance, seen)
        spare = 0 if front.noise_table else estimate.environment.noise_weight - front.denoised_weight(key)
        if strength := trust * spare:
            seen = self._subtracted(seen, strength)
            estimate = front.estimator.refit(estimate, seen.features)
        estimate = front.refined(estimate, seen.features, self._iters)
        return strength, Prepared(seen.features, seen.gaps, estimate)

    def _heard(self, one: Prepared, loop: PhoneLoop | None, frames: int) -> tuple[Estimate, Labelled]:
        """`frames` are all the speaker's."""
        estimate, heard = one.estimate, Labelled(one.estimate.environment, one.features, None)
        if loop:
            estimate, heard = labelled(self._front.estimator, loop, estimate, one.features, self._iters > 0)
        return estimate, heard.thinned(-(-frames // _MOST_FRAMES))

    def _fitted(self, heard: list[Labelled]) -> Residual | None:
        front = self._front
        if loop := self._loop():
            return Residual.along(front.distortion, loop, heard)
        total = CmllrStatistics.zeros(front.gmm.dim)
        for one in heard:
            total.add(residual_statistics(front.distortion, front.gmm, one.environment, one.frames))
        return Residual.of(front.gmm, total)

    def _of_speaker(self, spool: Spool[Array], group: dict[str, int], loop: PhoneLoop | None) -> Found:
        front, frames = self._front, sum(group.values())
        trust = worth_fitting(front.gmm, frames)

        def hear(key: str) -> tuple[float, Estimate, Labelled] | None:
            matrix = spool[key]
            try:
                strength, one = self._estimated(key, Utterance(matrix), front.observe(key, matrix), trust)
                return strength, *self._heard(one, loop, frames)
            except UtteranceError:
                return None  # it is tried again in its turn, unadapted, and named if it fails there

        own = {key: one for key, one in zip(group, self._batch.spread(hear, list(group)), strict=True) if one}
        residual = self._fitted([heard for _, _, heard in own.values()]) if own else None
        return {key: (strength, estimate, residual) for key, (strength, estimate, _) in own.items()}

    def _surveyed(self, spool: Spool[Array], groups: list[dict[str, int]]) -> Generator[Found, None, None]:
        """This takes the GIL often, and the search seldom, so each speaker is one job between the searches."""
        speakers = self._front.speakers
        assert speakers
        given = ((speakers.of(next(iter(group))), (group, self._loop())) for group in groups)
        for _, found in self._batch.stage(lambda _, both: self._of_speaker(spool, *both), given, depth=1):
            yield found

    def _worthy(self, groups: Groups) -> list[dict[str, int]]:
        return [group for group in groups if self._active and worth_fitting(self._front.gmm, sum(group.values()))]

    def survey(self, spool: Spool[Array], groups: Groups) -> None:
        """The pass that speakers need, all at once, as `FrontEnd.utterances` takes it."""
        for found in self._surveyed(spool, self._worthy(groups)):
            self._found |= found

    def utterances(self, alignments: str) -> Iterator[tuple[str, Utterance]]:
        """The front end's, with that pass a few speakers ahead of them, so that no thread waits for its end."""
        awaited: set[str] = set()
        coming: Iterator[Found] = iter(())
        with contextlib.ExitStack() as stack:

            def begin(spool: Spool[Array], groups: Groups) -> None:
                nonlocal coming
                worthy = self._worthy(groups)
                awaited.update(*worthy)
                coming = stack.enter_context(contextlib.closing(self._surveyed(spool, worthy)))

            for key, utterance in self._front.utterances(self._batch, alignments, begin):
                while key in awaited and key not in self._found and (found := next(coming, None)) is not None:
                    self._found |= found
                yield key, utterance

    def __call__(self, key: str, utterance: Utterance) -> Prepared:
        front, seen = self._front, self._front.observe(key, utterance.features)
        if key in self._found:
            strength, estimate, residual = self._found[key]
            return Prepared(self._subtracted(seen, strength).features, seen.gaps, estimate, residual)
        trust = worth_fitting(front.gmm, seen.frames) if self._active and not front.speakers else 0
        one = self._estimated(key, utterance, seen, trust)[1]
        if trust and one.estimate.environment.noise_weight:
            estimate, heard = self._heard(one, self._loop(), seen.frames)
            return replace(one, estimate=estimate, residual=self._fitted([heard]))
        return one
