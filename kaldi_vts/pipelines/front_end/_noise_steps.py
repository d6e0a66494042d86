"""The steps that find each utterance's noise and channel. Every method but `none` begins with them."""

from __future__ import annotations

import functools
import logging
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np

from ...arrays import Array
from ...features.pipeline import add_deltas
from ...log import logger
from ...methods.noise._room_evidence import TUNING as ROOM_TUNING
from ...methods.noise._room_evidence import fall_ratio
from ...methods.noise._speech_presence import speechless_between_gaps
from ...methods.noise.distortion import Environment
from ...methods.noise.estimation import Estimate
from ...methods.noise.evidence import Evidence, gap_fits, knows_gaps
from ...methods.noise.reverberation import Falls
from ...methods.noise.silence import Gaps
from .._long_recordings import Joiner
from .._runner import Data, Runner
from .._speaker import ForEachUtterance, Speaker, Step, Utterance, known
from ..data.speakers import Speakers
from ..jobs.batch import Batch
from .front_end import FrontEnd

R = TypeVar("R")


class Context(Protocol):
    """What these steps need. A recogniser's `Models` is one."""

    @property
    def front(self) -> FrontEnd: ...


@dataclass(frozen=True, eq=False)
class FrontEndAlone:
    front: FrontEnd


def run_front_end(
    front: FrontEnd,
    steps: Sequence[Step[Context]],
    batch: Batch,
    finish: Callable[[Speaker, Utterance], R],
    data: Data | None = None,
    joiner: Joiner[R] | None = None,
) -> Iterator[tuple[str, R]]:
    """`Runner.run`, on `data` or else on the data that the front end was opened with."""
    data = data or Data(front.source, front.speakers or Speakers(), front.noise_table)
    runner: Runner[Context] = Runner(FrontEndAlone(front), steps, front.layout, front.estimator.silence)
    return runner.run(data, batch, finish, joiner=joiner)


def _weighted_mean(values: Sequence[Array], frames: Sequence[int]) -> Array:
    weights = [count or 1e-9 for count in frames]  # utterances that are all gaps count only among themselves
    return np.asarray(np.dot(weights, np.array(values, float)) / sum(weights))


def _audible_frames(front: FrontEnd, statics: Array) -> Array:
    """The numbers of those that are not digital silence."""
    frames = np.arange(len(statics))
    gaps = front.estimator.silence.find(statics)
    return gaps.cut(frames) if gaps else frames


def _audible_statics(front: FrontEnd, speaker: Speaker) -> Iterator[Array]:
    for utterance in speaker.utterances:
        statics = front.layout.statics(utterance.matrix)
        yield statics[_audible_frames(front, statics)]


def _model_is_drier(front: FrontEnd, speaker: Speaker) -> bool:
    """Whether the recogniser was trained in drier rooms than the speaker's. If not, it expects the reverberation."""
    judge = front.recognisers_own() if front.recognisers_own else front
    deltas = judge.layout.deltas
    utterances = (add_deltas(one, deltas.delta_order, deltas.delta_window) for one in _audible_statics(front, speaker))
    ratio = fall_ratio(judge.estimator, judge.gmm, utterances)
    logger.debug(f"{speaker.name}: sounds die away {ratio:.2f} times as quickly in the model")
    return ratio >= ROOM_TUNING.min_ratio


def estimate_room(context: Context, speaker: Speaker) -> Speaker:
    """Finds how slowly the speaker's loud sounds die away. Without --reverb, a room counts only if the model is dry."""
    front = context.front
    if not (front.reverb or front.automatic_reverb):
        return speaker
    falls = (Falls.of(front.distortion.basis, statics) for statics in _audible_statics(front, speaker))
    room = functools.reduce(operator.add, falls).room()
    if front.reverb:
        logger.info(f"{speaker.name} is in a {'reverberant' if room.weight else 'dry'} room")
    elif room.weight >= ROOM_TUNING.min_weight and _model_is_drier(front, speaker):
        logger.info(f"{speaker.name} is in a reverberant room, unlike the model; --reverb=false leaves that alone")
    else:
        return speaker
    return replace(speaker, room=room)


