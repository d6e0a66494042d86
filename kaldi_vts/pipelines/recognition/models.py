"""The methods that compensate the model for each utterance: jac, lsi and mvts."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace

from ...methods.adaptation.phone_loop import PhoneLoop
from ...methods.adaptation.residual import Residual
from ...methods.gmm.scores import Scores
from ...methods.noise.distortion import Environment
from ...methods.noise.estimation import Estimate
from ...methods.noise.silence import with_silence_gaussians
from ...methods.noise.tracking import NoiseTrack
from ...models.gmm import Gmm
from ..data.layout import Utterance, to_pdfs
from ..front_end.fitting import Observed
from ..jobs.batch import Batch
from .feature_adaptation import FeatureAdapter, Prepared
from .method import Finish, Method, R


class Jac(Method):
    """The front-end GMM gives the noise and channel."""

    def prepare(self) -> None:
        self.front = self.front_end(compensates=True)
        # With the model moved to the GMM's origin, one channel serves both.
        system, moved = self.system, self.system.gmm.shifted(self.front.shift)
        # Each thread adapts a copy, so it is in the kernels' single precision.
        self._clean = clean = replace(moved, means=moved.means.astype("f"), variances=moved.variances.astype("f"))

        def loop() -> PhoneLoop | None:
            pooled = Gmm.single(system.pooled.weights, clean.means, clean.variances)
            return PhoneLoop.of(pooled, clean.offsets, system.transitions)

        self._loop = functools.cache(loop)

    def estimate(self, key: str, utterance: Utterance, seen: Observed) -> Estimate:
        return seen.estimate if isinstance(seen, Prepared) else super().estimate(key, utterance, seen)

    def refined(self, key: str, utterance: Utterance, seen: Observed, clean: Gmm) -> Estimate:
        return self.estimate(key, utterance, seen)

    def _map(
        self, batch: Batch, adapt: bool, finish: Callable[[str, Utterance, Gmm, Environment, Observed], R]
    ) -> Iterator[tuple[str, R]]:
        adapter = FeatureAdapter(self.front, batch, self.options.method.jac_iters, adapt, self._loop)
        adapted = functools.lru_cache(1)(Residual.adapted)  # a speaker's utterances mostly come together

        def job(key: str, both: tuple[Utterance, Prepared]) -> R:
            own, (utterance, seen) = self.stored.model(key), both
            clean = own.shifted(self.front.shift) if own else self._clean
            clean = adapted(seen.residual, clean, seen.estimate.environment.noise_weight) if seen.residual else clean
            return finish(key, utterance, clean, self.refined(key, utterance, seen, clean).environment, seen)

        utterances = adapter.utterances(self.options.method.alignments)
        return batch.map_in_turn(lambda key, utterance: (utterance, adapter(key, utterance)), job, utterances)

    def _scores(self, clean: Gmm, environment: Environment, seen: Observed) -> Scores:
        estimator, features, scale = self.front.estimator, seen.features, 1.0
        track = NoiseTrack.of(estimator, environment, features)
        if isinstance(seen, Prepared) and seen.residual:
            features, scale = seen.residual.applied(estimator, environment, features)
        return track.scores(estimator.distortion, clean, features).scaled(scale)

    def scores(self, batch: Batch, finish: Finish[R]) -> Iterator[tuple[str, R]]:
        def scored(key: str, _: Utterance, clean: Gmm, environment: Environment, seen: Observed) -> R:
            return finish(key, self._scores(clean, environment, seen).around(seen.gaps))

        # The front end knows nothing of a stored adaptation, and would adapt to the speaker a second time.
        return self._map(batch, self.options.method.adapt_features and not self.options.stored.any_given, scored)

    def models(self, batch: Batch, finish: Callable[[Gmm], R]) -> Iterator[tuple[str, R]]:
        """They take the features as they came, with deltas and without mean normalisation. Their noise is steady."""
        if self.front.reverb:
            return super().models(batch, finish)

        def model(_: str, utterance: Utterance, clean: Gmm, environment: Environment, seen: Observed) -> R:
            noisy = self.front.distortion.adapt(clean, environment)
            if seen.gaps:
                frames = self.front.layout.with_deltas(utterance.features)
                noisy = with_silence_gaussians(noisy, self.system.silence_pdfs, frames, seen.gaps)
            return finish(noisy)

        return self._map(batch, False, model)


class Mvts(Jac):
    """The acoustic model then refines them, along a first decoding or given alignments."""

    def refined(self, key: str, utterance: Utterance, seen: Observed, clean: Gmm) -> Estimate:
        front, options, estimate = self.front, self.options.method, self.estimate(key, utterance, seen)
        if options.alignments:
            pdfs = to_pdfs(self.system, utterance.alignment, len(utterance.features))
            pdfs = seen.gaps.cut_labels(pdfs) if seen.gaps else pdfs
        elif estimate.environment.noise_weight:
            assert self.decoder
            scores = self._scores(clean, estimate.environment, seen)
            pdfs = to_pdfs(self.system, self.decoder.search(key, scores, first=True).alignment, len(seen.features))
        else:
            return estimate
        return front.estimator.refine(estimate, clean, seen.features, pdfs, options.mvts_iters)
