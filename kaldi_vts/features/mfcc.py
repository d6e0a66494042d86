"""MFCCs from audio, as Kaldi computes them."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from ..arrays import Array, Floats
from ..errors import UsageError, UtteranceError
from ..io._long_arrays import blocks_of, concatenated, excerpt
from ..io.audio import Audio
from ._channels import channel_of
from .config import MfccConfig
from .stft import spectra_of

_BLOCK = 1 << 17  # samples of frames that are transformed at once, which then stay in the cache
_STRETCH = 1 << 21  # samples of a long recording that are in memory at once
_FLOOR = float(np.finfo(np.float32).eps)  # under each energy, as in Kaldi
_ZEROS = 6
_LOWEST_RATE, _HIGHEST_RATE = 1000, 768000  # Hz, of audio that is resampled


def resample(samples: Array, rate: float, new_rate: float) -> Array:
    """Kaldi's resampler: a sinc under a Hann window of six zeros each side, cut off at 0.99 of the lower Nyquist."""
    from scipy.signal import resample_poly

    common = math.gcd(round(rate), round(new_rate))
    up, down = round(new_rate) // common, round(rate) // common
    cutoff = 0.99 / max(up, down)  # as a share of the Nyquist frequency of the common multiple
    phases = cutoff * np.arange(-int(_ZEROS / cutoff), int(_ZEROS / cutoff) + 1)
    taps = cutoff * np.sinc(phases) * (1 + np.cos(np.pi * phases / _ZEROS)) / 2
    if max(len(samples), len(samples) * up // down) <= _STRETCH:
        return resample_poly(samples, up, down, axis=0, window=taps)
    # Stretches and their margins are whole periods of `down` samples, each of which gives `up`.
    periods = max(_STRETCH // max(up, down), 1)
    margin = len(taps) // (up * down) + 1

    def stretch(period: int) -> Floats:
        before = min(period, margin)
        given = excerpt(samples, (period - before) * down, (period + periods + margin) * down)
        output = resample_poly(given, up, down, axis=0, window=taps)
        return np.asarray(output[before * up : (before + periods) * up], np.float32)

    return concatenated(map(stretch, range(0, -(-len(samples) // down), periods)))


def prepare_samples(audio: Audio, config: MfccConfig) -> Array:
    """The configured channel, at the configured rate."""
    samples = audio.samples[:, channel_of(audio, config.channel)]
    if len(samples) < config.min_duration * audio.rate:
        raise UtteranceError(f"it is shorter than --min-duration={config.min_duration:g}")
    if audio.rate == config.sample_frequency:
        return samples
    way = "down" if audio.rate > config.sample_frequency else "up"
    if not getattr(config, f"allow_{way}sample"):
        raise UtteranceError(
            f"its sample rate is {audio.rate} Hz, not {config.sample_frequency:g}, and the MFCC settings forbid "
            f"resampling; take --allow-{way}sample=false out of them, or convert the audio"
        )
    if not _LOWEST_RATE <= audio.rate <= _HIGHEST_RATE:
        raise UtteranceError(
            f"its header gives a sample rate of {audio.rate} Hz; the file is damaged, so make it again"
        )
    return resample(samples, audio.rate, config.sample_frequency)


@functools.lru_cache(8)
def _filterbank(config: MfccConfig) -> tuple[Floats, Floats]:
    """Kaldi's window, and its weights as frequencies x mel bins."""
    import kaldi_native_fbank as knf

    frame, mel = knf.FrameExtractionOptions(), knf.MelBanksOptions()
    frame.samp_freq, frame.frame_length_ms = config.sample_frequency, config.frame_length
    for name in ("window_type", "blackman_coeff", "round_to_power_of_two"):
        setattr(frame, name, getattr(config, name))
    mel.num_bins, mel.low_freq, mel.high_freq = config.num_mel_bins, config.low_freq, config.high_freq
    try:
        return np.array(knf.FeatureWindowFunction(frame).window, "f"), knf.MelBanks(mel, frame).get_matrix().T.copy()
    except (ValueError, RuntimeError) as error:
        raise UsageError(
            f"these MFCC options give no filterbank ({error}); lower --num-mel-bins, or change --frame-length"
        ) from None


def _dithered(samples: Array, dither: float, seed: int) -> Iterator[Floats]:
    """In blocks."""
    random = np.random.default_rng(seed) if dither else None
    for block in blocks_of(samples):
        if not np.isfinite(block).all():
            raise UtteranceError("its audio has NaN or infinite samples")
        yield (block + dither * random.standard_normal(len(block)) if random else block).astype(np.float32)


def _mirrored(blocks: Iterator[Floats], before: int, after: int) -> Iterator[Floats]:
    """With so many more samples at the two ends, reflected there. `before` may be negative."""
    reach = max(before, after)
    held = next(blocks)
    start = reach - before  # within the first block, once that is padded
    padding = reach
    for block in blocks:
        if len(held) > 2 * reach + start:
            yield np.pad(held, (padding, 0), "symmetric")[start:-reach]
            held = held[-reach:]
            start = padding = 0
        held = np.concatenate([held, block])
    yield np.pad(held, (padding, after), "symmetric")[start:]


def _frames(samples: Array, config: MfccConfig, seed: int) -> Iterator[Floats]:
    """Frames x samples, some at a time, with dither. Without `snip_edges`, the audio is mirrored at its ends."""
    length = len(_filterbank(config)[0])
    shift = max(int(config.sample_frequency * 0.001 * config.frame_shift), 1)
    left = (len(samples) + (shift - length if config.snip_edges else shift // 2)) // shift
    if left < 1:
        raise UtteranceError(f"its {len(samples)} samples are too few for one frame")
    blocks = _dithered(samples, config.dither, seed)
    if not config.snip_edges:
        blocks = _mirrored(blocks, length // 2 - shift // 2, length)
    held = np.zeros(0, np.float32)
    start = 0  # of the next frame in `held`
    for block in blocks:
        used = min(start, len(held))
        held = np.concatenate([held[used:], block]) if used < len(held) else block
        start -= used
        if left and len(held) - start >= length:
            frames = np.lib.stride_tricks.sliding_window_view(held[start:], length)[::shift][:left]
            left -= len(frames)
            start += len(frames) * shift
            yield frames


def _energies(frames: Floats, config: MfccConfig) -> Floats:
    """Frames x (1 + bins): of the whole frame, and then of each mel bin."""
    window, weights = _filterbank(config)
    raw = frames - frames.mean(axis=1, keepdims=True) if config.remove_dc_offset else frames
    padded = np.zeros((len(raw), 2 * len(weights) - 2), np.float32)
    shaped = padded[:, : len(window)]
    shaped[:, 0], shaped[:, 1:] = raw[:, 0], raw[:, :-1]
    shaped *= np.float32(-config.preemphasis_coefficient)
    shaped += raw
    shaped *= window
    whole = raw if config.raw_energy else shaped
    energy = np.maximum(np.einsum("ts,ts->t", whole, whole), np.float32(config.energy_floor))
    parts = np.square(spectra_of(padded).view(np.float32))
    powers, size = parts[:, ::2] + parts[:, 1::2], padded.shape[1]
    return np.column_stack(
        [energy, powers @ weights * size**2 if config.use_power else np.sqrt(powers) @ weights * size]
    )


def _cepstra(frames: Floats, config: MfccConfig) -> Array:
    step = max(_BLOCK // frames.shape[1], 1)
    with np.errstate(over="ignore", invalid="ignore"):
        energies = [_energies(frames[first : first + step], config) for first in range(0, len(frames), step)]
    log_mel = np.log(np.maximum(np.concatenate(energies, dtype=np.float64), _FLOOR))
    features = log_mel[:, 1:] @ config.dct().T
    if config.use_energy:
        features[:, config.level_index] = log_mel[:, 0]
    return np.asarray(features)


def compute_mfcc(samples: Array, config: MfccConfig, seed: int = 0) -> Floats:
    """`samples` are on the 16-bit scale. The dither comes from `seed`, so that a run can be repeated."""
    blocks = (_cepstra(frames, config) for frames in _frames(samples, config, seed))
    if config.subtract_mean:
        features = concatenated(blocks)
        mean = sum(block.sum(axis=0) for block in blocks_of(features)) / len(features)
        blocks = (block - mean for block in blocks_of(features))
    return concatenated(block.astype(np.float32) for block in blocks)
