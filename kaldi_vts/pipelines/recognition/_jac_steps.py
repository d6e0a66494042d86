"""Steps of the methods that compensate a model of cepstra for each utterance: jac, lsi and mvts."""

from __future__ import annotations

import math
from dataclasses import replace

from ...errors import UtteranceError
from ...features.pipeline import add_deltas
from ...methods.adaptation.cmllr import CmllrStatistics
from ...methods.adaptation.residual import Labelled, Residual, labelled, residual_statistics, subtraction, worth_fitting
from ...methods.gmm.scores import Scores, Wanted
from ...methods.noise.silence import with_silence_gaussians
from ...methods.noise.tracking import NoiseTrack
from ...models.gmm import Gmm
from .._runner import SAMPLE_FRAMES
from .._speaker import ForEachUtterance, Speaker, Utterance, known
from ..data.layout import to_pdfs
from ._guiding import best_path
from ._models import Models


def _is_adapted(speaker: Speaker, utterance: Utterance) -> bool:
    return bool(speaker.trust and utterance.num_frames and utterance.noise_weight)


def _noisy_frames(speaker: Speaker) -> int:
    return sum(one.num_frames for one in speaker.utterances if one.noise_weight)


def count_noisy_speech(models: Models, speaker: Speaker) -> Speaker:
    """Decides how far --adapt-features acts. A stored adaptation is not adapted to the speaker a second time."""
    if not models.options.method.adapt_features or models.options.stored.any_given:
        return speaker
    return replace(speaker, trust=worth_fitting(models.front.gmm, _noisy_frames(speaker)))


@ForEachUtterance
def subtract_noise(models: Models, speaker: Speaker, utterance: Utterance) -> Utterance:
    """A gentle spectral subtraction, which gives way to a denoiser, to --reverb and to --noise."""
    front = models.front
    if front.noise_table or not _is_adapted(speaker, utterance):
        return utterance
    strength = speaker.trust * (utterance.noise_weight - max(utterance.denoised, utterance.dereverberated))
    if not strength:
        return utterance
    features = known(utterance.features)
    deltas = front.layout.deltas
    change = strength * subtraction(front.distortion.basis, features)
    features = features + add_deltas(change, deltas.delta_order, deltas.delta_window)
    return replace(utterance, features=features, estimate=front.estimator.refit(known(utterance.estimate), features))


@ForEachUtterance
def refine_noise(models: Models, speaker: Speaker, utterance: Utterance) -> Utterance:
    """--jac-iters iterations of EM against the whole front-end GMM."""
    iters = models.options.method.jac_iters
    return replace(
        utterance, estimate=models.front.refined(known(utterance.estimate), known(utterance.features), iters)
    )


@ForEachUtterance
def label_frames(models: Models, speaker: Speaker, utterance: Utterance) -> Utterance:
    """By a loop of the model's phones, which needs no graph. The noise is estimated again along the labels."""
    if not _is_adapted(speaker, utterance):
        return utterance
    estimate = known(utterance.estimate)
    features = known(utterance.features)
    if not models.phone_loop:
        return replace(utterance, labels=Labelled(estimate.environment, features, None))
    refine = models.options.method.jac_iters > 0
    try:
        estimate, labels = labelled(models.front.estimator, models.phone_loop, estimate, features, refine)
    except UtteranceError:
        return utterance  # it adds nothing to the speaker's transforms, and is still scored
    return replace(utterance, estimate=estimate, labels=labels)


def fit_residual(models: Models, speaker: Speaker) -> Speaker:
    """MLLR on the clean means and CMLLR on the noisy features, along the labels."""
    front = models.front
    every = math.ceil(_noisy_frames(speaker) / SAMPLE_FRAMES)
    labels = [one.labels.thinned(every) for one in speaker.utterances if one.labels]
    if not labels:
        return speaker
    if models.phone_loop:
        residual = Residual.along(front.distortion, models.phone_loop, labels)
    else:
        total = CmllrStatistics.zeros(front.gmm.dim)
        for one in labels:
            total.add(residual_statistics(front.distortion, front.gmm, one.environment, one.frames))
        residual = Residual.of(front.gmm, total)
    return replace(speaker, residual=residual, utterances=[replace(one, labels=None) for one in speaker.utterances])


def clean_model(models: Models, speaker: Speaker, utterance: Utterance) -> Gmm:
    """The model that is compensated for this utterance."""
    if stored := models.stored.model(utterance.key):
        return stored.shifted(models.front.shift)
    if speaker.residual and _is_adapted(speaker, utterance):
        return models.with_residual(speaker.residual, utterance.noise_weight)
    return models.clean


def compensated_scores(models: Models, speaker: Speaker, utterance: Utterance, wanted: Wanted) -> Scores:
    estimator = models.front.estimator
    environment = known(utterance.estimate).environment
    features = known(utterance.features)
    track = NoiseTrack.of(estimator, environment, features)
    scale = 1.0
    if speaker.residual and _is_adapted(speaker, utterance):
        features, scale = speaker.residual.applied(estimator, environment, features)
    return track.scores(estimator.distortion, clean_model(models, speaker, utterance), features, wanted).scaled(scale)


@ForEachUtterance
def refine_noise_along_path(models: Models, speaker: Speaker, utterance: Utterance) -> Utterance:
    """MVTS: EM against the acoustic model itself, along a first decoding or the given alignment."""
    options = models.options.method
    features = known(utterance.features)
    if options.alignments:
        pdfs = to_pdfs(models.system, utterance.alignment, len(utterance.matrix))
        pdfs = utterance.gaps.cut_labels(pdfs) if utterance.gaps else pdfs
    elif utterance.noise_weight:
        pdfs = to_pdfs(models.system, best_path(models, speaker, utterance, compensated_scores), len(features))
    else:
        return utterance
    clean = clean_model(models, speaker, utterance)
    estimate = models.front.estimator.refine(known(utterance.estimate), clean, features, pdfs, options.mvts_iters)
    return replace(utterance, estimate=estimate)


def compensated_model(models: Models, speaker: Speaker, utterance: Utterance) -> Gmm:
    """It takes the features as they came, with deltas and without mean normalisation. Its noise is steady."""
    front = models.front
    noisy = front.distortion.adapt(clean_model(models, speaker, utterance), known(utterance.estimate).environment)
    if not utterance.gaps:
        return noisy
    frames = front.layout.with_deltas(utterance.matrix)
    return with_silence_gaussians(noisy, models.system.silence_pdfs, frames, utterance.gaps)
