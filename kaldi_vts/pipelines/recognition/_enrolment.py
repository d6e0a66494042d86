"""Makes profiles: a method adapts to each speaker, and what belongs to the voice is summed along its paths."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import UsageError, UtteranceError
from ...features.pipeline import cmvn_stats
from ...io.spool import Spool
from ...io.text import to_bytes
from ...methods.adaptation._fmllr import Fmllr
from ...methods.adaptation._voice import Voice, packed_rows, residual_sums, window_reach, window_scatter
from ...methods.adaptation.cmllr import CmllrStatistics
from ...methods.gmm.statistics import find_posteriors
from ...models._profile import PROFILE, ModelIdentity, SpeakerProfile, summed
from .._long_recordings import Joiner
from .._speaker import ForEachUtterance, Speaker, Utterance, known, run_steps
from ..front_end._enhancement import clean_features
from ..jobs.batch import Batch
from ._guiding import Scorer, best_path, with_paths
from ._methods import Method
from ._models import Models
from ._profile_steps import correlation_of_noise, voice_scores
from ._recognition import Recognition

MIN_FRAMES = 300  # of speech, in a new profile. Fewer do not support even a block-diagonal transform.


def profile_of(models: Models, speaker: Speaker, earlier: SpeakerProfile | None) -> SpeakerProfile:
    """Of the utterances that have paths. It is to be added to any `earlier` one, whose transform it is made under."""
    front = models.front
    base = models.unadapted
    utterances = [utterance for utterance, _ in with_paths(speaker)]
    pdfs = [models.pdfs(path) for _, path in with_paths(speaker)]
    environments = [known(utterance.estimate).environment for utterance in utterances]

    # A mean that the model's pipeline takes off counts as part of the channel, so that sessions agree.
    cepstra = [clean_features(front, utterance, models.options.enhancing) - front.shift for utterance in utterances]
    sums = np.sum([cmvn_stats(statics)[0] for statics in cepstra], axis=0)
    mean = base.pipeline.cmvn.columns(front.layout.dim) * sums[:-1] / sums[-1]
    cepstra = [(statics - mean).astype(np.float32) for statics in cepstra]
    channels = [np.append(environment.channel_mean + front.shift + mean, 1) for environment in environments]
    channel = np.dot([len(statics) for statics in cepstra], channels)

    cmvn = np.sum([cmvn_stats(statics) for statics in cepstra], axis=0)
    fmllr = speaker.fmllr or Fmllr.start(models.first_gmm)
    statistics = CmllrStatistics.zeros(base.gmm.dim)
    for statics, labels in zip(cepstra, pdfs, strict=True):
        features = base.pipeline(statics, cmvn)
        posteriors = find_posteriors(fmllr.gmm, fmllr.transformed(features), labels)
        statistics.add(CmllrStatistics.of(base.gmm.packed, posteriors, features))

    # The residuals are measured after fMLLR, which needs only their count. One Gaussian holds that until then.
    count = np.append(np.zeros(base.gmm.dim), statistics.count)
    profile = SpeakerProfile(
        ModelIdentity.of(models.system),
        channel[None].astype(np.float32),
        window_scatter(cepstra, window_reach(earlier) if earlier else base.reach),
        statistics.linear.astype(np.float32),
        packed_rows(statistics.quadratic),
        np.zeros(1, np.int32),
        count[None].astype(np.float32),
    )
    whole = summed(earlier, profile) if earlier else profile
    voice = Voice.of(base, whole, models.options.method.fmllr_update_type, adapt_means=False)
    extended = voice.in_noise(correlation_of_noise(models, utterances))
    centred = [environment.with_channel(environment.channel_mean + mean) for environment in environments]
    aligned = (
        (environment, extended.features(known(utterance.features), environment), labels)
        for environment, utterance, labels in zip(centred, utterances, pdfs, strict=True)
    )
    gaussians, residuals = residual_sums(extended, aligned)
    return dataclasses.replace(profile, _gaussians=gaussians, _residuals=residuals)


def speech_frames(models: Models, speaker: Speaker) -> float:
    """On the latest paths, with silence weighted."""
    return sum(float(models.frame_weights[path].sum()) for _, path in with_paths(speaker))


@dataclass(frozen=True, eq=False)
class Enrol:
    """The whole of enrolment as one step, so that utterances outside a long speaker's sample cost nothing.

    The first utterance carries the result out of the runner.
    """

    method: Method
    earlier: Mapping[str, SpeakerProfile] | Spool[SpeakerProfile]

    def __call__(self, models: Models, speaker: Speaker) -> Speaker:
        speaker = run_steps(models, self.method.steps, speaker)
        scorer: Scorer = voice_scores if speaker.extended else self.method.scores

        @ForEachUtterance
        def label(models: Models, speaker: Speaker, utterance: Utterance) -> Utterance:
            path = best_path(models, speaker, utterance, scorer) if utterance.num_frames else None
            return replace(utterance, path=path, lattice=None)

        speaker = run_steps(models, [label], speaker)
        earlier = self.earlier.get(speaker.name)
        frames = speech_frames(models, speaker)
        if frames < (1 if earlier else MIN_FRAMES):
            seconds = models.front.distortion.basis.config.frame_shift / 1000
            reason = UtteranceError(
                f"its speaker has {frames * seconds:.1f} s of speech, and a profile needs {MIN_FRAMES * seconds:g}; "
                "give more of the speaker's utterances together"
            )
            failures = [*speaker.failures, *((utterance, reason) for utterance in speaker.utterances)]
            return replace(speaker, utterances=(), failures=failures)
        first, *others = speaker.utterances
        first = replace(first, profile=profile_of(models, speaker, earlier))
        return Speaker(speaker.name, [first, *others], failures=speaker.failures)


_Found = list[tuple[str, SpeakerProfile]]  # with the speakers' names


def _found(speaker: Speaker, utterance: Utterance) -> _Found:
    return [(speaker.name, utterance.profile)] if utterance.profile else []


def _found_in_pieces(_: object, outcomes: Sequence[_Found | UtteranceError]) -> _Found:
    found = [one for outcome in outcomes if isinstance(outcome, list) for one in outcome]
    errors = [outcome for outcome in outcomes if isinstance(outcome, UtteranceError)]
    if errors and not found:
        raise errors[0]
    return found


def enrolled(
    recognition: Recognition, batch: Batch, earlier: Mapping[str, SpeakerProfile] | Spool[SpeakerProfile]
) -> Iterator[tuple[str, SpeakerProfile]]:
    """Each speaker's profile, with the new speech added to any `earlier` one, and the other earlier ones as they are.

    The first new one comes when all the data has been read, since a long key's pieces may come at any time.
    """
    if recognition.models.options.method.method != "best":
        raise UsageError("enrolment adapts as --method=best does, whatever the model; drop --method")
    method = replace(recognition.method, steps=[Enrol(recognition.method, earlier)])
    joiner: Joiner[_Found] = Joiner(recognition._cut, lambda _, *one: _found(*one), _found_in_pieces)
    with Spool(PROFILE) as profiles:
        for _, found in replace(recognition, method=method).run(batch, _found, small_results=True, joiner=joiner):
            for name, profile in found:
                before = profiles.get(name) or earlier.get(name)
                profiles.add(name, summed(before, profile) if before else profile)
        for name in sorted({*earlier, *profiles}, key=to_bytes):
            yield name, profiles.get(name) or earlier[name]
