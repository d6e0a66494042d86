"""Steps for a speaker who has a profile. The voice is known, so only the noise is estimated, and one search will do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...arrays import Array
from ...log import logger
from ...methods.adaptation._extended_vts import noise_correlation
from ...methods.adaptation._voice import Voice
from ...methods.gmm.scores import Scores, Wanted
from ...methods.noise.estimation import Estimate
from ...models.gmm import Gmm
from .._speaker import ForEachUtterance, Speaker, Step, Utterance, known, run_steps
from ..adaptation._profiles import ProfileOf
from ..front_end._noise_steps import FRONT_END_STEPS
from . import _best_steps as best
from ._guiding import search
from ._models import Models


@dataclass(frozen=True)
class Tuning:
    """Chosen on the dev set of noisy LibriSpeech. A gain is in nats of log-likelihood a frame."""

    min_gain: float = 0.1  # of the profile over the unadapted model, below which it is taken for another speaker's
    min_sat_gain: float = 0.25  # the same for a SAT model, whose unadapted Gaussians are broader than its own
    channel_cost: float = 0.15  # taken off the gain of a channel that is not held near the profile's
    cepstral_scores: float = 0.3  # their share, against extended VTS
    adapting_frames: int = 2500  # of a speaker, from which transforms for the noise are worth a search
    guiding_search: float = 0.5  # share of the usual number of states, in that search


TUNING = Tuning()


def _fitted(models: Models, gmm: Gmm, estimate: Estimate, utterance: Utterance) -> tuple[Estimate, float]:
    """After one more iteration of EM against `gmm`. Also returns the mean log-likelihood of a frame."""
    estimator = models.front.estimator
    features = known(utterance.features)
    step = estimator.step_for(features)
    if not models.front.noise_table:
        estimate = estimator.refine(estimate, gmm, features, iters=1, step=step)
    fits = estimator.distortion.log_likelihoods(gmm, estimate.environment, features[::step].copy())
    return estimate, float(fits.mean())


def _fitted_to_voice(models: Models, voice: Voice, utterance: Utterance) -> tuple[Estimate, float]:
    """One utterance shows its channel poorly, so it takes the profile's, unless the microphone seems another."""
    estimate = known(utterance.estimate)
    free, free_fit = _fitted(models, voice.mixture, estimate, utterance)
    if models.front.noise_table:
        return free, free_fit
    tied, tied_fit = _fitted(models, voice.mixture, models.front.estimator.tied(estimate, voice.channel), utterance)
    free_fit -= TUNING.channel_cost
    return (tied, tied_fit) if tied_fit > free_fit else (free, free_fit)


def voice_gain(models: Models, voice: Voice, utterances: Sequence[Utterance]) -> float:
    """How much better the voice explains them than the unadapted model does, in nats a frame."""
    total = 0.0
    for utterance in utterances:
        unadapted = _fitted(models, voice.anybody, known(utterance.estimate), utterance)[1]
        total += utterance.num_frames * (_fitted_to_voice(models, voice, utterance)[1] - unadapted)
    return total / sum(utterance.num_frames for utterance in utterances)


@dataclass(frozen=True)
class TakeProfile:
    """A speaker whom the profile does not fit is adapted to as if there were none."""

    profile_of: ProfileOf

    def __call__(self, models: Models, speaker: Speaker) -> Speaker:
        profile = self.profile_of(speaker)
        spoken = [utterance for utterance in speaker.utterances if utterance.num_frames]
        if not (profile and spoken):
            return speaker
        voice = models.voice(profile)
        gain = voice_gain(models, voice, spoken)
        logger.debug(f"{speaker.name}: the profile gains {gain:.2f} nats a frame")
        if not gain > (TUNING.min_sat_gain if models.system.alignment_model else TUNING.min_gain):
            logger.info(f"the profile does little for {speaker.name}, so it is not used; is it another speaker's?")
            return speaker
        return replace(speaker, voice=voice, clean=voice.clean, fmllr=voice.extended.fmllr)


@ForEachUtterance
def fit_noise_to_voice(models: Models, speaker: Speaker, utterance: Utterance) -> Utterance:
    """Estimates the noise and channel again, against the speaker's own clean speech."""

    def fitted(stream: Utterance) -> Utterance:
        if not (stream.num_frames and stream.estimate):
            return stream
        return replace(stream, estimate=_fitted_to_voice(models, known(speaker.voice), stream)[0])

    return replace(fitted(utterance), original=utterance.original and fitted(utterance.original))


def correlation_of_noise(models: Models, utterances: Sequence[Utterance]) -> Array:
    """Over the spliced frames, from where the noisy speech is quietest."""
    noisy = [known(utterance.features) for utterance in utterances]
    statics = [features[:, : models.layout.dim] for features in noisy]
    return noise_correlation(noisy, statics, models.pipeline.context, models.front.distortion.basis.config.level_index)


def extend_voice(models: Models, speaker: Speaker) -> Speaker:
    """Readies extended VTS for these noises, and again for any audio before the denoiser."""
    voice = known(speaker.voice)
    originals = [known(one.original) for one in speaker.utterances if best.has_original(one)]
    original = None
    if originals:
        original = replace(known(speaker.original), extended=voice.in_noise(correlation_of_noise(models, originals)))
    extended = voice.in_noise(correlation_of_noise(models, speaker.utterances))
    return replace(speaker, extended=extended, original=original)


def voice_scores(models: Models, speaker: Speaker, utterance: Utterance, wanted: Wanted) -> Scores:
    """Extended VTS and the model of cepstra err in different places."""
    cepstral = best.cepstral_scores(models, speaker, utterance, wanted)
    return best.best_scores(models, speaker, utterance, wanted).mixed(cepstral, TUNING.cepstral_scores)


def has_enough_to_adapt(models: Models, speaker: Speaker) -> bool:
    return bool(models.searcher) and sum(one.num_frames for one in speaker.utterances) >= TUNING.adapting_frames


def adapt_to_noise(models: Models, speaker: Speaker) -> Speaker:
    """With enough speech, the environment gets a CMLLR and an MLLR of its own, on top of the voice's."""
    if not has_enough_to_adapt(models, speaker):
        return speaker
    speaker = search(models, speaker, voice_scores, TUNING.guiding_search)
    speaker = replace(speaker, utterances=[replace(one, lattice=None) for one in speaker.utterances])
    steps: Sequence[Step[Models]] = (
        best.reestimate_noise,
        best.track_noise,
        best.apply_pipeline_to_noisy,
        best.update_noisy_cmllr,
        best.adapt_noisy_means,
    )
    return run_steps(models, steps, speaker)


VOICE_STEPS: tuple[Step[Models], ...] = (
    *(best.on_original(step) for step in FRONT_END_STEPS),
    fit_noise_to_voice,
    best.track_noise,
    extend_voice,
    best.apply_pipeline_to_noisy,
    adapt_to_noise,
)


def only_if(has_voice: bool, step: Step[Models]) -> Step[Models]:
    """The same step, for just the speakers whose profile was taken, or for just the others."""

    def for_utterance(models: Models, speaker: Speaker, utterance: Utterance) -> Utterance:
        assert isinstance(step, ForEachUtterance)
        return step(models, speaker, utterance) if bool(speaker.voice) == has_voice else utterance

    def for_speaker(models: Models, speaker: Speaker) -> Speaker:
        assert not isinstance(step, ForEachUtterance)
        return step(models, speaker) if bool(speaker.voice) == has_voice else speaker

    return ForEachUtterance(for_utterance) if isinstance(step, ForEachUtterance) else for_speaker
