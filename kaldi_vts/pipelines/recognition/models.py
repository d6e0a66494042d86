"""The methods that compensate the model for each utterance: jac, lsi and mvts."""

from collections.abc import Callable, Iterator

from ...methods.gmm.scores import Scores
from ...methods.noise.silence import with_silence_gaussians
from ...methods.noise.tracking import NoiseTrack
from ...models.gmm import Gmm
from ..data.layout import Utterance, to_pdfs
from ..jobs.batch import Batch
from .feature_adaptation import FeatureAdapter, Prepared
from .method import Finish, Method, R


class Jac(Method):
    """The front-end GMM gives the noise and channel."""

    def prepare(self) -> None:
        self.front = self.front_end(compensates=True)
        # With the model moved to the GMM's origin, one channel serves both.
        self._clean = self.system.gmm.shifted(self.front.shift)

    def refined(self, key: str, utterance: Utterance, one: Prepared, clean: Gmm) -> Prepared:
        return one

    def _map(
        self, batch: Batch, adapt: bool, finish: Callable[[str, Utterance, Prepared, Gmm], R]
    ) -> Iterator[tuple[str, R]]:
        adapter = FeatureAdapter(self.front, batch, self.options.method.jac_iters, adapt)

        def job(key: str, utterance: Utterance) -> R:
            own = self.stored.model(key)
            clean = own.shifted(self.front.shift) if own else self._clean
            return finish(key, utterance, self.refined(key, utterance, adapter(key, utterance), clean), clean)

        return batch.map(job, self.front.utterances(batch, self.options.method.alignments, adapter.survey))

    def _scores(self, one: Prepared, clean: Gmm) -> Scores:
        estimator, environment, features, scale = self.front.estimator, one.estimate.environment, one.seen.features, 1.0
        track = NoiseTrack.of(estimator, environment, features)
        if one.residual:
            features, scale = one.residual.applied(estimator, environment, features)
        return track.scores(estimator.distortion, clean, features).scaled(scale)

    def scores(self, batch: Batch, finish: Finish[R]) -> Iterator[tuple[str, R]]:
        # The front end knows nothing of a stored adaptation, and would adapt to the speaker a second time.
        adapt = self.options.method.adapt_features and not self.options.stored.any_given
        return self._map(
            batch, adapt, lambda key, _, one, clean: finish(key, self._scores(one, clean).around(one.seen.gaps))
        )

    def models(self, batch: Batch, finish: Callable[[Gmm], R]) -> Iterator[tuple[str, R]]:
        """They take the features as they came, with deltas and without mean normalisation. Their noise is steady."""
        if self.front.reverb:
            return super().models(batch, finish)

        def model(_: str, utterance: Utterance, one: Prepared, clean: Gmm) -> R:
            noisy = self.front.distortion.adapt(clean, one.estimate.environment)
            if one.seen.gaps:
                frames = self.front.layout.with_deltas(utterance.features)
                noisy = with_silence_gaussians(noisy, self.system.silence_pdfs, frames, one.seen.gaps)
            return finish(noisy)

        return self._map(batch, False, model)


class Mvts(Jac):
    """The acoustic model then refines them, along a first decoding or given alignments."""

    def refined(self, key: str, utterance: Utterance, one: Prepared, clean: Gmm) -> Prepared:
        options, (seen, estimate, _) = self.options.method, one
        if options.alignments:
            pdfs = to_pdfs(self.system, utterance.alignment, len(utterance.features))
            pdfs = seen.gaps.cut_labels(pdfs) if seen.gaps else pdfs
        elif estimate.environment.noise_weight:
            assert self.decoder
            path = self.decoder.search(key, self._scores(one, clean), first=True)
            pdfs = to_pdfs(self.system, path.alignment, len(seen.features))
        else:
            return one
        return one._replace(
            estimate=self.front.estimator.refine(estimate, clean, seen.features, pdfs, options.mvts_iters)
        )
