"""Noisy audio from clean audio: a channel filter, then noise at a signal-to-noise ratio."""

import numpy as np

from ..arrays import Array
from ..errors import UtteranceError

SNR_LOW_FREQ = 200.0  # rumble below this hardly masks speech, so it does not count
_FRAME_SECONDS = 0.02
_ACTIVE_RANGE = 10 ** (-25 / 10)  # frames within 25 dB of the loudest are speech


def filtered(speech: Array, taps: Array) -> Array:
    """The convolution, centred so that the speech keeps its timing and length."""
    start = (len(taps) - 1) // 2
    return np.convolve(speech.astype(np.float64), taps)[start : start + len(speech)]


def stretch(noise: Array, offset: int, length: int) -> Array:
    """`length` samples from `offset`, starting again at the end."""
    return noise[(offset + np.arange(length)) % len(noise)].astype(np.float64)


def _frame_powers(samples: Array, rate: int) -> Array:
    spectrum = np.fft.rfft(samples)
    spectrum[np.fft.rfftfreq(len(samples), 1 / rate) < SNR_LOW_FREQ] = 0
    size = min(len(samples), max(round(_FRAME_SECONDS * rate), 1))
    high = np.fft.irfft(spectrum, len(samples))[: len(samples) // size * size]
    return (high.reshape(-1, size) ** 2).mean(axis=1)


def noise_gain(speech: Array, noise: Array, rate: int, snr: float) -> float:
    """The factor on `noise` that puts the active speech `snr` dB above it."""
    speech_powers, noise_power = _frame_powers(speech, rate), _frame_powers(noise, rate).mean()
    speech_power = speech_powers[speech_powers >= speech_powers.max() * _ACTIVE_RANGE].mean()
    if not (speech_power > 1e-12 and noise_power > 1e-12):
        raise UtteranceError(f"{'it' if noise_power > 1e-12 else 'its stretch of noise'} is silent, so it has no SNR")
    return float(np.sqrt(speech_power / noise_power) * 10 ** (-snr / 20))


def mix(speech: Array, noise: Array, gain: float) -> Array:
    """Rounded and clipped to 16 bits."""
    return np.rint(speech + gain * noise).clip(-32768, 32767).astype(np.float32)
