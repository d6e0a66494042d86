"""Steps of --method=best, which compensates for noise and adapts to the speaker in turn.

It has three models of the speaker. fMLLR fits the enhanced features to the recogniser. A model of clean cepstra, under
MLLR, is compensated by VTS. Extended VTS compensates the recogniser in its own features, and scores the last search.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...methods.adaptation._extended_vts import Aligned, ExtendedVts, noise_correlation
from ...methods.adaptation._fmllr import Fmllr
from ...methods.adaptation.clean_mllr import CleanMllr, back_projected
from ...methods.adaptation.cmllr import TransformOptions
from ...methods.adaptation.residual import sharpening
from ...methods.gmm.scores import Scores, Wanted
from ...methods.noise.enhancement import EnhanceOptions
from ...methods.noise.tracking import NoiseTrack
from .._speaker import ForEachUtterance, Speaker, Step, Utterance, known, run_steps
from ._feature_steps import apply_pipeline_to_enhanced, fmllr_passes, fmllr_scores, sum_enhanced_cmvn, update_fmllr
from ._guiding import rescore, search, with_paths
from ._models import Models


@dataclass(frozen=True)
class Tuning:
    """Chosen on the dev sets of noisy AN4 and LibriSpeech. Each is a share, from 0 to 1, unless it names a unit."""

    first_search: float = 0.5  # of the usual number of states, in the search of the enhanced features
    second_search: float = 0.6  # the same, in the search with the compensated cepstral model
    first_cmllr: float = 0.7  # of the way to the transform that the paths of the enhanced features suggest
    cepstral_scores: float = 0.4  # against extended VTS, in the last guiding pass
    enhanced_scores: float = 0.4  # against the cepstral model, for a speaker too short for extended VTS
    original_scores: float = 0.35  # of the audio before a denoiser, against the denoised
    frames_a_dimension: float = 2.5  # frames that the regression of extended VTS needs for each feature


TUNING = Tuning()

_SECOND_ENHANCEMENT = EnhanceOptions(smooth=1, correct_deltas=False)


def _tracked(models: Models, utterance: Utterance) -> Utterance:
    estimator = models.front.estimator
    environment = known(utterance.estimate).environment
    track = NoiseTrack.of(estimator, environment, known(utterance.features))
    return replace(utterance, track=track, scale=1 + sharpening(estimator, environment))


def _unscaled_cepstral_scores(models: Models, speaker: Speaker, utterance: Utterance, wanted: Wanted) -> Scores:
    return known(utterance.track).scores(
        models.front.distortion, known(speaker.clean), known(utterance.features), wanted
    )


def cepstral_scores(models: Models, speaker: Speaker, utterance: Utterance, wanted: Wanted) -> Scores:
    """By the speaker's model of clean cepstra, under VTS."""
    if not utterance.track:
        utterance = _tracked(models, utterance)
    return _unscaled_cepstral_scores(models, speaker, utterance, wanted).scaled(utterance.scale)


def decode_first(models: Models, speaker: Speaker) -> Speaker:
    """A model of cepstra is compensated for its first pass. Any other decodes the enhanced features, with fMLLR."""
    passes = models.options.method.fmllr_passes
    speaker = replace(speaker, fmllr=Fmllr.start(models.first_gmm))
    for index in range(passes - 1 if models.compensates else passes):
        if index == 0:
            speaker = search(models, speaker, fmllr_scores, TUNING.first_search)
        else:
            speaker = rescore(models, speaker, fmllr_scores)
        speaker = update_fmllr(models, speaker)
    if models.compensates:
        speaker = replace(speaker, clean=models.system.gmm.shifted(models.front.shift))
        return search(models, speaker, cepstral_scores)
    return rescore(models, speaker, fmllr_scores)


def align_first(models: Models, speaker: Speaker) -> Speaker:
    """In place of `decode_first` along a transcript: the same first pass, and fMLLR from its paths."""
    if models.compensates:
        return update_fmllr(models, decode_first(models, speaker))
    speaker = replace(speaker, fmllr=Fmllr.start(models.first_gmm))
    for _ in range(max(models.options.method.fmllr_passes, 1)):
        speaker = update_fmllr(models, search(models, speaker, fmllr_scores))
    return speaker


def project_to_cepstra(models: Models, speaker: Speaker) -> Speaker:
    """Regresses an LDA or SAT model on the enhanced cepstra, so that VTS can compensate it too."""
    if models.compensates:
        return speaker
    fmllr = known(speaker.fmllr)
    final = np.concatenate([fmllr.transformed(known(one.model_features)) for one in speaker.utterances])
    cepstra = np.concatenate([models.front.layout.with_deltas(known(one.enhanced)) for one in speaker.utterances])
    return replace(speaker, clean=back_projected(fmllr.gmm, final, cepstra))


