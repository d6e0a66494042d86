"""A speaker's utterances share the shape of their channel, and the evidence for their noise."""

from collections.abc import Callable, Iterable

import numpy as np

from ...arrays import Array
from ...io.spool import Spool
from ...methods.noise.estimation import Estimate
from ...methods.noise.evidence import Evidence, knows_gaps
from ..data.layout import Utterance
from ..data.speakers import Speakers
from ..jobs.batch import Batch
from .fitting import Fitter

_ROUNDS = 2

Groups = Iterable[dict[str, int]]  # for each speaker, utterances and their numbers of frames


class SharedEstimates:
    """Reads the utterances into `spool`. `least` gives the lowest weight of an utterance's noise."""

    def __init__(
        self,
        fitter: Fitter,
        utterances: Iterable[tuple[str, Utterance]],
        spool: Spool[Array],
        speakers: Speakers,
        batch: Batch,
        least: Callable[[str], float],
    ) -> None:
        self._fitter, self._spool, self._speakers, self._batch = fitter, spool, speakers, batch
        self._frames: dict[str, int] = {}  # without digital silence
        self.estimates: dict[str, Estimate] = {}
        self.speechless: dict[str, Array] = {}  # for the utterances that have such frames
        heard, whole = self._read(utterances)
        if not fitter.noise_table:
            whole = self._expected(heard, whole)
            self._share({speaker: fitter.plain_channels(mean) for speaker, mean in (heard | whole).items()}, least)
        self.channels = self._channels()  # each speaker's
        # The utterances that keep their digital silence.
        self.uncut = {
            key for key, one in self.estimates.items() if speakers.of(key) in whole and not one.environment.noise_weight
        }

    def noisy(self) -> Groups:
        groups: dict[str, dict[str, int]] = {}
        for key, estimate in self.estimates.items():
            if estimate.environment.noise_weight and self._frames[key]:
                groups.setdefault(self._speakers.of(key), {})[key] = self._frames[key]
        return groups.values()

    def _by_speaker(self, values: dict[str, Array], frames: dict[str, int]) -> dict[str, Array]:
        sums: dict[str, Array] = {}
        for key, value in values.items():
            speaker = self._speakers.of(key)
            sums[speaker] = sums.get(speaker, 0) + (frames[key] or 1e-9) * np.append(value, 1)
        return {speaker: total[:-1] / total[-1] for speaker, total in sums.items()}

    def _channels(self) -> dict[str, Array]:
        return self._by_speaker(
            {key: one.environment.channel_mean for key, one in self.estimates.items()}, self._frames
        )

    def _read(self, utterances: Iterable[tuple[str, Utterance]]) -> tuple[dict[str, Array], dict[str, Array]]:
        """Returns the speakers' means without digital silence, and with it for those who have any."""
        fitter, heard, whole, lengths = self._fitter, dict[str, Array](), dict[str, Array](), dict[str, int]()

        def fit(key: str, utterance: Utterance) -> tuple[Array, int, Array, Estimate]:
            fitter.layout.check(key, utterance.features, fitter.source)
            if (speechless := fitter.speechless(key, utterance.features)) is not None:
                self.speechless[key] = speechless
            seen = fitter.heard(utterance.features, speechless)
            return utterance.features, seen.frames, fitter.mean(seen.features), fitter.fit(key, utterance, seen)

        for key, (matrix, frames, mean, estimate) in self._batch.stage(fit, utterances):
            self._spool.add(key, matrix)
            self._frames[key], lengths[key], heard[key], self.estimates[key] = frames, len(matrix), mean, estimate
            whole[key] = mean if frames == len(matrix) else fitter.mean(fitter.layout.statics(matrix))
        cut = {
            self._speakers.of(key) for key in lengths if 0 < self._frames[key] < lengths[key] and not fitter.noise_table
        }
        means = self._by_speaker(whole, lengths)
        return self._by_speaker(heard, self._frames), {speaker: means[speaker] for speaker in cut}

    def _expected(self, heard: dict[str, Array], whole: dict[str, Array]) -> dict[str, Array]:
        """`whole`, for the speakers whose digital silence the model expects."""
        fitter, fits = self._fitter, dict[str, Array]()
        for key, matrix in self._spool.items() if whole else ():
            if (who := self._speakers.of(key)) in whole:
                seen = fitter.heard(matrix, self.speechless.get(key))
                fits[who] = fits.get(who, 0) + fitter.gap_fits(matrix, seen, whole[who], heard[who])
        return {speaker: whole[speaker] for speaker in fits if knows_gaps(fits[speaker])}

    def _round(self, plain: dict[str, Array] | None) -> dict[str, Evidence]:
        """One iteration about the speakers' channels. With the `plain` ones, it also weighs the result."""
        fitter, estimator, channels = self._fitter, self._fitter.estimator, self._channels()

        def again(key: str, matrix: Array) -> tuple[Estimate, Evidence]:
            estimate, speaker = self.estimates[key], self._speakers.of(key)
            if not self._frames[key]:
                return estimate, Evidence()
            features = fitter.heard(matrix, self.speechless.get(key)).features
            if estimator.options.update != "none" and estimator.options.share_channel:
                estimate = estimator.refine(
                    estimator.tied(estimate, channels[speaker]), estimator.gmm, features, iters=1
                )
            return fitter.weighed(estimate, features, plain[speaker]) if plain else (estimate, Evidence())

        results = dict(self._batch.stage(again, self._spool.items()))
        self.estimates = {key: estimate for key, (estimate, _) in results.items()}
        return {key: evidence for key, (_, evidence) in results.items()}

    def _share(self, plain: dict[str, Array], least: Callable[[str], float]) -> None:
        for _ in range(_ROUNDS - 1):
            self._round(None)
        found, totals = self._round(plain), dict[str, Evidence]()
        for key, evidence in found.items():
            totals[self._speakers.of(key)] = totals.get(self._speakers.of(key), Evidence()) + evidence
        for key, evidence in found.items():
            if self._frames[key]:
                speaker = self._speakers.of(key)
                self.estimates[key] = evidence.faded(self.estimates[key], totals[speaker], plain[speaker], least(key))