@ForEachUtterance
def dereverberate(context: Context, speaker: Speaker, utterance: Utterance) -> Utterance:
    front = context.front
    room = speaker.room
    if not (room and room.weight):
        return utterance
    statics = np.array(front.layout.statics(utterance.matrix), np.float32)
    frames = _audible_frames(front, statics)
    statics[frames] = room.dry(front.distortion.basis, statics[frames])
    dry = front.layout.like(utterance.matrix, statics)
    return replace(utterance, matrix=dry, reverberant=utterance.matrix, dereverberated=room.weight)


@ForEachUtterance
def detect_speech(context: Context, speaker: Speaker, utterance: Utterance) -> Utterance:
    """Marks long stretches of noise alone, in which compensation would make up words."""
    front = context.front
    basis = front.distortion.basis
    if not front.detects_speech:
        return utterance
    marks = utterance.speechless_audio
    if marks is None:
        marks = speechless_between_gaps(basis, front.estimator.silence, front.layout.statics(utterance.matrix))
    if marks is None or not marks.any():
        return utterance
    where = "it" if marks.all() else f"{marks.sum() * basis.config.frame_shift / 1000:.1f} s of it"
    logger.info(f"{utterance.key}: no speech was found in {where}; --detect-speech=false searches it all the same")
    return replace(utterance, speechless=marks)


def without_gaps(front: FrontEnd, utterance: Utterance) -> Utterance:
    """With `features`: its frames without digital silence or marked noise, and their deltas."""
    statics = front.layout.statics(utterance.matrix)
    gaps = front.estimator.silence.find(statics)
    if utterance.speechless is not None:
        silent = utterance.speechless | gaps.silent if gaps else utterance.speechless
        gaps = Gaps(silent, statics[~silent, front.distortion.basis.config.level_index])
    kept = gaps.cut(utterance.matrix) if gaps else utterance.matrix
    return replace(utterance, gaps=gaps, features=front.layout.with_deltas(kept))


@ForEachUtterance
def cut_gaps(context: Context, speaker: Speaker, utterance: Utterance) -> Utterance:
    return without_gaps(context.front, utterance)


@ForEachUtterance
def estimate_noise(context: Context, speaker: Speaker, utterance: Utterance) -> Utterance:
    """By EM on this utterance alone, or from its entry in the noise table."""
    front = context.front
    estimator = front.estimator
    features = known(utterance.features)
    if front.noise_table:
        environment = front.table.from_matrix(utterance.key, utterance.stored_noise)
        estimate = estimator.pinned(Estimate(environment, estimator.start(features).prior), environment.channel_mean)
    elif not utterance.num_frames:
        start = estimator.start(features)
        channel = front.mean(features) - front.silence.mean(axis=0)
        estimate = Estimate(
            Environment(front.layout.dim, start.environment.with_channel(channel).values, 0.0), start.prior
        )
    else:
        estimate = estimator.fit(features)
        if logger.isEnabledFor(logging.DEBUG) and estimate.history:
            steps = ", ".join(f"{before:.2f} to {after:.2f}" for _, before, after in estimate.history)
            logger.debug(f"{utterance.key}: the auxiliary function of each iteration went from {steps}")
    return replace(utterance, estimate=estimate)


def fits_with_gaps(front: FrontEnd, utterance: Utterance, whole_mean: Array, cut_mean: Array) -> Array:
    """How well the GMM fits the gaps and the other frames, under means with and without the gaps. It adds."""
    silent = utterance.gaps.silent if utterance.gaps else np.zeros(len(utterance.matrix), bool)
    features = front.layout.with_deltas(utterance.matrix) if utterance.gaps else known(utterance.features)
    whole_channel = front.plain_channels(whole_mean)[0]
    cut_channel = front.plain_channels(cut_mean)[0]
    return gap_fits(front.estimator.gmm, features, silent, whole_channel, cut_channel)


