"""Audio from a wav.scp, whole or cut by a segments file, and its MFCCs."""

import contextlib
import itertools
import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from ...arrays import Array
from ...errors import FormatError, UtteranceError
from ...features._conversions import Conversions
from ...features._pitch import compute_pitch, with_pitch
from ...features._pitch_config import PitchConfig
from ...features.config import MfccConfig
from ...features.denoising import Denoise, Denoiser
from ...features.mfcc import compute_mfcc
from ...io.audio import AUDIO, Audio
from ...io.scp import Locations, read_script
from ...io.specifiers import ReadSpecifier
from ...io.tables import read_table, read_word_table
from ...io.text import to_bytes
from ...methods.noise._speech_presence import speechless_in_blocks
from ...methods.noise.basis import Basis
from ...methods.noise.silence import DigitalSilence
from ...settings import Settings, option
from ..jobs.batch import Batch
from ._segments import cut, recordings_of
from .sources import FeatureSource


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


def _whole_recordings(rspecifier: str, batch: Batch, only: set[str] | None) -> Iterator[tuple[str, Audio]]:
    spec = ReadSpecifier.parse(rspecifier)
    if not spec.script:
        yield from (entry for entry in read_table(rspecifier, AUDIO) if only is None or entry[0] in only)
        return
    with contextlib.closing(Locations(spec.name, AUDIO)) as locations:
        for key, location in read_script(spec.name):
            if only is not None and key not in only:
                continue
            try:
                audio = locations.load(key, location)
            except FormatError as error:
                batch.skip(key, error)
            else:
                yield key, audio


def read_audio(
    rspecifier: str, segments: str, batch: Batch, only: set[str] | None = None
) -> Iterator[tuple[str, Audio]]:
    """A line of an scp that cannot be read is skipped, as by make_mfcc.sh. With `only`, no other line is opened."""
    if not segments:
        yield from _whole_recordings(rspecifier, batch, only)
        return
    table = read_word_table(segments)
    cuts = {key: parse_segment(segments, key, words) for key, words in table.items() if only is None or key in only}
    with recordings_of(rspecifier) as open_recording:
        for name, group in itertools.groupby(cuts, lambda key: cuts[key][0]):
            try:
                recording = open_recording(name)
            except UtteranceError as error:
                for key in group:
                    batch.skip(key, error)
                continue
            for key in group:
                try:
                    audio = cut(recording, *cuts[key][1:])
                except UtteranceError as error:
                    batch.skip(key, error)
                else:
                    yield key, audio


def features_of(
    key: str,
    audio: Audio,
    config: MfccConfig,
    options: AudioOptions,
    denoise: Denoise | None = None,
    conversions: Conversions | None = None,
) -> Array:
    """Calls that share their `conversions` log each kind of them once."""
    samples = (conversions or Conversions()).samples(key, audio, config)
    return compute_mfcc(
        denoise(samples, round(config.sample_frequency)) if denoise else samples, config, options.seed_for(key)
    )


def compute_features(
    recordings: Iterable[tuple[str, Audio]], config: MfccConfig, batch: Batch, denoise: Denoise | None = None
) -> Iterator[tuple[str, Array]]:
    return iter(audio_source("", lambda _: recordings, config, denoise).read(batch))


def audio_source(
    name: str,
    recordings: Callable[[Batch], Iterable[tuple[str, Audio]]],
    config: MfccConfig,
    denoise: Denoise | None,
    *,
    pitch: PitchConfig | None = None,
    detect_speech: bool = True,
) -> FeatureSource:
    conversions, basis = Conversions(), Basis(config)
    silence = DigitalSilence(basis)

    def features(key: str, samples: Array) -> Array:
        seed = AudioOptions().seed_for(key)
        mfccs = compute_mfcc(samples, config, seed)
        return with_pitch(mfccs, compute_pitch(samples, pitch, seed), config, pitch) if pitch else mfccs

    def cleaned(key: str, samples: Array) -> Array:
        rate = round(config.sample_frequency)
        if not isinstance(denoise, Denoiser):
            return denoise(samples, rate) if denoise else samples
        samples, source.denoised[key] = denoise.weighed(samples, rate)
        return samples

    def pair(key: str, audio: Audio) -> tuple[Array, Array]:
        samples = conversions.samples(key, audio, config)
        original = features(key, samples)
        if detect_speech:
            marks = speechless_in_blocks(basis, silence, original[:, : config.num_ceps])
            source.speechless[key] = marks if marks.any() else None
        return features(key, cleaned(key, samples)), original

    def job(key: str, audio: Audio) -> Array:
        return pair(key, audio)[0] if denoise else features(key, conversions.samples(key, audio, config))

    def pairs(batch: Batch) -> Iterator[tuple[str, tuple[Array, Array]]]:
        return batch.stage(pair, recordings(batch))

    paired = isinstance(denoise, Denoiser) and denoise.errs_apart
    source = FeatureSource(name, lambda batch: batch.stage(job, recordings(batch)), {}, pairs if paired else None)
    return source
