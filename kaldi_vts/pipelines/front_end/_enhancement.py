"""Enhanced features, and the gains that make them, for an utterance whose noise is known."""

from __future__ import annotations

import dataclasses

import numpy as np

from ..._host import all_within
from ...arrays import Array, Floats
from ...errors import UtteranceError
from ...features.gains import BEFORE_NEURAL, GainRule
from ...methods.noise.enhancement import EnhanceOptions, _fitted, _smoothed
from ...methods.noise.tracking import NoiseTrack
from .._speaker import Utterance, known
from .front_end import FrontEnd

_LARGEST_FLOAT = float(np.finfo(np.float32).max)


def clean_features(front: FrontEnd, utterance: Utterance, options: EnhanceOptions, with_deltas: bool = False) -> Floats:
    """The frames outside the gaps x clean cepstra, on the GMM's scale. `with_deltas` gives every corrected column."""
    features = known(utterance.features)
    environment = known(utterance.estimate).environment
    dim = environment.dim
    if not environment.noise_weight:
        statics = features[:, :dim] - environment.channel_mean
        return np.hstack([statics, features[:, dim:]]) if with_deltas else statics
    track = NoiseTrack.of(front.estimator, environment, features)
    corrected = track.corrected(front.distortion, front.gmm, features, options)
    if with_deltas:
        enhanced = _smoothed(features, corrected, options)
    else:
        enhanced = _fitted(front.gmm, features, corrected, dim, options, front.layout.deltas.delta_window)
    if not all_within(enhanced, _LARGEST_FLOAT):
        raise UtteranceError("its enhanced features are not finite; check that they belong to the GMM")
    return enhanced


def enhanced_features(
    front: FrontEnd, utterance: Utterance, options: EnhanceOptions, channel: Array | None, with_deltas: bool = False
) -> Floats:
    """The same for every frame, with silence in the gaps, and any extra columns as they came.

    A mean-normalised GMM has no scale of its own, so the speaker's `channel` gives the result the input's.
    """
    layout = front.layout
    enhanced = clean_features(front, utterance, options, with_deltas)
    if utterance.gaps:
        enhanced = utterance.gaps.filled(enhanced, layout.with_deltas(front.silence) if with_deltas else front.silence)
    if channel is not None and not front.origin.all():
        enhanced[:, : layout.dim] += (front.origin == 0) * channel.astype(np.float32)
    if with_deltas and layout.extra:
        extra = np.arange(layout.width) % layout.dim >= layout.dim - layout.extra
        enhanced[:, extra] = layout.with_deltas(utterance.matrix)[:, extra]
    return enhanced


def log_gains(
    front: FrontEnd, utterance: Utterance, options: EnhanceOptions, rule: GainRule, given: Array | None = None
) -> Array:
    """Frames x mel channels, on the magnitude: what enhancement does, but for taking the channel off.

    `given` are the features as they were before any --reverb.
    """
    basis = front.distortion.basis
    before = front.layout.statics(utterance.matrix if given is None else given)
    gains = np.zeros((len(before), basis.num_channels))
    if not (utterance.num_frames and utterance.noise_weight):
        return gains
    if rule == BEFORE_NEURAL:  # these gentle gains do better by each frame's own estimate
        options = dataclasses.replace(options, correct_deltas=False)
    kept = ~utterance.gaps.silent if utterance.gaps else slice(None)
    after = clean_features(front, utterance, options) + known(utterance.estimate).environment.channel_mean
    log_power_gains = np.minimum(basis.expand(after) - basis.expand(before[kept]), 0)
    gains[kept] = rule.log_gains(np.exp(log_power_gains / 2))
    return gains


def gently_enhanced(front: FrontEnd, utterance: Utterance, options: EnhanceOptions, rule: GainRule) -> Floats:
    """Every frame x the cepstra after those gains, on the input's scale."""
    change = 2 * log_gains(front, utterance, options, rule) @ front.distortion.basis.to_features.T
    return np.asarray(front.layout.statics(utterance.matrix) + change, np.float32)
