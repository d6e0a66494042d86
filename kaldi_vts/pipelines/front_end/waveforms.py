"""Enhancement as a gain on the waveform, for recognisers that take only audio."""

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from ...arrays import Array
from ...errors import KaldiVtsError, UtteranceError
from ...features._conversions import Conversions
from ...features._stretches import in_stretches
from ...features.config import MfccConfig
from ...features.denoising import Denoiser
from ...features.gains import GainRule
from ...features.stft import Bands, mel
from ...io._long_arrays import all_finite, excerpt, side_by_side
from ...io._unclipped import FLOAT_AUDIO
from ...io.audio import Audio
from ...io.objects import MATRIX
from ...io.spool import Spool
from ...methods.noise.enhancement import EnhanceOptions
from .._runner import Data
from .._speaker import Speaker, Utterance
from ..data.recordings import AudioOptions, features_of
from ..data.sources import FeatureSource
from ..data.speakers import Speakers
from ..jobs.batch import Batch
from ._enhancement import log_gains
from ._noise_steps import DEREVERBERATE, ESTIMATE_NOISE, run_front_end
from .front_end import FrontEnd


def denoised(audio: Audio, denoiser: Denoiser) -> tuple[Audio, float]:
    """Each channel by itself. Also how sure the denoiser is of noise."""
    if not (audio.samples.size and all_finite(audio.samples)):
        raise UtteranceError("its audio has NaN or infinite samples" if audio.samples.size else "it is empty")
    channels, weights = zip(*(denoiser.weighed(samples, audio.rate) for samples in audio.samples.T), strict=True)
    return Audio(side_by_side(list(channels)), audio.rate), max(weights)


def with_mel_gains(audio: Audio, log_gains: Array, config: MfccConfig) -> Audio:
    """`log_gains` has a row for each frame of the MFCCs, and a column for each mel bin."""
    bands, first = Bands(audio.rate), config.frame_length if config.snip_edges else config.frame_shift
    centres = mel(config.mel_edges()[1:-1])
    spread = [np.interp(bands.centres, centres, unit) for unit in np.eye(len(centres))]

    def change(samples: Array, start: int) -> Array:
        times = start / audio.rate + bands.times(len(samples))
        places = np.clip((1000 * times - first / 2) / config.frame_shift, 0, len(log_gains) - 1)
        near = excerpt(log_gains, int(places[0]), int(places[-1]) + 2)
        places -= int(places[0])
        before, after = near[places.astype(int)], near[np.ceil(places).astype(int)]
        return bands.scaled(samples, (before + (places % 1)[:, None] * (after - before)) @ spread)

    return Audio(side_by_side([in_stretches(samples, audio.rate, change) for samples in audio.samples.T]), audio.rate)


def enhance_audio(
    front: FrontEnd,
    recordings: Iterable[tuple[str, Audio]],
    denoiser: Denoiser | None,
    options: EnhanceOptions,
    rule: GainRule,
    batch: Batch,
) -> Iterator[tuple[str, Audio]]:
    """By the front end's GMM, after any denoiser. The audio waits in a temporary file for its gains."""
    config = dataclasses.replace(front.distortion.basis.config, allow_downsample=True, dither=0)
    conversions = Conversions()

    def analyse(key: str, audio: Audio) -> tuple[Audio, Array]:
        if denoiser:
            audio, source.denoised[key] = denoised(audio, denoiser)
        return audio, features_of(key, audio, config, AudioOptions(), conversions=conversions)

    def read(_: Batch) -> Iterator[tuple[str, Array]]:
        for key, (audio, matrix) in batch.stage(analyse, recordings):
            if key in waves:
                raise KaldiVtsError(f"'{source}' has the key {key} twice; remove one")
            waves.add(key, audio)
            features.add(key, matrix)
            yield key, matrix

    def with_gains(_: Speaker, utterance: Utterance) -> Audio:
        key = utterance.key
        gains = log_gains(front, utterance, options, rule, features[key])[:, : config.num_mel_bins]
        return with_mel_gains(waves[key], gains, config) if gains.any() else waves[key]

    source = FeatureSource(str(front.source), read)
    data = Data(source, front.speakers or Speakers(), front.noise_table)
    steps = (*DEREVERBERATE, *ESTIMATE_NOISE)  # a gain never lifts the noise, and is wanted between the words too
    with Spool(FLOAT_AUDIO) as waves, Spool(MATRIX) as features:
        yield from batch.count(run_front_end(front, steps, batch, with_gains, data))
