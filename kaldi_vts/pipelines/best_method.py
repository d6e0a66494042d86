"""--method=best: the passes of methods/passes.py, one speaker at a time."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator

from ..arrays import Array
from ..methods.estimation import Estimate
from ..methods.passes import best_chain
from ..methods.scores import Scores
from .batch import Batch
from .inputs import Utterance
from .method import Finish, Method, R
from .speakers import by_speaker


class Best(Method):
    def prepare(self) -> None:
        self._front = self.front_end(compensates=self.system.cepstral)
        self._pipeline, self._clean = self.system.pipeline, None
        if self.system.cepstral:
            self._pipeline = dataclasses.replace(self._pipeline, deltas=self._front.layout.deltas)
            self._clean = self.system.gmm.shifted(self._front.shift)

    def scores(self, batch: Batch, finish: Finish[R]) -> Iterator[tuple[str, R]]:
        front, listener, estimates = self._front, self.listener, dict[str, Estimate]()

        def estimate(key: str, utterance: Utterance) -> Array:
            seen, iterations = front.observe(key, utterance.features), self.options.method.jac_iters
            first = front.estimate_of(key, utterance, seen)
            estimates[key] = front.estimator.refine(first, front.gmm, seen.features, iters=iterations)
            return utterance.features

        def adapt(group: dict[str, Array]) -> Callable[[str], Scores]:
            seen, own = {key: front.observe(key, x) for key, x in group.items()}, {key: estimates[key] for key in group}
            noisy = {key: one.features for key, one in seen.items()}
            enhanced = {key: front.cleaned(seen[key], own[key].environment, self.options.enhancing) for key in seen}
            score = best_chain(
                listener,
                self._pipeline,
                front.estimator,
                noisy,
                own,
                enhanced,
                front.layout.with_deltas,
                front.shift,
                self._clean,
                self.options.method.fmllr_passes,
            )
            return lambda key: Scores.of(lambda x: x, score(key), seen[key].gaps)

        return by_speaker(batch, batch.stage(estimate, front.utterances(batch)), self.speakers, adapt, finish)
