"""Audio from a wav.scp, whole or cut by a segments file, and its MFCCs."""

import functools
import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from ...arrays import Array
from ...errors import FormatError
from ...features.config import MfccConfig
from ...features.denoising import Denoise, Denoiser
from ...features.mfcc import compute_mfcc, prepare_samples
from ...io.audio import AUDIO, Audio
from ...io.tables import KeyedTable, read_table, read_word_table
from ...io.text import to_bytes
from ...log import logger
from ...settings import Settings, option
from ..jobs.batch import Batch
from .sources import FeatureSource

_MAX_OVERSHOOT = 0.5  # seconds that a segment may run past its recording, as in extract-segments


@dataclass(frozen=True)
class AudioOptions(Settings):
    segments: str = option("", "segments file that cuts the recordings into utterances")
    seed: int = option(0, "seed of the random choices, which also depend on each utterance's key", low=0, high=2**31)

    def seed_for(self, key: str) -> int:
        """So that an utterance gets the same result in any job and on any thread."""
        return self.seed << 32 | zlib.crc32(to_bytes(key))


def parse_segment(name: str, key: str, words: list[str]) -> tuple[str, float, float, int | None]:
    try:
        start, end = float(words[1]), float(words[2])
        if len(words) <= 4 and math.isfinite(start + end):
            return words[0], start, end, int(words[3]) if len(words) == 4 else None
    except (ValueError, IndexError):
        pass
    raise FormatError(
        f"'{name}', key {key}: expected a recording, start and end in seconds such as 1.25, not '{' '.join(words)}'"
    )


def read_audio(
    rspecifier: str, segments: str, batch: Batch, only: set[str] | None = None
) -> Iterator[tuple[str, Audio]]:
    """With `only`, no other utterance's audio is opened."""
    if not segments and only is None:
        yield from read_table(rspecifier, AUDIO)
        return
    table = read_word_table(segments) if segments else {key: [key, "0", "-1"] for key in sorted(only or ())}
    cuts = {key: parse_segment(segments, key, words) for key, words in table.items() if only is None or key in only}
    with KeyedTable(rspecifier, AUDIO) as recordings:
        loaded, audio = None, None
        for key, (recording, start, end, channel) in cuts.items():
            if recording != loaded:
                loaded, audio = recording, recordings.get(recording)
            if audio is None:
                batch.skip(key, f"its recording {recording} is not in '{rspecifier}'")
                continue
            duration = len(audio.samples) / audio.rate
            end = duration if end == -1 else end
            if not 0 <= start < min(end, duration) or end > duration + _MAX_OVERSHOOT:
                batch.skip(key, f"{start:g} to {end:g} s does not fit its recording of {duration:g} s")
            elif channel is not None and not 0 <= channel < audio.samples.shape[1]:
                batch.skip(key, f"its recording has no channel {channel}")
            else:
                samples = audio.samples[round(start * audio.rate) : round(end * audio.rate)]
                yield key, Audio(samples if channel is None else samples[:, [channel]], audio.rate)


def features_of(
    key: str, audio: Audio, config: MfccConfig, options: AudioOptions, denoise: Denoise | None = None
) -> Array:
    if config.channel == -1 and audio.samples.shape[1] > 1:
        logger.warning(f"{key} has {audio.samples.shape[1]} channels; using the first (choose with --channel)")
    samples = prepare_samples(audio, config)
    return compute_mfcc(
        denoise(samples, round(config.sample_frequency)) if denoise else samples, config, options.seed_for(key)
    )


def compute_features(
    recordings: Iterable[tuple[str, Audio]], config: MfccConfig, batch: Batch, denoise: Denoise | None = None
) -> Iterator[tuple[str, Array]]:
    return iter(audio_source("", lambda _: recordings, config, denoise).read(batch))


def audio_source(
    name: str, recordings: Callable[[Batch], Iterable[tuple[str, Audio]]], config: MfccConfig, denoise: Denoise | None
) -> FeatureSource:
    def noted(key: str, samples: Array, rate: int) -> Array:
        assert isinstance(denoise, Denoiser)
        cleaned, source.denoised[key] = denoise.weighed(samples, rate)
        return cleaned

    def job(key: str, audio: Audio) -> Array:
        own = functools.partial(noted, key) if isinstance(denoise, Denoiser) else denoise
        return features_of(key, audio, config, AudioOptions(), own)

    def pair(key: str, audio: Audio) -> tuple[Array, Array]:
        return job(key, audio), compute_mfcc(prepare_samples(audio, config), config, AudioOptions().seed_for(key))

    def pairs(batch: Batch) -> Iterator[tuple[str, tuple[Array, Array]]]:
        return batch.stage(pair, recordings(batch))

    paired = isinstance(denoise, Denoiser) and denoise.errs_apart
    source = FeatureSource(name, lambda batch: batch.stage(job, recordings(batch)), {}, pairs if paired else None)
    return source
