"""--method=best: the passes of methods/adaptation/best.py, one speaker at a time."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import cast

from ...arrays import Array
from ...io.objects import MATRIX
from ...io.spool import Spool
from ...methods.adaptation.best import BestChain, BestSystem, Original
from ...methods.gmm.scores import Scores
from ...methods.noise.estimation import Estimate
from ..data.layout import Utterance
from ..data.speakers import by_speaker
from ..front_end.fitting import Observed
from ..jobs.batch import Batch
from .method import Finish, Method, R
from .original_audio import Quiet, Streams, same_frames

Originals = Callable[[dict[str, Observed]], dict[str, Original]]  # of a speaker's utterances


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

    def _estimated(self, batch: Batch, estimates: dict[str, Estimate]) -> Iterator[tuple[str, Array]]:
        def estimate(key: str, utterance: Utterance) -> Array:
            estimates[key] = self.estimate(key, utterance, self.front.observe(key, utterance.features))
            return utterance.features

        return batch.stage(estimate, self.front.utterances(batch))

    def _originals(self, stack: contextlib.ExitStack, streams: Streams, threads: int) -> Originals:
        other, estimates = self.on(streams.original, self.speakers), dict[str, Estimate]()
        spool = stack.enter_context(Spool(MATRIX))
        for key, matrix in cast(Best, other)._estimated(Quiet(threads), estimates):
            spool.add(key, matrix)

        def originals(group: dict[str, Observed]) -> dict[str, Original]:
            seen = {key: other.front.observe(key, spool[key]) for key in group if key in spool}
            return {
                key: Original(one.features, estimates[key].environment, streams.share(key))
                for key, one in seen.items()
                if same_frames(one.gaps, group[key].gaps)
            }

        return originals

    def _scores(self, batch: Batch, finish: Finish[R], originals: Originals) -> Iterator[tuple[str, R]]:
        front, estimates = self.front, dict[str, Estimate]()

        def adapt(group: dict[str, Array]) -> Callable[[str], Scores]:
            seen, own = {key: front.observe(key, x) for key, x in group.items()}, {key: estimates[key] for key in group}
            enhanced = {key: front.cleaned(seen[key], own[key].environment, self.options.enhancing) for key in seen}
            chain = BestChain(
                self._system, {key: one.features for key, one in seen.items()}, own, enhanced, originals(seen)
            )
            chain.run()
            return lambda key: chain.scores(key).around(seen[key].gaps)

        return by_speaker(batch, self._estimated(batch, estimates), self.speakers, adapt, finish)

    def scores(self, batch: Batch, finish: Finish[R]) -> Iterator[tuple[str, R]]:
        with contextlib.ExitStack() as stack:
            # A table of noises can describe only one of the two streams.
            if not self.options.table.noise and (streams := Streams.of(stack, self.source, batch)):
                own = cast(Best, self.on(streams.denoised, self.speakers))
                yield from own._scores(batch, finish, self._originals(stack, streams, batch.threads))
            else:
                yield from self._scores(batch, finish, lambda _: {})
