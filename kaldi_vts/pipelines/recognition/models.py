"""The methods that compensate the model for each utterance: jac, lsi and mvts."""

from collections.abc import Callable, Iterator

from ...methods.gmm.scores import Scores
from ...methods.noise.distortion import Environment
from ...methods.noise.estimation import Estimate
from ...methods.noise.silence import with_silence_gaussians
from ...methods.noise.tracking import NoiseTrack
from ...models.gmm import Gmm
from ..data.layout import Utterance, to_pdfs
from ..front_end.fitting import Observed
from ..jobs.batch import Batch
from .method import Finish, Method, R


class Jac(Method):
    """The front-end GMM gives the noise and channel."""

    def prepare(self) -> None:
        self.front = self.front_end(compensates=True)
        # With the model moved to the GMM's origin, one channel serves both.
        self._clean = self.system.gmm.shifted(self.front.shift)

    def refined(self, key: str, utterance: Utterance, seen: Observed, clean: Gmm) -> Estimate:
        return self.estimate(key, utterance, seen)

    def _compensation(self, key: str, utterance: Utterance) -> tuple[Gmm, Environment, Observed]:
        own, seen = self.stored.model(key), self.front.observe(key, utterance.features)
        clean = own.shifted(self.front.shift) if own else self._clean
        return clean, self.refined(key, utterance, seen, clean).environment, seen

    def _scores(self, clean: Gmm, environment: Environment, seen: Observed) -> Scores:
        track = NoiseTrack.of(self.front.estimator, environment, seen.features)
        return track.scores(self.front.distortion, clean, seen.features)

    def scores(self, batch: Batch, finish: Finish[R]) -> Iterator[tuple[str, R]]:
        def job(key: str, utterance: Utterance) -> R:
            clean, environment, seen = self._compensation(key, utterance)
            return finish(key, self._scores(clean, environment, seen).around(seen.gaps))

        return batch.map(job, self.front.utterances(batch, self.options.method.alignments))

    def models(self, batch: Batch, finish: Callable[[Gmm], R]) -> Iterator[tuple[str, R]]:
        """They take features with deltas and without mean normalisation, and their noise is steady."""
        if self.front.reverb:
            return super().models(batch, finish)

        def job(key: str, utterance: Utterance) -> R:
            clean, environment, seen = self._compensation(key, utterance)
            noisy = self.front.distortion.adapt(clean, environment)
            if seen.gaps:
                frames = self.front.layout.with_deltas(utterance.features)
                noisy = with_silence_gaussians(noisy, self.system.silence_pdfs, frames, seen.gaps)
            return finish(noisy)

        return batch.map(job, self.front.utterances(batch, self.options.method.alignments))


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
