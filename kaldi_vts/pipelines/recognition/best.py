"""--method=best: the passes of methods/adaptation/best.py, one speaker at a time."""

import dataclasses
from collections.abc import Callable, Iterator

from ...arrays import Array
from ...methods.adaptation.best import BestChain, BestSystem
from ...methods.gmm.scores import Scores
from ...methods.noise.estimation import Estimate
from ..data.layout import Utterance
from ..data.speakers import by_speaker
from ..jobs.batch import Batch
from .method import Finish, Method, R


class Best(Method):
    def prepare(self) -> None:
        system = self.system
        self.front = front = self.front_end(compensates=system.cepstral)
        pipeline, clean = system.pipeline, None
        if system.cepstral:
            pipeline, clean = dataclasses.replace(pipeline, deltas=front.layout.deltas), system.gmm.shifted(front.shift)
        passes = self.options.method.fmllr_passes
        self._system = BestSystem(
            self.aligner, pipeline, front.estimator, front.layout.with_deltas, front.shift, clean, passes
        )

    def scores(self, batch: Batch, finish: Finish[R]) -> Iterator[tuple[str, R]]:
        front, estimates = self.front, dict[str, Estimate]()

        def estimate(key: str, utterance: Utterance) -> Array:
            estimates[key] = self.estimate(key, utterance, front.observe(key, utterance.features))
            return utterance.features

        def adapt(group: dict[str, Array]) -> Callable[[str], Scores]:
            seen, own = {key: front.observe(key, x) for key, x in group.items()}, {key: estimates[key] for key in group}
            enhanced = {key: front.cleaned(seen[key], own[key].environment, self.options.enhancing) for key in seen}
            last = BestChain(self._system, {key: one.features for key, one in seen.items()}, own, enhanced).run()
            return lambda key: last.scores(key).around(seen[key].gaps)

        return by_speaker(batch, batch.stage(estimate, front.utterances(batch)), self.speakers, adapt, finish)
