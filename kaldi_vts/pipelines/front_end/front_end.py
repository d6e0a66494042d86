"""The front-end GMM at work: each utterance's noise, and its enhanced features."""

from __future__ import annotations

import copy
import functools
import logging
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..._host import all_within, column_means
from ...arrays import Array, Floats
from ...errors import KaldiVtsError, UtteranceError
from ...io.objects import MATRIX
from ...io.spool import Spool
from ...log import logger
from ...methods.gmm.mixtures import collapse
from ...methods.noise.distortion import Environment
from ...methods.noise.enhancement import EnhanceOptions, enhance
from ...methods.noise.estimation import Estimate, NoiseEstimator, NoiseOptions
from ...methods.noise.evidence import Evidence, gap_fits, knows_gaps
from ...methods.noise.silence import Gaps, silence_frames
from ...models.system import System
from ...renamed import with_old_keywords
from ..data.layout import MAX_MAGNITUDE, Utterance, joined
from ..data.plausibility import model_problem, watched
from ..data.sources import Source, read_features
from ..data.speakers import SpeakerOptions, Speakers
from ..jobs.batch import Batch
from .noise_table import NoiseTable, channel_shift
from .options import DistortionOptions, NoiseTableOptions
from .rooms import dried

_SHARING_ROUNDS = 2
_LARGEST_FLOAT = float(np.finfo(np.float32).max)
FRONT_END_GAUSSIANS = 512


@dataclass(frozen=True, eq=False)
class Observed:
    """An utterance as the methods see it: with deltas, and without its digital silence."""

    features: Floats
    gaps: Gaps | None

    @property
    def frames(self) -> int:
        return 0 if self.gaps and self.gaps.total else len(self.features)


