"""Pitch from audio, as Kaldi computes it.

Ghahremani et al., "A pitch extraction algorithm tuned for automatic speech recognition", ICASSP 2014. Every frame gets
a pitch, voiced or not: the steadiest track through the normalised cross-correlation (NCCF) of the frame at each lag.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._host import smoothest_path
from ..arrays import Array, Floats
from ..errors import UtteranceError
from ..io._long_arrays import blocks_of
from ._pitch_config import PitchConfig
from .config import MfccConfig
from .pipeline import add_deltas

_STRETCH = 60.0  # seconds that are tracked at once, which bounds the memory
_MARGIN = 3.0  # seconds on each side of a stretch, in which its track meets that of its neighbour
_FRAMES_AT_ONCE = 256  # whose correlations stay in the cache


def _windowed_sinc(times: Array, cutoff: float, zeros: int) -> Array:
    """A low-pass filter's response at `times` in seconds, under a Hann window that ends at its last zero."""
    phases = 2 * cutoff * times
    window = np.where(np.abs(phases) < zeros, (1 + np.cos(np.pi * phases / zeros)) / 2, 0)
    return 2 * cutoff * np.sinc(phases) * window


def _downsample(samples: Array, config: PitchConfig) -> Array:
    """Each output is a weighted sum of the inputs around it. The weights repeat after `outputs` of them."""
    rate = round(config.sample_frequency)
    new_rate = round(config.resample_frequency)
    inputs = rate // math.gcd(rate, new_rate)
    outputs = new_rate // math.gcd(rate, new_rate)
    reach = math.ceil(rate * config.lowpass_filter_width / (2 * config.lowpass_cutoff))
    length = -(-len(samples) * outputs // inputs)
    periods = -(-length // outputs)
    windows = sliding_window_view(np.pad(samples, (reach, reach + 2 * inputs)), 2 * reach + 1)
    result = np.empty((periods, outputs))
    for phase in range(outputs):
        nearest = phase * inputs // outputs
        times = (nearest + np.arange(-reach, reach + 1)) / rate - phase / new_rate
        weights = _windowed_sinc(times, config.lowpass_cutoff, config.lowpass_filter_width) / rate
        result[:, phase] = np.einsum("ts,s->t", windows[nearest::inputs][:periods], weights)
    return result.ravel()[:length]


@dataclass(frozen=True)
class _Lags:
    """The NCCF is measured at whole numbers of samples, and interpolated to lags that rise by `delta_pitch`."""

    first: int  # measured, in samples
    last: int
    seconds: Array  # those that are searched
    interpolation: Floats  # measured x searched


@functools.lru_cache(4)
def _lags(config: PitchConfig) -> _Lags:
    rate = config.resample_frequency
    first = max(math.ceil(rate / config.max_f0 - config.upsample_filter_width / 2), 0)
    last = math.floor(rate / config.min_f0 + config.upsample_filter_width / 2)
    count = int(math.log(config.max_f0 / config.min_f0) / math.log1p(config.delta_pitch)) + 1
    seconds = (1 + config.delta_pitch) ** np.arange(count) / config.max_f0
    distances = seconds - np.arange(first, last + 1)[:, None] / rate
    weights = _windowed_sinc(distances, rate / 2, config.upsample_filter_width) / rate
    return _Lags(first, last, seconds, weights.astype(np.float32))


def _frame_starts(length: int, span: int, config: PitchConfig) -> Array:
    """In a downsampled signal of `length` samples. A frame with all its lags covers `span` of them."""
    shift = config.shift_samples
    if length < config.window_samples:
        raise UtteranceError("it is too short for one frame of pitch")
    if config.snip_edges:
        return shift * np.arange((length - config.window_samples) // shift + 1)
    return shift * np.arange(max(int(length / shift + 0.5), 1)) + shift // 2 - span // 2


def _correlations(frames: Array, lags: _Lags, config: PitchConfig) -> tuple[Array, Array]:
    """Frames x measured lags: the product of each window with a later one, and the product of their energies."""
    size = config.window_samples
    if config.preemphasis_coefficient:
        frames = frames - config.preemphasis_coefficient * np.column_stack([frames[:, 0], frames[:, :-1]])
    frames = frames - frames[:, :size].mean(axis=1, keepdims=True)
    later = sliding_window_view(frames, size, axis=1)[:, lags.first :]
    running = np.pad(np.cumsum(frames**2, axis=1), ((0, 0), (1, 0)))
    energies = running[:, size:] - running[:, :-size]
    return np.einsum("tls,ts->tl", later, frames[:, :size]), energies[:, :1] * energies[:, lags.first :]


def _ballast(signal: Array, frame_ends: Array, config: PitchConfig) -> Array:
    """Frames x 1. It is added to the product of energies, so that quiet frames have little say in the track."""
    if config.nccf_ballast_online:
        counts = frame_ends.clip(1, len(signal))
        variances = np.cumsum(signal**2)[counts - 1] / counts - (np.cumsum(signal)[counts - 1] / counts) ** 2
    else:
        variances = np.full(len(frame_ends), signal.var())
    return config.nccf_ballast * (config.window_samples * variances[:, None]) ** 2


def _normalised(products: Array, energies: Array) -> Floats:
    return np.divide(products, np.sqrt(energies), out=np.zeros(products.shape, np.float32), where=energies > 0)


def track_pitch(samples: Array, config: PitchConfig) -> Array:
    """Frames x 2, as from compute-kaldi-pitch-feats: the NCCF at the chosen lag, and the pitch in Hz."""
    lags = _lags(config)
    signal = _downsample(samples, config)
    span = config.window_samples + lags.last
    starts = _frame_starts(len(signal), span, config)
    ballast = _ballast(signal, starts + span, config)
    frames = sliding_window_view(np.pad(signal, (span, span + config.shift_samples)), span)
    # A lag's cost is 1 - NCCF * (1 - soft_min_f0 * lag). The 1 is the same on every path.
    to_costs = lags.interpolation * (config.soft_min_f0 * lags.seconds - 1).astype(np.float32)
    costs = np.empty((len(starts), len(lags.seconds)), np.float32)
    nccf = np.empty((len(starts), len(to_costs)), np.float32)
    for first in range(0, len(starts), _FRAMES_AT_ONCE):
        block = slice(first, first + _FRAMES_AT_ONCE)
        products, energies = _correlations(frames[starts[block] + span], lags, config)
        nccf[block] = _normalised(products, energies)
        costs[block] = _normalised(products, energies + ballast[block]) @ to_costs
    path = smoothest_path(costs, config.penalty_factor * math.log1p(config.delta_pitch) ** 2)
    return np.column_stack([np.einsum("tl,lt->t", nccf, lags.interpolation[:, path]), 1 / lags.seconds[path]])


def _voicing_probability(nccf: Array) -> Array:
    """The paper's fit to speech whose voicing was marked."""
    size = np.minimum(np.abs(nccf), 1)
    log_odds = -5.2 + 5.4 * np.exp(7.5 * (size - 1)) + 4.8 * size - 2 * np.exp(-10 * size)
    log_odds += 4.2 * np.exp(20 * (size - 1))
    return 1 / (1 + np.exp(-log_odds))


def _local_sums(values: Array, config: PitchConfig) -> Array:
    running = np.append(0, np.cumsum(values))
    frames = np.arange(len(values))
    firsts = np.maximum(frames - config.normalization_left_context, 0)
    ends = np.minimum(frames + config.normalization_right_context + 1, len(values))
    return running[ends] - running[firsts]


def process_pitch(track: Array, config: PitchConfig, seed: int = 0) -> Floats:
    """Frames x `config.num_columns` from a `track`, as from process-kaldi-pitch-feats. `seed` is for its noise."""
    nccf = track[:, 0]
    log_pitch = np.log(track[:, 1])
    columns = []
    if config.add_pov_feature:
        columns.append(config.pov_scale * ((1.0001 - nccf.clip(-1, 1)) ** 0.15 - 1) + config.pov_offset)
    if config.add_normalized_log_pitch:
        weights = _voicing_probability(nccf)
        local_mean = _local_sums(weights * log_pitch, config) / _local_sums(weights, config)
        columns.append(config.pitch_scale * (log_pitch - local_mean))
    if config.add_delta_pitch:
        slope = add_deltas(log_pitch[:, None], 1, config.delta_window)[:, 1]
        noise = np.random.default_rng(seed).normal(0, config.delta_pitch_noise_stddev, len(slope))
        columns.append(config.delta_pitch_scale * (slope + noise))
    if config.add_raw_log_pitch:
        columns.append(log_pitch)
    return np.pad(np.column_stack(columns).astype(np.float32), ((config.delay, 0), (0, 0)), "edge")


class PitchTracker:
    """Takes audio in blocks of any size, and holds about a minute of it.

    Up to a minute, the result is Kaldi's. In longer audio, what counts as quiet is judged for each minute apart.
    """

    def __init__(self, config: PitchConfig, seed: int = 0) -> None:
        self._config = config
        self._seed = seed
        self._waiting: list[Array] = []
        self._tracks: list[Array] = []
        # A stretch must begin on a whole sample that is also the start of a frame.
        ticks = round(config.sample_frequency) * config.shift_samples
        common = math.gcd(ticks, round(config.resample_frequency))
        unit_samples = ticks // common
        unit_frames = round(config.resample_frequency) // common
        stretch = math.ceil(_STRETCH * config.sample_frequency / unit_samples)
        margin = math.ceil(_MARGIN * config.sample_frequency / unit_samples)
        self._step = stretch * unit_samples
        self._span = (stretch + 2 * margin) * unit_samples
        self._margin_frames = margin * unit_frames
        self._end_frame = (stretch + margin) * unit_frames

    def _track(self, samples: Array, end_frame: int | None) -> None:
        first_frame = self._margin_frames if self._tracks else 0
        self._tracks.append(track_pitch(samples, self._config)[first_frame:end_frame])

    def accept(self, samples: Array) -> None:
        """`samples` are one channel at the configured rate, and follow those of the last call."""
        self._waiting.append(samples)
        if sum(map(len, self._waiting)) < self._span:
            return
        rest = np.concatenate(self._waiting) if len(self._waiting) > 1 else samples
        while len(rest) >= self._span:
            self._track(rest[: self._span], self._end_frame)
            rest = rest[self._step :]
        self._waiting = [rest]

    def finish(self) -> Floats:
        """Frames x columns of pitch, for all the audio."""
        self._track(np.concatenate(self._waiting), None)
        return process_pitch(np.concatenate(self._tracks), self._config, self._seed)


def compute_pitch(samples: Array, config: PitchConfig, seed: int = 0) -> Floats:
    """Frames x columns of pitch."""
    tracker = PitchTracker(config, seed)
    for block in blocks_of(samples):
        tracker.accept(block)
    return tracker.finish()


def with_pitch(mfccs: Floats, columns: Floats, mfcc_config: MfccConfig, pitch_config: PitchConfig) -> Floats:
    """Each frame of MFCCs, followed by the frame of pitch that starts when it does, or else by the last.

    Both shifts are whole numbers of samples, but at two rates, so at 22,050 Hz their frames drift apart.
    """
    mfcc_shift = int(mfcc_config.sample_frequency * 0.001 * mfcc_config.frame_shift) / mfcc_config.sample_frequency
    pitch_shift = pitch_config.shift_samples / pitch_config.resample_frequency
    rows = np.rint(np.arange(len(mfccs)) * (mfcc_shift / pitch_shift)).astype(int)
    return np.hstack([mfccs, columns[np.minimum(rows, len(columns) - 1)]])