@ForEachUtterance
def reestimate_noise(models: Models, speaker: Speaker, utterance: Utterance) -> Utterance:
    """One iteration of EM along the path, against the speaker's model of clean cepstra."""
    if speaker.finished or utterance.path is None:
        return utterance
    pdfs = models.pdfs(utterance.path, weighted=False)
    features = known(utterance.features)
    estimate = models.front.estimator.refine(known(utterance.estimate), known(speaker.clean), features, pdfs, 1)
    return replace(utterance, estimate=estimate)


@ForEachUtterance
def track_noise(models: Models, speaker: Speaker, utterance: Utterance) -> Utterance:
    """Finds where the noise changes, and how much of the speech it hides."""
    return utterance if speaker.finished else _tracked(models, utterance)


def adapt_clean_means(models: Models, speaker: Speaker) -> Speaker:
    """One step of MLLR on the means of the clean cepstra, underneath each utterance's noise."""
    distortion = models.front.distortion
    aligned = [
        (known(one.estimate).environment, known(one.features), models.pdfs(path)) for one, path in with_paths(speaker)
    ]
    if sum(pdfs.weights.sum() for _, _, pdfs in aligned) < TransformOptions.min_count:
        return speaker
    mllr = CleanMllr(known(speaker.clean), distortion.basis.dim)
    mllr.step_along(distortion, aligned)
    return replace(speaker, clean=mllr.gmm)


def decode_compensated(models: Models, speaker: Speaker) -> Speaker:
    """This model errs elsewhere than the enhanced features do, so the lattice of their errors would hold it back."""
    return search(models, speaker, cepstral_scores, TUNING.second_search)


def has_original(utterance: Utterance) -> bool:
    """One with other frames than the denoised audio cannot be scored beside it."""
    if not (utterance.original and utterance.original.estimate):
        return False
    own = utterance.gaps
    other = utterance.original.gaps
    return np.array_equal(own.silent, other.silent) if own and other else not (own or other)


def extend_model(models: Models, speaker: Speaker) -> Speaker:
    """Sets up extended VTS for the noisy features, and again for any audio before the denoiser."""
    front = models.front
    enhanced = [known(one.enhanced) for one in speaker.utterances]
    model_features = [known(one.model_features) for one in speaker.utterances]

    def fitted(pairs: list[tuple[Utterance, Utterance]]) -> ExtendedVts:
        noisy = [known(stream.features) for stream, _ in pairs]
        clean = [known(one.enhanced) for _, one in pairs]
        correlation = noise_correlation(
            noisy, clean, models.pipeline.context, front.distortion.basis.config.level_index
        )
        fmllr = known(speaker.fmllr)
        return ExtendedVts.fit(
            front.distortion, models.pipeline, front.shift, fmllr, enhanced, model_features, correlation
        )

    speaker = replace(speaker, extended=fitted([(one, one) for one in speaker.utterances]))
    originals = [(known(one.original), one) for one in speaker.utterances if has_original(one)]
    return replace(
        speaker, original=replace(known(speaker.original), extended=fitted(originals)) if originals else None
    )


def _in_model_space(extended: ExtendedVts, utterance: Utterance) -> Utterance:
    features = extended.features(known(utterance.features), known(utterance.estimate).environment)
    return replace(utterance, model_features=features, enhanced=None)


@ForEachUtterance
def apply_pipeline_to_noisy(models: Models, speaker: Speaker, utterance: Utterance) -> Utterance:
    """From here on, the model's features are made from the noisy cepstra, and not from the enhanced ones."""
    if not speaker.extended:
        return utterance
    original = None
    if speaker.original and has_original(utterance):
        original = _in_model_space(known(speaker.original.extended), _tracked(models, known(utterance.original)))
    return replace(_in_model_space(speaker.extended, utterance), original=original)


def _aligned(models: Models, speaker: Speaker, originals: bool) -> list[Aligned]:
    aligned = []
    for utterance, path in with_paths(speaker):
        if stream := utterance.original if originals else utterance:
            aligned.append((known(stream.estimate).environment, known(stream.model_features), models.pdfs(path)))
    return aligned


def _with_cmllr(models: Models, speaker: Speaker, share: float) -> Speaker:
    kind = models.options.method.fmllr_update_type
    extended = known(speaker.extended).with_cmllr(_aligned(models, speaker, originals=False), kind, share)
    original = speaker.original
    if original:
        aligned = _aligned(models, speaker, originals=True)
        original = replace(original, extended=known(original.extended).with_cmllr(aligned, kind, share))
    return replace(speaker, extended=extended, original=original)


def start_noisy_cmllr(models: Models, speaker: Speaker) -> Speaker:
    """CMLLR on the noisy features, part of the way, since the paths are not yet those of extended VTS."""
    return _with_cmllr(models, speaker, TUNING.first_cmllr)


