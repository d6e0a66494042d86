"""Noisy copies of a table of audio."""

import functools
import os
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import KaldiVtsError, UsageError, UtteranceError
from ...features._channels import CHANNEL_HELP
from ...features._conversions import Conversions
from ...features.mfcc import resample
from ...features.mixing import filtered, mix, noise_gain, stretch
from ...io._unclipped import FLOAT_AUDIO, within_full_scale
from ...io.audio import AUDIO, FULL_SCALE, Audio
from ...io.mixes import NO_NOISE, Mix, read_mixes, read_taps
from ...io.objects import read_object
from ...io.spool import Spool
from ...log import logger
from ...settings import Settings, option
from ..jobs.batch import Batch
from .recordings import AudioOptions, read_audio

_CACHED_NOISES = 32


@dataclass(frozen=True)
class CorruptionOptions(Settings):
    noise: str = option("", "audio file of noise, or a folder of NAME.wav files to choose from")
    snr: str = option("10", "active speech over noise above 200 Hz, in dB; with a list such as 20,10,0, one is drawn")
    filter: str = option("", "text file with the taps of a channel filter, which is applied to the speech")
    mix: str = option("", "mix.tsv to replay; its sources are keys of the input")
    write_mix: str = option("", "file for a mix.tsv that records what was done")
    channel: int = option(-1, CHANNEL_HELP, low=-1, kw_only=True)


def _find_noises(path: str) -> dict[str, str]:
    files = [os.path.join(path, file) for file in sorted(os.listdir(path))] if os.path.isdir(path) else [path]
    named = [(*os.path.splitext(os.path.basename(file)), file) for file in files]
    noises = {name: file for name, kind, file in named if file == path or kind.lower() in (".wav", ".flac")}
    if not noises:
        raise KaldiVtsError(f"'{path}' holds no .wav or .flac files; point --noise at the noise recordings")
    return noises


@functools.lru_cache(_CACHED_NOISES)
def _load_noise(path: str, rate: int) -> Array:
    audio = read_object(path, AUDIO)
    if not len(audio.samples) or not np.isfinite(audio.samples).all():
        raise KaldiVtsError(f"the noise '{path}' is empty or has NaN samples; replace it")
    mono = audio.samples.mean(axis=1)
    return mono if audio.rate == rate else resample(mono, audio.rate, rate)


class Corrupter:
    def __init__(self, options: CorruptionOptions, audio_options: AudioOptions) -> None:
        if not (options.noise or options.filter or options.mix):
            raise UsageError("there is nothing to add; give --noise, --filter or --mix")
        try:
            self._snrs = [float(word) for word in options.snr.split(",")]
        except ValueError:
            self._snrs = [np.nan]
        if not all(abs(snr) <= 200 for snr in self._snrs):
            raise UsageError(f"--snr={options.snr} is not a number of dB from -200 to 200, or a list such as 20,10,0")
        self._options, self._audio_options = options, audio_options
        self._noises = _find_noises(options.noise) if options.noise else {}
        self._taps = read_taps(options.filter) if options.filter else None
        self._conversions = Conversions()
        _load_noise.cache_clear()

    def _draw(self, key: str, speech: Array, rate: int) -> Mix:
        if not self._noises:
            return Mix(key)
        rng = np.random.default_rng(self._audio_options.seed_for(key))
        name, snr = list(self._noises)[rng.integers(len(self._noises))], self._snrs[rng.integers(len(self._snrs))]
        noise = _load_noise(self._noises[name], rate)
        offset = int(rng.integers(len(noise) - len(speech) + 1 if len(noise) >= len(speech) else len(noise)))
        return Mix(key, name, f"{snr:g}", offset, noise_gain(speech, stretch(noise, offset, len(speech)), rate, snr))

    def _corrupt(self, key: str, audio: Audio, plan: Mix | None = None) -> tuple[Audio, Mix]:
        audio = within_full_scale(self._conversions.mono(key, audio, self._options.channel), key)
        if not len(audio.samples) or not np.isfinite(audio.samples).all():
            raise UtteranceError("its audio is empty or has NaN samples")
        speech = audio.samples[:, 0] if self._taps is None else filtered(audio.samples[:, 0], self._taps)
        plan = plan or self._draw(key, speech, audio.rate)
        noise = np.zeros(1) if plan.noise == NO_NOISE else _load_noise(self._noises[plan.noise], audio.rate)
        return Audio(mix(speech, stretch(noise, plan.offset, len(speech)), plan.gain)[:, None], audio.rate), plan

    def run(self, rspecifier: str, batch: Batch) -> Iterator[tuple[str, tuple[Audio, Mix]]]:
        clipped = []
        for key, (audio, plan) in self._corrupted(rspecifier, batch):
            if np.abs(audio.samples).max() >= FULL_SCALE - 1:
                clipped.append(key)
            yield key, (audio, plan)
        if clipped:
            logger.warning(
                f"{len(clipped)} utterance(s) reach full scale and are clipped there, first {clipped[0]}; "
                "to avoid that, turn the speech down or raise --snr"
            )

    def _corrupted(self, rspecifier: str, batch: Batch) -> Iterator[tuple[str, tuple[Audio, Mix]]]:
        recordings = read_audio(rspecifier, self._audio_options.segments, batch)
        if not self._options.mix:
            yield from batch.map(self._corrupt, recordings)
            return
        plans = read_mixes(self._options.mix)
        for key, plan in plans.items():
            if plan.noise != NO_NOISE and plan.noise not in self._noises:
                raise KaldiVtsError(
                    f"'{self._options.mix}', key {key}: there is no noise '{plan.noise}'; "
                    f"point --noise at the folder that holds {plan.noise}.wav"
                )

        def replay(key: str, plan: Mix) -> tuple[Audio, Mix]:
            if plan.source not in sources:
                raise UtteranceError(f"its source {plan.source} is not in '{rspecifier}'")
            return self._corrupt(key, sources[plan.source], plan)

        wanted = {plan.source for plan in plans.values()}
        with Spool(FLOAT_AUDIO) as sources:
            for key, audio in recordings:
                if key in wanted:
                    sources.add(key, audio)
            yield from batch.map(replay, plans.items())
