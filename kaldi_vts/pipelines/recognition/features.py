"""The methods that leave the model as it is: none and fvts."""

from collections.abc import Callable, Iterator

import numpy as np

from ...arrays import Array, Floats
from ...features.pipeline import apply_transform
from ...log import logger
from ...methods.adaptation.multipass import Fmllr
from ...methods.gmm.scores import Scores
from ...methods.noise.silence import Gaps
from ...models.gmm import Gmm
from ..data.layout import Utterance
from ..data.sources import read_features
from ..data.speakers import ModelFeatures, by_speaker, model_layout
from ..jobs.batch import Batch
from .method import Finish, Method, R


class Uncompensated(Method):
    """The model's own pipeline, with any stored transforms. A SAT model that has none estimates fMLLR."""

    def prepare(self) -> None:
        self._layout = model_layout(self.system)

    def statics(self, batch: Batch) -> Iterator[tuple[str, Array]]:
        def checked(key: str, matrix: Array) -> Array:
            self._layout.check(key, matrix, self.source)
            return matrix

        return batch.stage(checked, read_features(self.source, batch))

    def models(self, batch: Batch, finish: Callable[[Gmm], R]) -> Iterator[tuple[str, R]]:
        return batch.map(lambda key, _: finish(self.stored.model(key) or self.system.gmm), self.statics(batch))

    def scores(self, batch: Batch, finish: Finish[R]) -> Iterator[tuple[str, R]]:
        system, stored, passes = self.system, self.stored, self.options.method.fmllr_passes
        pipeline = ModelFeatures(system, self.speakers)
        table = pipeline.observed(self.statics(batch), self.source)

        def final(key: str, matrix: Array) -> Floats:
            features = pipeline(key, matrix)
            return apply_transform(features, stored.transform(key)) if stored.moves_features else features

        def score(key: str, matrix: Array) -> R:
            gmm = stored.model(key) or (system.gmm if stored.speaker(key) else self.first_gmm)
            return finish(key, Scores.of(gmm.log_likelihoods, final(key, matrix)))

        if self.options.stored.transforms or stored.models_table or not (system.alignment_model and passes):
            return batch.map(score, table)
        if not self.decoder:
            logger.warning(f"without --transforms or --graph, the likelihoods are those of '{system.alignment_model}'")
            return batch.map(score, table)
        aligner = self.aligner

        def adapt(group: dict[str, Array]) -> Callable[[str], Scores]:
            fmllr = Fmllr(aligner, {key: final(key, matrix) for key, matrix in group.items()}).run(passes)
            self.transforms[self.speakers.of(next(iter(group)))] = fmllr.transform
            return fmllr.scores

        return by_speaker(batch, table, self.speakers, adapt, finish)


class Fvts(Uncompensated):
    """The same, on enhanced features."""

    def prepare(self) -> None:
        self.front = self.front_end(compensates=False)

    def statics(self, batch: Batch) -> Iterator[tuple[str, Array]]:
        front = self.front

        def enhanced(key: str, utterance: Utterance) -> Array:
            seen = front.observe(key, utterance.features)
            environment = front.estimate_of(key, utterance, seen).environment
            if seen.gaps:
                self._gaps[key] = seen.gaps
            return (front.cleaned(seen, environment, self.options.enhancing) - front.shift).astype(np.float32)

        return batch.stage(enhanced, front.utterances(batch))

    models = Method.models

    def scores(self, batch: Batch, finish: Finish[R]) -> Iterator[tuple[str, R]]:
        self._gaps: dict[str, Gaps] = {}
        return super().scores(batch, lambda key, scores: finish(key, scores.around(self._gaps.pop(key, None))))