def find_plain_channels(context: Context, speaker: Speaker) -> Speaker:
    """From the speaker's cepstral mean. That counts digital silence only if the model was trained on such audio."""
    front = context.front
    utterances = speaker.utterances
    if front.noise_table:
        return speaker
    means = [front.mean(known(one.features)) for one in utterances]
    mean = _weighted_mean(means, [one.num_frames for one in utterances])
    if any(one.gaps and one.num_frames for one in utterances):
        means = [front.mean(front.layout.statics(one.matrix)) for one in utterances]
        whole_mean = _weighted_mean(means, [len(one.matrix) for one in utterances])
        if knows_gaps(np.sum([fits_with_gaps(front, one, whole_mean, mean) for one in utterances], axis=0)):
            return replace(speaker, plain_channels=front.plain_channels(whole_mean), expects_gaps=True)
    return replace(speaker, plain_channels=front.plain_channels(mean))


def average_channel(context: Context, speaker: Speaker) -> Speaker:
    channels = [known(one.estimate).environment.channel_mean for one in speaker.utterances]
    return replace(speaker, channel=_weighted_mean(channels, [one.num_frames for one in speaker.utterances]))


@ForEachUtterance
def share_channel(context: Context, speaker: Speaker, utterance: Utterance) -> Utterance:
    """One more iteration of EM, with the channel's shape held near the speaker's."""
    estimator = context.front.estimator
    shares = estimator.options.share_channel and estimator.options.update != "none" and not context.front.noise_table
    if not (shares and speaker.named and utterance.num_frames):
        return utterance
    tied = estimator.tied(known(utterance.estimate), known(speaker.channel))
    return replace(utterance, estimate=estimator.refine(tied, estimator.gmm, known(utterance.features), iters=1))


@ForEachUtterance
def weigh_evidence(context: Context, speaker: Speaker, utterance: Utterance) -> Utterance:
    """How much better the estimated noise explains the frames than no noise does."""
    front = context.front
    plain = speaker.plain_channels
    if plain is None or not utterance.num_frames:
        return utterance
    estimate = known(utterance.estimate)
    if front.layout.extra:
        estimate = front.estimator.pinned(estimate, plain[0])
    evidence = Evidence.of(front.estimator, estimate, known(utterance.features), plain)
    return replace(utterance, estimate=estimate, evidence=evidence)


def pool_evidence(context: Context, speaker: Speaker) -> Speaker:
    found = [one.evidence for one in speaker.utterances if one.evidence]
    return replace(speaker, evidence=sum(found, Evidence())) if found else speaker


@ForEachUtterance
def fade_noise(context: Context, speaker: Speaker, utterance: Utterance) -> Utterance:
    """Lets the noise count only as far as there is evidence for it. Clean speech then stays as it is."""
    front = context.front
    if utterance.evidence:
        # What a denoiser or --reverb leaves of a noise looks like little, and still needs compensating.
        least = max(utterance.denoised, utterance.dereverberated) if front.estimator.options.fade else 1.0
        pooled = speaker.evidence or utterance.evidence
        faded = utterance.evidence.faded(known(utterance.estimate), pooled, known(speaker.plain_channels), least)
        utterance = replace(utterance, estimate=faded)
    if utterance.noise_weight < 1:
        logger.debug(f"{utterance.key}: its noise counts for {utterance.noise_weight:.2f}")
    if speaker.expects_gaps and utterance.gaps and utterance.num_frames and not utterance.noise_weight:
        return replace(utterance, gaps=None, features=front.layout.with_deltas(utterance.matrix))
    return utterance


DEREVERBERATE: tuple[Step[Context], ...] = (estimate_room, dereverberate)

# For uses that act on every frame alike, and so need not know where the speech is.
ESTIMATE_NOISE: tuple[Step[Context], ...] = (
    cut_gaps,
    estimate_noise,
    find_plain_channels,
    average_channel,
    share_channel,
    average_channel,
    share_channel,
    weigh_evidence,
    pool_evidence,
    fade_noise,
)

FRONT_END_STEPS: tuple[Step[Context], ...] = (*DEREVERBERATE, detect_speech, *ESTIMATE_NOISE)


def dereverberated_features(front: FrontEnd, batch: Batch) -> Iterator[tuple[str, Array]]:
    """The features that the front end was opened with, after any --reverb."""
    data = Data(front.source, front.speakers or Speakers())
    return run_front_end(front, DEREVERBERATE, batch, lambda _, utterance: utterance.matrix, data)
