"""Waveform denoisers: DeepFilterNet3, a Wiener filter, or any command from WAV to WAV.

GTCRN is not built in, since it leaves fewer frames right than DeepFilterNet3. DPDFNet's package has no weights.
"""

import functools
import io
import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..arrays import Array
from ..errors import KaldiVtsError, UsageError
from ..io._children import run_filter
from ..io._unclipped import within_full_scale
from ..io.audio import AUDIO, Audio
from ..io.reader import Reader
from ..io.streams import ending
from ._deep_filter_files import MAKERS_FILE, names_a_model
from ._stretches import in_stretches
from .gains import BEFORE_COMPENSATION, BEFORE_NEURAL, TINY, GainRule, wiener_log_gains
from .mfcc import resample
from .post_filter import TOP, PostFilter
from .stft import Bands, keeping_zeros

_MAX_DELAY, _ALIGNED_SECONDS = 0.25, 20  # seconds by which a command may shift the audio, and that show by how much
_NOISY_RAMP = 28.0, 38.0  # dB of the loud frames over the noise, between which denoising fades out
_FLOOR_BIAS = 4.0  # dB by which that ratio is lower against the quietest frames than against what a denoiser removes
_SPEECH_BAND = 0.2, 1.9  # in the units of `mel`: 150 Hz to 4 kHz
_PAUSES_RAMP = 0.6, 1.5  # seconds from which an utterance can be expected to have pauses
_NEURAL_MIX = 0.75  # a neural recogniser gains from what DeepFilterNet3 removes between the harmonics, inside a band
_NEURAL_WIENER = GainRule(0.9, 0.1, 1)  # with the floor of that filter, it attenuates as far as BEFORE_NEURAL

Denoise = Callable[[Array, int], Array]  # of samples on the 16-bit scale, and their rate


def _fitted(samples: Array, length: int) -> Array:
    return np.pad(samples[:length], (0, max(length - len(samples), 0)))


def _has_pauses(samples: Array, rate: int) -> float:
    return float(np.interp(np.count_nonzero(samples) / rate, _PAUSES_RAMP, (0, 1)))


def _wiener_log_shares(bands: Bands, samples: Array, powers: Array) -> Array:
    """`powers` are those of the samples. It fades out for audio that is too short to have pauses."""
    return np.float32(_has_pauses(samples, bands.rate)) * wiener_log_gains(powers)


def _wiener(samples: Array, rate: int) -> Array:
    bands = Bands(rate)
    return bands.scaled(samples, _wiener_log_shares(bands, samples, bands.powers(samples)))


def _neural_wiener(bands: Bands, samples: Array) -> Array:
    return _NEURAL_WIENER.log_gains(np.exp(_wiener_log_shares(bands, samples, bands.powers(samples))))


def _mixed(samples: Array, speech: Array, share: float) -> Array:
    return keeping_zeros(samples, samples + share * (speech - samples))


def _aligned(output: Array, samples: Array, rate: int) -> Array:
    from scipy.signal import correlate, correlation_lags

    first, second = output[: _ALIGNED_SECONDS * rate], samples[: _ALIGNED_SECONDS * rate]
    lags = correlation_lags(len(first), len(second))
    near = np.abs(lags) <= _MAX_DELAY * rate
    delay = int(lags[near][np.argmax(correlate(first, second)[near])])
    return np.pad(output[max(delay, 0) :], (max(-delay, 0), 0))


def _command(line: str) -> Denoise:
    def denoise(samples: Array, rate: int) -> Array:
        code, wave = run_filter(line, AUDIO.dump(within_full_scale(Audio(samples[:, None], rate))))
        if code:
            raise KaldiVtsError(f"the --denoiser '{line}' {ending(code)}; see its messages above")
        reader = Reader(io.BytesIO(wave), f"the output of the --denoiser '{line}'")
        reader.whole_file = reader.from_pipe = True
        audio = AUDIO.load(reader)
        if abs(len(audio.samples) / audio.rate - len(samples) / rate) > 2 * _MAX_DELAY or not len(audio.samples):
            reader.fail("it is not as long as the input; a denoiser must keep the pauses")
        output = audio.samples[:, 0] if audio.rate == rate else resample(audio.samples[:, 0], audio.rate, rate)
        output = _fitted(_aligned(output, samples, rate), len(samples)).astype(np.float64)
        # Whatever its level, the speech in the output is at right angles to what was removed.
        return np.asarray(output * (output @ samples) / (output @ output + TINY))

    return denoise


def _noisiness(bands: Bands, whole: Array, removed: Array) -> float:
    """From 0 for clean audio to 1, by the powers of the audio and of what a denoiser removed from it."""
    audible = np.ix_(whole.any(axis=1), (bands.centres > _SPEECH_BAND[0]) & (bands.centres < _SPEECH_BAND[1]))
    if not whole[audible].size:
        return 0.0
    loud, floor, noise = (
        10 * np.log10(np.percentile(powers[audible], share, axis=0) + TINY).mean()
        for powers, share in ((whole, 90), (whole, 10), (removed, 30))
    )
    return float(np.interp(loud - max(noise, floor - _FLOOR_BIAS), _NOISY_RAMP, (1, 0)))


