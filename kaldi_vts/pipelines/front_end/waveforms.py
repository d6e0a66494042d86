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
from ...io._long_arrays import all_finite, blocks_of, excerpt, is_long, side_by_side
from ...io._unclipped import FLOAT_AUDIO
from ...io.audio import Audio
from ...io.spool import Spool
from ...methods.noise.enhancement import EnhanceOptions
from .._long_recordings import Cutter, CuttingOptions, Joiner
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
    cutting: CuttingOptions = CuttingOptions(),  # noqa: B008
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
            if key in waves or key in long_waves:
                raise KaldiVtsError(f"'{source}' has the key {key} twice; remove one")
            if is_long(audio.samples):
                long_waves[key] = audio
            else:
                waves.add(key, audio)
            yield key, matrix

    def gains_of(utterance: Utterance) -> Array:
        return log_gains(front, utterance, options, rule, utterance.reverberant)[:, : config.num_mel_bins]

    def with_gains(key: str, gains: Array) -> Audio:
        audio = long_waves.pop(key) if key in long_waves else waves[key]
        return with_mel_gains(audio, gains, config) if any(map(np.any, blocks_of(gains))) else audio

    def finish(_: Speaker, utterance: Utterance) -> Audio:
        return with_gains(utterance.key, gains_of(utterance))

    source = FeatureSource(str(front.source), read)
    data = Data(source, front.speakers or Speakers(), front.noise_table)
    # A gain never lifts the noise, and is wanted between the words too.
    steps = (*DEREVERBERATE, *ESTIMATE_NOISE)
    joiner = Joiner.of_rows(Cutter(front, cutting, detect_speech=False), lambda _, one: gains_of(one), with_gains)
    long_waves: dict[str, Audio] = {}  # their samples are in temporary files of their own
    with Spool(FLOAT_AUDIO) as waves:
        yield from batch.count(run_front_end(front, steps, batch, finish, data, joiner))