def best_scores(models: Models, speaker: Speaker, utterance: Utterance, wanted: Wanted) -> Scores:
    """The audio before a denoiser still has the speech that it cut away, so the two err in different places."""
    if not speaker.extended:
        return fmllr_scores(models, speaker, utterance, wanted)

    def scores(extended: ExtendedVts, stream: Utterance) -> Scores:
        return extended.scores(known(stream.model_features), known(stream.track), wanted).scaled(stream.scale)

    own = scores(speaker.extended, utterance)
    if not (speaker.original and utterance.original):
        return own
    original = scores(known(speaker.original.extended), utterance.original)
    return own.mixed(original, TUNING.original_scores * utterance.denoised)


def rescore_extended(models: Models, speaker: Speaker) -> Speaker:
    """The cepstral model errs elsewhere, which keeps the last transforms from learning their own errors."""

    def scores(models: Models, speaker: Speaker, utterance: Utterance, wanted: Wanted) -> Scores:
        cepstral = cepstral_scores(models, speaker, utterance, wanted)
        return best_scores(models, speaker, utterance, wanted).mixed(cepstral, TUNING.cepstral_scores)

    speaker = rescore(models, speaker, scores)
    return replace(speaker, utterances=[replace(one, lattice=None) for one in speaker.utterances])


def align_extended(models: Models, speaker: Speaker) -> Speaker:
    return search(models, speaker, best_scores)


def update_noisy_cmllr(models: Models, speaker: Speaker) -> Speaker:
    return _with_cmllr(models, speaker, 1)


def adapt_noisy_means(models: Models, speaker: Speaker) -> Speaker:
    """MLLR on the means that extended VTS gives."""
    extended = known(speaker.extended).with_mllr(_aligned(models, speaker, originals=False))
    original = speaker.original
    if original:
        aligned = _aligned(models, speaker, originals=True)
        original = replace(original, extended=known(original.extended).with_mllr(aligned))
    return replace(speaker, extended=extended, original=original)


def rescore_with_both(models: Models, speaker: Speaker) -> Speaker:
    def scores(models: Models, speaker: Speaker, utterance: Utterance, wanted: Wanted) -> Scores:
        cepstral = _unscaled_cepstral_scores(models, speaker, utterance, wanted)
        enhanced = fmllr_scores(models, speaker, utterance, wanted)
        return cepstral.mixed(enhanced, TUNING.enhanced_scores).scaled(utterance.scale)

    return rescore(models, speaker, scores)


@ForEachUtterance
def enhance_along_path(models: Models, speaker: Speaker, utterance: Utterance) -> Utterance:
    """FVTS-0 from the recogniser's own posteriors."""
    if utterance.path is None:
        return utterance
    pdfs = models.pdfs(utterance.path, weighted=False)
    track = known(utterance.track)
    features = known(utterance.features)
    enhanced = track.enhance(models.front.distortion, known(speaker.clean), features, _SECOND_ENHANCEMENT, pdfs)
    return replace(utterance, enhanced=enhanced)


_WITHOUT_EXTENDED_VTS: tuple[Step[Models], ...] = (
    decode_first,
    reestimate_noise,
    track_noise,
    adapt_clean_means,
    decode_compensated,
    update_fmllr,
    rescore_with_both,
    enhance_along_path,
    sum_enhanced_cmvn,
    apply_pipeline_to_enhanced,
    update_fmllr,
)


def finish_short_speaker(models: Models, speaker: Speaker) -> Speaker:
    """A speaker with about a second of speech is too short for the regressions, and keeps the enhanced features."""
    frames = sum(len(known(one.features)) for one in speaker.utterances)
    if frames >= TUNING.frames_a_dimension * models.system.gmm.dim:
        return speaker
    speaker = run_steps(models, _WITHOUT_EXTENDED_VTS if models.compensates else [fmllr_passes], speaker)
    return replace(speaker, finished=True)


def on_original(step: Step[Models]) -> Step[Models]:
    """The same step for the audio before a denoiser. An utterance that fails there goes on without it."""

    def for_utterance(models: Models, speaker: Speaker, utterance: Utterance) -> Utterance:
        if not (utterance.original and speaker.original):
            return utterance
        alone = replace(speaker.original, utterances=[utterance.original])
        done = run_steps(models, [step], alone).utterances
        return replace(utterance, original=done[0] if done else None)

    def for_speaker(models: Models, speaker: Speaker) -> Speaker:
        originals = [one.original for one in speaker.utterances if one.original]
        if not originals:
            return speaker
        state = speaker.original or Speaker(speaker.name, (), named=speaker.named)
        state = run_steps(models, [step], replace(state, utterances=originals))
        return replace(speaker, original=replace(state, utterances=()))

    return ForEachUtterance(for_utterance) if isinstance(step, ForEachUtterance) else for_speaker
