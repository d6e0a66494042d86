"""Enhancement as a gain on the waveform, for recognisers that take only audio."""

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from ...arrays import Array
from ...errors import KaldiVtsError, UtteranceError
from ...features._conversions import Conversions
from ...features.config import MfccConfig
from ...features.denoising import Denoiser
from ...features.gains import GainRule
from ...features.stft import Bands, mel
from ...io._unclipped import FLOAT_AUDIO
from ...io.audio import Audio
from ...io.objects import MATRIX
from ...io.spool import Spool
from ...methods.noise.enhancement import EnhanceOptions
from ..data.layout import Utterance
from ..data.recordings import AudioOptions, features_of
from ..data.sources import FeatureSource
from ..data.speakers import Speakers
from ..jobs.batch import Batch
from .front_end import FrontEnd


def denoised(audio: Audio, denoiser: Denoiser) -> tuple[Audio, float]:
    """Each channel by itself. Also how sure the denoiser is of noise."""
    if not (audio.samples.size and np.isfinite(audio.samples).all()):
        raise UtteranceError("its audio has NaN or infinite samples" if audio.samples.size else "it is empty")
    channels, weights = zip(*(denoiser.weighed(samples, audio.rate) for samples in audio.samples.T), strict=True)
    return Audio(np.column_stack(channels), audio.rate), max(weights)


def with_mel_gains(audio: Audio, log_gains: Array, config: MfccConfig) -> Audio:
    """`log_gains` has a row for each frame of the MFCCs, and a column for each mel bin."""
    bands, first = Bands(audio.rate), config.frame_length if config.snip_edges else config.frame_shift
    centres = mel(config.mel_edges()[1:-1])
    spread = [np.interp(bands.centres, centres, unit) for unit in np.eye(len(centres))]
    places = np.clip((1000 * bands.times(len(audio.samples)) - first / 2) / config.frame_shift, 0, len(log_gains) - 1)
    before, after = log_gains[places.astype(int)], log_gains[np.ceil(places).astype(int)]
    moved = (before + (places % 1)[:, None] * (after - before)) @ spread
    return Audio(np.column_stack([bands.scaled(samples, moved) for samples in audio.samples.T]), audio.rate)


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

    def job(key: str, utterance: Utterance) -> Audio:
        log_gains = own.log_gains(key, utterance, options, rule, features[key])[:, : config.num_mel_bins]
        return with_mel_gains(waves[key], log_gains, config) if log_gains.any() else waves[key]

    source = FeatureSource(str(front.source), read)
    own = front.on(source, front.speakers or Speakers())
    own.detects_speech = False  # a gain never lifts the noise, and is wanted between the words too
    with Spool(FLOAT_AUDIO) as waves, Spool(MATRIX) as features:
        yield from batch.map(job, own.utterances(batch))
