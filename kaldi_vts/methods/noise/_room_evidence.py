"""Whether a model was trained in drier rooms than some speech is in, so that taking reverberation off will help.

A room keeps loud sounds from dying away quickly, and a model's Gaussians show how quickly they did in its training. The
likelihood cannot tell: reverberation makes all the deltas smaller, and so any model gives it a higher density.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...models.gmm import Gmm
from .estimation import NoiseEstimator


@dataclass(frozen=True)
class Tuning:
    """Chosen on LibriSpeech's dev rooms, with its models as they are and retrained in rooms."""

    min_weight: float = 0.85  # of a room, from which it is surely one; short utterances of noisy AN4 reach 0.83
    headroom: float = 2.0  # nats above the noise, from which a frame is speech
    quick_share: float = 0.1  # of the speech, whose level falls quickly
    min_ratio: float = 1.4  # of the model's quick fall to the speech's, from which the model is the drier
    most_frames: int = 6000  # that are looked at


TUNING = Tuning()

_RATIOS = np.geomspace(0.25, 4, 81)  # that are told apart


def fall_ratio(estimator: NoiseEstimator, gmm: Gmm, utterances: Iterable[Array]) -> float:
    """How many times more quickly the level of speech falls under `gmm`, in the same noise, than in the utterances.

    Each is frames x cepstra with their deltas. It is about 1 for speech like the model's, and where nothing shows.
    """
    from scipy.special import ndtr

    basis = estimator.distortion.basis
    level = basis.config.level_index
    delta = basis.dim + level
    if gmm.dim <= delta:
        return 1.0
    falls = []
    mixtures = []  # for each utterance, rows of the expected frames, the mean fall and its deviation
    room = TUNING.most_frames
    for features in utterances:
        features = features[:room]
        if not len(features):
            continue
        environment = estimator.fit(features).environment
        noisy = estimator.distortion.adapt(gmm, environment)
        floor = environment.noise_mean[level] + TUNING.headroom * basis.level_per_nat
        falls.append(-features[features[:, level] > floor, delta])
        deviations = np.sqrt(noisy.variances)
        shares = noisy.weights * ndtr((noisy.means[:, level] - floor) / deviations[:, level]) + 1e-30
        mixtures.append([len(falls[-1]) * shares / shares.sum(), -noisy.means[:, delta], deviations[:, delta]])
        room -= len(features)
        if not room:
            break
    if not sum(map(len, falls)):
        return 1.0
    quick = np.quantile(np.concatenate(falls), 1 - TUNING.quick_share)
    frames, means, deviations = np.hstack(mixtures)
    quicker = ndtr((means - quick * _RATIOS[:, None]) / deviations) @ frames / frames.sum()
    return float(_RATIOS[np.argmin(np.abs(quicker - TUNING.quick_share))])
