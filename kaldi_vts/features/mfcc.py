"""MFCCs from audio, as Kaldi computes them."""

import math

import numpy as np

from ..arrays import Array, Floats
from ..errors import UsageError, UtteranceError
from ..io.audio import Audio
from .config import MfccConfig

_FRAMING = ("remove_dc_offset", "window_type", "blackman_coeff", "round_to_power_of_two", "snip_edges")
_BLOCK = 1 << 16
_ZEROS = 6


def resample(samples: Array, rate: float, new_rate: float) -> Array:
    """Kaldi's resampler: a sinc under a Hann window of six zeros each side, cut off at 0.99 of the lower Nyquist."""
    from scipy.signal import resample_poly

    common = math.gcd(round(rate), round(new_rate))
    up, down = round(new_rate) // common, round(rate) // common
    cutoff = 0.99 / max(up, down)  # as a share of the Nyquist frequency of the common multiple
    phases = cutoff * np.arange(-int(_ZEROS / cutoff), int(_ZEROS / cutoff) + 1)
    taps = cutoff * np.sinc(phases) * (1 + np.cos(np.pi * phases / _ZEROS)) / 2
    return resample_poly(samples, up, down, axis=0, window=taps)


def prepare_samples(audio: Audio, config: MfccConfig) -> Array:
    """The configured channel, at the configured rate."""
    channels = audio.samples.shape[1]
    if config.channel >= channels:
        raise UtteranceError(f"it has {channels} channel(s), so there is no --channel={config.channel}")
    if len(audio.samples) < config.min_duration * audio.rate:
        raise UtteranceError(f"it is shorter than --min-duration={config.min_duration:g}")
    samples = audio.samples[:, max(config.channel, 0)]
    if audio.rate == config.sample_frequency:
        return samples
    way = "down" if audio.rate > config.sample_frequency else "up"
    if not getattr(config, f"allow_{way}sample"):
        raise UtteranceError(
            f"its sample rate is {audio.rate} Hz, not {config.sample_frequency:g}; "
            f"set --sample-frequency={audio.rate} or --allow-{way}sample=true"
        )
    return resample(samples, audio.rate, config.sample_frequency)


def _log_mel(samples: Array, config: MfccConfig) -> Array:
    """Frames x (1 + bins): the log energy, then the log mel bins."""
    import kaldi_native_fbank as knf

    options = knf.FbankOptions()
    frame, mel = options.frame_opts, options.mel_opts
    frame.samp_freq, frame.dither, frame.preemph_coeff = config.sample_frequency, 0, config.preemphasis_coefficient
    frame.frame_length_ms, frame.frame_shift_ms = config.frame_length, config.frame_shift
    for name in _FRAMING:
        setattr(frame, name, getattr(config, name))
    mel.num_bins, mel.low_freq, mel.high_freq = config.num_mel_bins, config.low_freq, config.high_freq
    options.use_energy, options.raw_energy, options.energy_floor = True, config.raw_energy, config.energy_floor
    options.use_power = config.use_power
    try:
        bank = knf.OnlineFbank(options)
    except (ValueError, RuntimeError) as error:
        raise UsageError(
            f"these MFCC options give no filterbank ({error}); lower --num-mel-bins, or raise --frame-length"
        ) from None
    for start in range(0, len(samples), _BLOCK):
        bank.accept_waveform(config.sample_frequency, samples[start : start + _BLOCK].tolist())
    bank.input_finished()
    frames = [bank.get_frame(index) for index in range(bank.num_frames_ready)]
    return np.array(frames, np.float64).reshape(-1, 1 + config.num_mel_bins)


def compute_mfcc(samples: Array, config: MfccConfig, seed: int = 0) -> Floats:
    """`samples` are on the 16-bit scale. The dither comes from `seed`, so that a run can be repeated."""
    if not np.isfinite(samples).all():
        raise UtteranceError("its audio has NaN or infinite samples")
    if config.dither:
        samples = samples + config.dither * np.random.default_rng(seed).standard_normal(len(samples))
    log_mel = _log_mel(samples, config)
    if not len(log_mel):
        raise UtteranceError(f"its {len(samples)} samples are too few for one frame")
    features = log_mel[:, 1:] @ config.dct().T
    if config.use_energy:
        features[:, config.level_index] = log_mel[:, 0]
    return (features - features.mean(axis=0) if config.subtract_mean else features).astype(np.float32)