@dataclass(frozen=True)
class Denoiser:
    """Its output has the input's length and timing, and depends on no other utterance. Clean audio is left as it is."""

    estimate: Denoise  # of the speech alone, which sets a gain on the input
    rule: GainRule = BEFORE_COMPENSATION
    mix: float = 0.0  # in place of that gain: the estimate's share of the output, if it keeps the input's phase
    errs_apart: ClassVar[bool] = True  # from compensation, so that the original audio is worth scoring too

    def _output(self, bands: Bands, samples: Array, whole: Array, speech: Array, weight: float) -> Array:
        if self.mix:
            return _mixed(samples, speech, weight * self.mix)
        shares = np.sqrt((bands.powers(speech) + TINY) / (whole + TINY))
        return bands.scaled(samples, weight * self.rule.log_gains(shares))

    def _parts(self, bands: Bands, samples: Array, whole: Array) -> tuple[Array, Callable[[float], Array]]:
        """The powers of what the estimate removes, and the output for a weight."""
        speech = self.estimate(samples, bands.rate)
        return bands.powers(samples - speech), functools.partial(self._output, bands, samples, whole, speech)

    def weighed(self, samples: Array, rate: int) -> tuple[Array, float]:
        """Also how sure it is, from 0 to 1, that there was noise. For long audio that is a mean over its stretches."""
        weights = []

        def change(stretch: Array, _: int) -> Array:
            output, weight = self._weighed_whole(stretch, rate)
            weights.append(weight)
            return output

        return in_stretches(samples, rate, change), float(np.mean(weights))

    def _weighed_whole(self, samples: Array, rate: int) -> tuple[Array, float]:
        if not (samples.any() and np.isfinite(samples).all()):
            return samples, 0.0
        bands = Bands(rate)
        whole = bands.powers(samples)
        removed, output = self._parts(bands, samples, whole)
        if not (weight := _noisiness(bands, whole, removed)):
            return samples, 0.0
        return output(weight), weight * _has_pauses(samples, rate)

    def __call__(self, samples: Array, rate: int) -> Array:
        return self.weighed(samples, rate)[0]


class _Wiener(Denoiser):
    """Its estimate is itself a gain, so it need not be made into audio and analysed again."""

    errs_apart = False

    def _parts(self, bands: Bands, samples: Array, whole: Array) -> tuple[Array, Callable[[float], Array]]:
        gains = np.exp(_wiener_log_shares(bands, samples, whole))
        return whole * (1 - gains) ** 2, lambda weight: bands.scaled(samples, weight * self.rule.log_gains(gains))


class _ThenWiener(Denoiser):
    """The estimate leaves most of the noise that lies under the speech, and a neural recogniser does not compensate."""

    def _output(self, bands: Bands, samples: Array, whole: Array, speech: Array, weight: float) -> Array:
        cleaned = super()._output(bands, samples, whole, speech, weight)
        return bands.scaled(cleaned, weight * _neural_wiener(bands, cleaned))


def before_post_filter(samples: Array, speech: Array, rate: int, mix: float = _NEURAL_MIX) -> tuple[Array, PostFilter]:
    """From DeepFilterNet3's estimate of the `speech`: the audio to filter, and its filter."""
    bands, cleaned = Bands(rate, TOP), _mixed(samples, speech, mix)
    return cleaned, PostFilter.of(bands, samples, speech, _neural_wiener(bands, cleaned))


class _ThenPostFilter(Denoiser):
    def _output(self, bands: Bands, samples: Array, whole: Array, speech: Array, weight: float) -> Array:
        cleaned, post = before_post_filter(samples, speech, bands.rate, weight * self.mix)
        return post.bands.scaled(cleaned, weight * (post.log_gains + _has_pauses(samples, bands.rate) * post.changes()))


@functools.cache
def _deep_filter(model: str = "") -> Denoise:
    from .deep_filter import DeepFilter

    return DeepFilter(model)


def load_denoiser(name: str, rule: GainRule = BEFORE_COMPENSATION) -> Denoiser:
    """`name` is dfn3, the archive or folder of that model, wiener, or a shell command."""
    neural = rule == BEFORE_NEURAL
    if name == "dfn3" or names_a_model(name):
        network = _deep_filter() if name == "dfn3" else _deep_filter(os.path.abspath(os.path.expanduser(name)))
        return _ThenPostFilter(network, rule, _NEURAL_MIX) if neural else Denoiser(network, rule)
    if name == "wiener":
        return _Wiener(_wiener, _NEURAL_WIENER if neural else rule)
    if len(name.split()) < 2 and not shutil.which(name):
        raise UsageError(
            f"--denoiser={name} is unknown; give dfn3, the path of {MAKERS_FILE}, wiener, "
            "or a command that pipes WAV to WAV"
        )
    return (_ThenWiener if neural else Denoiser)(_command(name), rule)
