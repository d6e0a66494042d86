"""--method=best: noise compensation and speaker adaptation in turn, for one speaker."""

from typing import NamedTuple

from ...arrays import Floats
from ..gmm.scores import Scores, Wanted, every_pdf
from ..noise.distortion import Environment
from ..noise.estimation import Estimate
from .cepstral_chain import BestSystem as BestSystem
from .cepstral_chain import CepstralChain
from .extended_speaker import ExtendedSpeaker, Noisy
from .multipass import Fmllr, Table

_FIRST_STEP = 0.7  # of the way to the transform that paths from the enhanced features suggest
_CEPSTRAL_SHARE = 0.4  # of the scores in the last guiding pass
_FRAMES_A_FEATURE = 2.5  # that the regression of extended VTS needs


class Original(NamedTuple):
    """An utterance before its denoiser, with the same frames."""

    features: Floats
    environment: Environment
    share: float  # of its scores


class BestChain(CepstralChain):
    def __init__(
        self,
        system: BestSystem,
        noisy: Table,
        estimates: dict[str, Estimate],
        enhanced: Table,
        originals: dict[str, Original] | None = None,
    ) -> None:
        super().__init__(system, noisy, estimates, enhanced)
        self._originals = originals or {}
        self._extended: list[ExtendedSpeaker] = []  # for the noisy features, and then for any originals

    def extend_model(self) -> None:
        system, estimates = self._system, self.speaker.estimates
        noisy = {key: (estimates[key].environment, x, self.speaker.track(key)) for key, x in self._noisy.items()}
        originals = {key: (one.environment, one.features) for key, one in self._originals.items()}
        known = system.aligner, system.estimator.distortion, system.pipeline, system.shift, self.fmllr, self._enhanced
        self._extended = [
            ExtendedSpeaker(*known, {key: Noisy.of(system.estimator, *one) for key, one in stream.items()})
            for stream in (noisy, originals)
            if stream
        ]
        self.fmllr = self._extended[0]
        for speaker in self._extended:
            speaker.update(self.paths, _FIRST_STEP)

    def rescore(self) -> None:
        """The cepstral model errs elsewhere, which keeps the last transforms from learning their own errors."""
        self.paths = self._passes.rescore(
            lambda key, wanted: self.scores(key, wanted).mixed(self._compensated(key, wanted), _CEPSTRAL_SHARE)
        )

    def adapt_extended(self) -> None:
        for speaker in self._extended:
            speaker.update(self.paths)
            speaker.update_means(self.paths)

    PASSES = (
        CepstralChain.decode_first,
        CepstralChain.project_to_cepstra,
        CepstralChain.adapt_model,
        CepstralChain.adapt_features,
        extend_model,
        rescore,
        adapt_extended,
    )

    def scores(self, key: str, wanted: Wanted = every_pdf) -> Scores:
        """Of the next decoding."""
        own = self.fmllr.scores(key, wanted)
        if not (self._extended and key in self._originals):
            return own
        return own.mixed(self._extended[1].scores(key, wanted), self._originals[key].share)

    def run(self) -> Fmllr:
        """The result scores the last decoding, but for any originals."""
        enough = sum(map(len, self._noisy.values())) >= _FRAMES_A_FEATURE * self.fmllr.gmm.dim
        if not enough and self._system.clean is None:
            return self.fmllr.run(self._system.fmllr_passes)
        for step in self.PASSES if enough else self.CEPSTRAL_PASSES:
            step(self)
        return self.fmllr
