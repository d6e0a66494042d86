"""The options of Kaldi's compute-mfcc-feats, as found in an mfcc.conf."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import UsageError
from ..io.mfa import _holds_settings, read_feature_settings
from ..io.text import options_from, read_options, read_settings
from ..settings import Settings, option
from ._channels import CHANNEL_HELP
from .stft import mel

WINDOWS = ("povey", "hamming", "hanning", "rectangular", "sine", "blackman")
# Options of compute-mfcc-feats that leave the cepstra of a frame as they are.
_IRRELEVANT = ("debug_mel", "utt2spk", "max_feature_vectors", "output_format", "vtln_low", "vtln_high")
_MFA_NAMES = {
    "num_coefficients": "num_ceps",
    "low_frequency": "low_freq",
    "high_frequency": "high_freq",
    "feature_type": "type",
}
_MFA_DEFAULTS = {"high_freq": 7800, "dither": 1e-4, "energy_floor": 1}


@dataclass(frozen=True)
class MfccConfig(Settings):
    """Kaldi's defaults, but `use_energy` is off, as in most recipes, and resampling is allowed. `use_power` is ours."""

    sample_frequency: float = option(
        16000.0, "sample rate at which the model was trained, in Hz", low=1000, high=384000
    )
    frame_length: float = option(25.0, "frame length, in milliseconds", low=2, high=1000)
    frame_shift: float = option(10.0, "frame shift, in milliseconds", low=1, high=1000)
    dither: float = option(1.0, "standard deviation of the dither; 0 for none", low=0, high=1e4)
    preemphasis_coefficient: float = option(0.97, "pre-emphasis coefficient", low=0, high=1)
    remove_dc_offset: bool = option(True, "subtract each frame's mean")
    window_type: str = option("povey", "window", choices=WINDOWS)
    blackman_coeff: float = option(0.42, "constant of the Blackman window")
    round_to_power_of_two: bool = option(True, "pad each frame to a power of two")
    snip_edges: bool = option(True, "keep only frames that fit inside the audio")
    num_mel_bins: int = option(23, "number of mel bins", low=3, high=256)
    low_freq: float = option(20.0, "lower edge of the mel bins, in Hz", low=0)
    high_freq: float = option(0.0, "upper edge of the mel bins, in Hz; if not above 0, counted from Nyquist")
    num_ceps: int = option(13, "number of cepstra, C0 included", low=1, high=256)
    cepstral_lifter: float = option(22.0, "lifter; 0 for none", low=0)
    use_energy: bool = option(False, "put the log energy in the place of C0")
    raw_energy: bool = option(True, "take the energy before pre-emphasis and windowing")
    energy_floor: float = option(0.0, "floor on the energy", low=0)
    htk_compat: bool = option(False, "put C0 or the energy last, and scale C0 by the square root of 2")
    use_power: bool = option(True, "use the power spectrum; false for the magnitude spectrum")
    subtract_mean: bool = option(False, "subtract each utterance's mean")
    channel: int = option(-1, CHANNEL_HELP, low=-1)
    min_duration: float = option(0.0, "skip audio shorter than this, in seconds", low=0)
    allow_downsample: bool = option(True, "resample audio whose rate is higher than --sample-frequency")
    allow_upsample: bool = option(True, "resample audio whose rate is lower than --sample-frequency")
    vtln_warp: float = option(1.0, "VTLN is not supported, so only 1", choices=(1.0,))
    vtln_map: str = option("", "VTLN is not supported, so only none", choices=("",))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.num_ceps > self.num_mel_bins:
            raise UsageError(f"--num-ceps={self.num_ceps} is above --num-mel-bins={self.num_mel_bins}; lower it")
        if not self.low_freq < self.top_freq <= self.sample_frequency / 2:
            raise UsageError(
                f"the mel bins run from {self.low_freq:g} to {self.top_freq:g} Hz; set --low-freq and --high-freq "
                f"in rising order, at most half of --sample-frequency={self.sample_frequency:g}"
            )

    @property
    def top_freq(self) -> float:
        return self.high_freq if self.high_freq > 0 else self.sample_frequency / 2 + self.high_freq

    @property
    def level_index(self) -> int:
        """The column of C0 or of the energy."""
        return self.num_ceps - 1 if self.htk_compat else 0

    def mel_edges(self) -> Array:
        """In Hz. Bin m rises from edge m to edge m + 1 and falls to edge m + 2."""
        low, high = mel(np.array([self.low_freq, self.top_freq]))
        return 700 * np.expm1(np.linspace(low, high, self.num_mel_bins + 2))

    def cepstral_orders(self) -> Array:
        """Which cosine each column of the features holds."""
        return np.roll(np.arange(self.num_ceps), -1 if self.htk_compat else 0)

    def cepstral_gains(self) -> Array:
        """Each column's factor on its bare cosine: the DCT's normalisation, the lifter and HTK's scale on C0."""
        orders, lifter = self.cepstral_orders(), self.cepstral_lifter
        gains = np.sqrt(np.where((orders > 0) | self.htk_compat, 2, 1) / self.num_mel_bins)
        return gains * (1 + lifter / 2 * np.sin(np.pi * orders / lifter)) if lifter else gains

    def cosines(self, orders: Array) -> Array:
        return np.cos(np.pi / self.num_mel_bins * np.outer(orders, np.arange(self.num_mel_bins) + 0.5))

    def dct(self) -> Array:
        """C: log mel bins to cepstra."""
        return self.cepstral_gains()[:, None] * self.cosines(self.cepstral_orders())


def read_mfcc_config(name: str) -> MfccConfig:
    """An option that the file leaves out has Kaldi's default, so there `--use-energy` is true.

    The meta.json or the zip of a Montreal Forced Aligner model serves too.
    """
    if _holds_settings(name):
        settings = {_MFA_NAMES.get(key, key): value for key, value in read_feature_settings(name).items()}
        with options_from(name):
            if settings.get("type", "mfcc") != "mfcc":
                raise UsageError(f"the model takes features of type {settings['type']}; only MFCCs can be compensated")
            return MfccConfig.parse({key: str(value) for key, value in (_MFA_DEFAULTS | settings).items()})
    return read_settings(name, MfccConfig, _IRRELEVANT, use_energy="true") if name else MfccConfig()


def read_fbank_config(name: str) -> MfccConfig:
    """The cepstra that stand for the log mel features of Kaldi's compute-fbank-feats."""
    config = read_settings(name, MfccConfig, (*_IRRELEVANT, "use_log_fbank"))
    if config.use_energy or (read_options(name).get("use_log_fbank") or "true").lower() not in ("true", "t", "1"):
        raise UsageError(
            f"'{name}': only log filterbanks without an energy can be enhanced; make them with the defaults"
        )
    return dataclasses.replace(config, htk_compat=False)