@with_old_keywords
class FrontEnd:
    """Reads the features in `source`. With `speakers`, a speaker's utterances share their channel's shape."""

    def __init__(
        self,
        system: System,
        source: Source,
        distortion: DistortionOptions,
        options: NoiseOptions,
        noise_table: str = "",
        speakers: Speakers | None = None,
    ) -> None:
        self.distortion, self.layout = distortion.load(system)
        self.source, self.noise_table, self.speakers = source, noise_table, speakers
        self.reverb = distortion.reverb
        self.origin = system.origin(self.layout.dim)
        self.gmm = collapse(system.pooled, FRONT_END_GAUSSIANS) if system.model.transitions else system.gmm
        usual = system.usual_channel
        if usual is not None and not (len(usual) == self.layout.dim and all_within(usual, MAX_MAGNITUDE)):
            raise KaldiVtsError(
                f"'{os.path.splitext(system.name)[0]}.channel' is not a channel of {self.layout.dim} cepstra; "
                "check --mfcc-config, or remove that file"
            )
        self.estimator = NoiseEstimator(self.distortion, self.gmm, options, usual)
        self.table = NoiseTable(noise_table, self.layout, self.distortion.basis.config.level_index, self.origin)
        self._centred = not self.origin.all()
        self.silence = silence_frames(self.gmm, self.distortion.basis)
        if problem := model_problem(system, self.distortion.basis.config):
            logger.warning(problem)
        self._shared: dict[str, Estimate] = {}
        self._channels: dict[str, Array] = {}  # each speaker's
        self._uncut: set[str] = set()  # of the shared ones, those that keep their digital silence
        self.serve(system)

    @classmethod
    def of(cls, system: System, source: Source, texts: Mapping[str, str | None]) -> FrontEnd:
        table, speakers = NoiseTableOptions.parse(texts).noise, Speakers(SpeakerOptions.parse(texts).utt2spk)
        return cls(system, source, DistortionOptions.parse(texts), NoiseOptions.parse(texts), table, speakers)

    def on(self, source: Source, speakers: Speakers) -> FrontEnd:
        """The same front end, for other features."""
        other = copy.copy(self)
        other.source, other.speakers, other._shared = source, speakers, {}
        return other

    def serve(self, system: System) -> None:
        """Names the recogniser, whose own treatment of the features is what compensation fades to."""
        origin = system.origin(self.layout.dim)
        self.shift, matches = channel_shift(self.origin, origin), [origin == 0]
        if origin.any():
            matches.append((origin == 0) | (np.arange(self.layout.dim) < self.layout.dim - self.layout.extra))
        self._matches = np.array(matches)  # for each plain channel, the columns whose mean it matches

    def _plain_channels(self, mean: Array) -> Array:
        """As `Evidence` takes them, for a speaker's mean."""
        return np.where(self._matches, mean - self.origin, -self.shift)

    def features(self, key: str, utterance: Utterance) -> Floats:
        self.layout.check(key, utterance.features, self.source)
        return self.layout.with_deltas(utterance.features)

    def _observed(self, matrix: Array) -> Observed:
        features = self.layout.with_deltas(matrix)
        gaps = self.estimator.silence.find(features)
        return Observed(self.layout.with_deltas(gaps.cut(matrix)) if gaps else features, gaps)

    def without_gaps(self, key: str, matrix: Array) -> Observed:
        self.layout.check(key, matrix, self.source)
        return self._observed(matrix)

    def observe(self, key: str, matrix: Array) -> Observed:
        """Digital silence stays only where there is no noise and the model expects it."""
        seen = self.without_gaps(key, matrix)
        if seen.gaps and seen.frames and self._keeps_gaps(key, matrix, seen):
            return Observed(self.layout.with_deltas(matrix), None)
        return seen

    def _gap_fits(self, matrix: Array, seen: Observed, whole_mean: Array, heard_mean: Array) -> Array:
        silent = seen.gaps.silent if seen.gaps else np.zeros(len(matrix), bool)
        channels = (self._plain_channels(mean)[0] for mean in (whole_mean, heard_mean))
        return gap_fits(self.estimator.gmm, self.layout.with_deltas(matrix), silent, *channels)

    def _expects_gaps(self, matrix: Array, seen: Observed) -> bool:
        means = column_means(matrix, self.layout.dim), self._mean(seen)
        return not self.noise_table and knows_gaps(self._gap_fits(matrix, seen, *means))

    def _keeps_gaps(self, key: str, matrix: Array, seen: Observed) -> bool:
        if self._shared:
            return key in self._uncut
        expected = self._expects_gaps(matrix, seen)
        return expected and not self.estimate_of(key, Utterance(matrix), seen).environment.noise_weight

    def read(self, batch: Batch) -> Iterator[tuple[str, Array]]:
        silence = self.estimator.silence
        table = watched(read_features(self.source, batch), self.source, silence, self.layout)
        if not self.reverb:
            return table
        return dried(
            table, self.source, self.distortion.basis, silence, self.layout, self.speakers or Speakers(), batch
        )

    def utterances(self, batch: Batch, alignments: str = "") -> Iterator[tuple[str, Utterance]]:
        """Sharing a channel takes passes over the whole input, which then waits in a temporary file."""
        if not self.speakers:
            yield from joined(self.read(batch), self.noise_table, alignments)
            return
        with Spool(MATRIX) as spool:
            self._share(batch, spool, self.speakers)
            yield from joined(spool.items(), "", alignments)

    def _share(self, batch: Batch, spool: Spool[Array], speakers: Speakers) -> None:
        estimator, frames, means, found = self.estimator, dict[str, int](), dict[str, Array](), dict[str, Estimate]()
        with_gaps = set[str]()
        sharing = not self.noise_table and estimator.options.update != "none"

        def first(key: str, utterance: Utterance) -> tuple[Array, int, Array, Estimate]:
            seen = self.without_gaps(key, utterance.features)
            return utterance.features, seen.frames, self._mean(seen), self._fit(key, utterance, seen)

        def by_speaker(values: dict[str, Array]) -> dict[str, Array]:
            sums: dict[str, Array] = {}
            for key, value in values.items():
                speaker = speakers.of(key)
                sums[speaker] = sums.get(speaker, 0) + (frames[key] or 1e-9) * np.append(value, 1)
            return {speaker: total[:-1] / total[-1] for speaker, total in sums.items()}

        def channels() -> dict[str, Array]:
            return by_speaker({key: estimate.environment.channel_mean for key, estimate in found.items()})

        def again(key: str, matrix: Array, last: bool) -> tuple[Estimate, Evidence]:
            estimate, speaker = found[key], speakers.of(key)
            if not frames[key]:
                return estimate, Evidence()
            features = self._observed(matrix).features
            if sharing:
                estimate = estimator.refine(estimator.tied(estimate, shared[speaker]), estimator.gmm, features, iters=1)
            return self._weighed(estimate, features, plain[speaker]) if last else (estimate, Evidence())

        for key, (matrix, count, mean, estimate) in batch.stage(first, joined(self.read(batch), self.noise_table)):
            spool.add(key, matrix)
            frames[key], means[key], found[key] = count, mean, estimate
            if 0 < count < len(matrix) and not self.noise_table:
                with_gaps.add(speakers.of(key))
        heard = by_speaker(means)
        whole = self._means_with_gaps(spool, speakers, {who: heard[who] for who in with_gaps}) if with_gaps else {}
        plain = {speaker: self._plain_channels(mean) for speaker, mean in (heard | whole).items()}
        results: dict[str, tuple[Estimate, Evidence]] = {}
        for left in reversed(range(_SHARING_ROUNDS if sharing else int(not self.noise_table))):
            shared = channels()
            results = dict(batch.stage(functools.partial(again, last=not left), spool.items()))
            found = {key: estimate for key, (estimate, _) in results.items()}
        totals: dict[str, Evidence] = {}
        for key, (_, evidence) in results.items():
            totals[speakers.of(key)] = totals.get(speakers.of(key), Evidence()) + evidence
        for key, (estimate, evidence) in results.items():
            if frames[key]:
                found[key] = evidence.faded(estimate, totals[speakers.of(key)], plain[speakers.of(key)])
        self._shared, self._channels = found, channels()
        self._uncut = {key for key in found if speakers.of(key) in whole and not found[key].environment.noise_weight}

    def _means_with_gaps(self, spool: Spool[Array], speakers: Speakers, heard: dict[str, Array]) -> dict[str, Array]:
        """The means over all frames, for those of the speakers in `heard` whose digital silence the model expects."""

        def summed(measure: Callable[[str, Array], Array]) -> dict[str, Array]:
            sums: dict[str, Array] = {}
            for key, matrix in spool.items():
                if (speaker := speakers.of(key)) in heard:
                    sums[speaker] = sums.get(speaker, 0) + measure(speaker, matrix)
            return sums

        totals = summed(lambda _, matrix: len(matrix) * np.append(column_means(matrix, self.layout.dim), 1))
        whole = {speaker: total[:-1] / total[-1] for speaker, total in totals.items()}
        fits = summed(lambda who, matrix: self._gap_fits(matrix, self._observed(matrix), whole[who], heard[who]))
        return {speaker: whole[speaker] for speaker in fits if knows_gaps(fits[speaker])}

    def _mean(self, seen: Observed) -> Array:
        return np.asarray(column_means(seen.features, self.layout.dim))

    def _fit(self, key: str, utterance: Utterance, seen: Observed) -> Estimate:
        """The utterance's own estimate, or its entry in the noise table."""
        if self.noise_table:
            start = self.estimator.start(seen.features)
            stored = Estimate(self.table.from_matrix(key, utterance.noise), start.prior)
            return self.estimator.pinned(stored, stored.environment.channel_mean)
        if not seen.frames:
            start = self.estimator.start(seen.features)
            values = start.environment.with_channel(self._mean(seen) - self.silence.mean(axis=0)).values
            return Estimate(Environment(self.layout.dim, values, 0.0), start.prior)
        estimate = self.estimator.fit(seen.features)
        if logger.isEnabledFor(logging.DEBUG) and estimate.history:
            steps = ", ".join(f"{before:.2f} to {after:.2f}" for _, before, after in estimate.history)
            logger.debug(f"{key}: the auxiliary function of each iteration went from {steps}")
        return estimate

    def _weighed(self, estimate: Estimate, features: Array, plain: Array) -> tuple[Estimate, Evidence]:
        if self.layout.extra:
            estimate = self.estimator.pinned(estimate, plain[0])
        return estimate, Evidence.of(self.estimator, estimate, features, plain)

    def estimate_of(self, key: str, utterance: Utterance, seen: Observed) -> Estimate:
        """Faded by its evidence."""
        if self._shared:
            estimate = self._shared[key]
        else:
            estimate = self._fit(key, utterance, seen)
            if seen.frames and not self.noise_table:
                matrix = utterance.features
                whole = seen.gaps and self._expects_gaps(matrix, seen)
                plain = self._plain_channels(column_means(matrix, self.layout.dim) if whole else self._mean(seen))
                estimate, evidence = self._weighed(estimate, seen.features, plain)
                estimate = evidence.faded(estimate, evidence, plain)
        if estimate.environment.noise_weight < 1:
            logger.debug(f"{key}: its noise counts for {estimate.environment.noise_weight:.2f}")
        return estimate

    def estimate(self, key: str, utterance: Utterance, features: Floats) -> Estimate:
        """`features` are those that the method of that name gave."""
        return self.estimate_of(key, utterance, self.observe(key, utterance.features))

    def to_matrix(self, environment: Environment) -> Floats:
        return self.table.to_matrix(environment)

    def cleaned(self, seen: Observed, environment: Environment, options: EnhanceOptions) -> Floats:
        """The clean static features of the observed frames, on the GMM's scale."""
        if not environment.noise_weight:
            return seen.features[:, : environment.dim] - environment.channel_mean
        enhanced = enhance(self.distortion, self.gmm, environment, seen.features, options)
        if not all_within(enhanced, _LARGEST_FLOAT):
            raise UtteranceError("its enhanced features are not finite; check that they belong to the GMM")
        return enhanced

    def enhance(self, key: str, utterance: Utterance, options: EnhanceOptions, rescale: bool = False) -> Floats:
        """The clean static features of every frame, on the GMM's scale.

        A mean-normalised GMM has no scale of its own, so `rescale` gives it the input's, by the speaker's channel.
        """
        seen = self.observe(key, utterance.features)
        environment = self.estimate_of(key, utterance, seen).environment
        enhanced = self.cleaned(seen, environment, options)
        if seen.gaps:
            enhanced = seen.gaps.filled(enhanced, self.silence)
        if rescale and self._centred:
            channel = self._channels[self.speakers.of(key)] if self.speakers else environment.channel_mean
            enhanced += (self.origin == 0) * channel.astype(np.float32)
        return enhanced
