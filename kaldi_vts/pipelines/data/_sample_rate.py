"""Whether a model was trained at the sample rate of an mfcc.conf. A model does not record its rate.

The rate sets the frequency of each mel bin, so a wrong one moves the formants to other bins, as an extreme length of
the vocal tract would. It is found as that length is: by the likelihood of the same audio under each candidate.
"""

import contextlib
import dataclasses
from collections.abc import Sequence

import numpy as np

from ...errors import UsageError, UtteranceError
from ...features.config import MfccConfig
from ...features.mfcc import compute_mfcc, prepare_samples
from ...io.audio import Audio
from ...models.system import System

_RATES = (8000, 11025, 16000, 22050, 32000, 44100, 48000)
_MARGIN = 1.0  # nats a frame by which another rate must fit better
_MIN_FRAMES = 300
_FRAME_STEP = 3


def _fit(system: System, recordings: Sequence[Audio], config: MfccConfig) -> float:
    """The mean of two log-likelihoods, in nats a frame, neither of which rewards features for varying less.

    That of all frames, with the Jacobian, is misled by audio that lacks the top of the model's band. That of the loud
    frames, at the model's variance, is misled by noise. They err in opposite directions.
    """
    cepstra = [compute_mfcc(prepare_samples(audio, config), config) for audio in recordings]
    loud = np.concatenate([x[:, config.level_index] >= np.median(x[:, config.level_index]) for x in cepstra])
    features = np.concatenate([x - x.mean(axis=0) for x in map(system.pipeline, cepstra)])
    if len(features) < _MIN_FRAMES or not features.std(axis=0).all():
        raise UtteranceError("there is too little sound to judge by")
    mean, variance = system.pooled.overall()
    scaled = features[loud] * np.sqrt(variance) / features.std(axis=0)
    whole, peaks = (
        system.pooled.log_likelihoods((x[::_FRAME_STEP] + mean).astype(np.float32)).mean() for x in (features, scaled)
    )
    return float(whole + np.linalg.slogdet(np.cov(features.T))[1] / 2 + peaks) / 2


def rate_gains(system: System, recordings: Sequence[Audio], config: MfccConfig) -> dict[int, float]:
    """How much better than that of `config` each usual rate fits the model. It is empty if the audio cannot tell."""
    config = dataclasses.replace(config, allow_downsample=True, allow_upsample=True, dither=1.0, min_duration=0.0)
    try:
        given = _fit(system, recordings, config)
    except UtteranceError:
        return {}
    gains = {}
    for rate in _RATES:
        with contextlib.suppress(UsageError, UtteranceError):  # such as a --high-freq that this rate cannot hold
            gains[rate] = _fit(system, recordings, dataclasses.replace(config, sample_frequency=float(rate))) - given
    return gains


def rate_problem(system: System, recordings: Sequence[Audio], config: MfccConfig) -> str | None:
    gains = rate_gains(system, recordings, config)
    best = max(gains, key=lambda rate: gains[rate], default=None)
    if best is None or not gains[best] > _MARGIN:
        return None
    return (
        f"'{system.name}' fits this audio far better with --sample-frequency={best} than with "
        f"{config.sample_frequency:g}; the mfcc.conf must have the rate of the model's training, to which any audio "
        "is resampled"
    )
