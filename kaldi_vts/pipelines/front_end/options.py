"""What the features are, and which distortion model they get."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...errors import KaldiVtsError, UsageError
from ...features._channels import CHANNEL_HELP
from ...features.config import MfccConfig, read_fbank_config, read_mfcc_config
from ...features.gains import BEFORE_GMM, BEFORE_NEURAL, GainRule
from ...io.objects import read_object
from ...methods.noise.basis import Basis
from ...methods.noise.distortion import Distortion, Lsi, Vts
from ...methods.noise.estimation import NoiseOptions
from ...models.splines import SPLINES, Splines
from ...models.system import System
from ...settings import Settings, option
from ..data.layout import Layout
from ..data.speakers import SpeakerOptions

_MODELS = {Vts.name: Vts} | {kind.name: kind for kind in Vts.__subclasses__()}


@dataclass(frozen=True)
class CepstraOptions(Settings):
    mfcc_config: str = option("", "the mfcc.conf of the features; else conf/mfcc.conf, or the defaults without energy")
    denoiser: str = option(
        "", "for audio: dfn3, the file of that model, wiener, or a command that pipes WAV to WAV", kw_only=True
    )
    channel: int = option(-1, CHANNEL_HELP, low=-1, kw_only=True)


@dataclass(frozen=True)
class ColumnOptions(CepstraOptions):
    extra_dims: int = option(
        0, "last columns that are not cepstra, such as pitch; a conf/pitch.conf sets it", low=0, high=256, kw_only=True
    )


@dataclass(frozen=True)
class FeatureOptions(ColumnOptions):
    fbank_config: str = option("", "the fbank.conf of the features, when they are log mel filterbanks")

    def require_mfccs(self) -> None:
        if self.fbank_config:
            raise UsageError("an acoustic model takes MFCCs, not filterbanks; --fbank-config is for enhance-feats")

    def read(self) -> tuple[MfccConfig, Array | None]:
        """The cepstra that are modelled, and for filterbanks the matrix that gives them."""
        if not self.fbank_config:
            config = read_mfcc_config(self.mfcc_config)
            return (config if self.channel < 0 else replace(config, channel=self.channel)), None
        config = read_fbank_config(self.fbank_config)
        dct = np.pad(config.dct(), (0, self.extra_dims))
        dct[config.num_ceps :, config.num_mel_bins :] = np.eye(self.extra_dims)
        return config, dct


@dataclass(frozen=True)
class DistortionOptions(FeatureOptions):
    alpha: float = option(1.0, "phase factor: 0 adds powers, 1 adds magnitudes", low=-0.9, high=10, paper=0.0)
    delta_window: int = option(
        0, "window of the model's deltas; 0 takes it from delta_opts, or else 2", low=0, high=100
    )
    unscented: bool = option(False, "short for --distortion-model=unscented")
    splines: str = option("", "splines from train-lsi, to use LSI in place of VTS")
    reverb: bool = option(False, "take late reverberation off, by each speaker's own decay", kw_only=True)
    distortion_model: str = option("vts", "how speech and noise combine", choices=tuple(_MODELS), kw_only=True)

    def check_method(self, method: str) -> None:
        if method == "lsi" and not self.splines:
            raise UsageError("--method=lsi needs --splines=FILE; train-lsi makes one")

    def load(self, system: System) -> tuple[Distortion, Layout]:
        config, dct = self.read()
        layout = Layout.of_cepstra(system, config, self.delta_window, dct, self.extra_dims)
        name = "unscented" if self.unscented else self.distortion_model
        if not self.splines:
            return _MODELS[name](config, self.alpha, self.extra_dims), layout
        if name != "vts":
            raise UsageError(f"{name} and --splines are two distortion models; give one")
        return Lsi(config, read_splines(self.splines, config, layout), self.extra_dims), layout


def read_splines(name: str, config: MfccConfig, layout: Layout) -> Splines:
    splines = read_object(name, SPLINES)
    channels, streams = Basis(config).num_channels, layout.deltas.delta_order + 1
    if (splines.num_channels, splines.num_streams) != (channels, streams):
        raise KaldiVtsError(
            f"'{name}' is for {splines.num_channels} channels and {splines.num_streams} streams, but '{layout.model}' "
            f"has {channels} and {streams}; give the --mfcc-config of its training, or train splines for this model"
        )
    return splines


@dataclass(frozen=True)
class NoiseTableOptions(Settings):
    noise: str = option("", "rspecifier of noise estimates from est-noise, to use in place of estimating")


@dataclass(frozen=True)
class NeuralOptions(Settings):
    neural: bool = option(False, "for a neural recogniser: attenuate less, and only where there is surely no speech")

    @property
    def rule(self) -> GainRule:
        return BEFORE_NEURAL if self.neural else BEFORE_GMM


@dataclass(frozen=True)
class EnhancerOptions(Settings):
    method: str = option("fvts", "lsi insists on --splines, as it does in decode", choices=("fvts", "lsi"))
    online: bool = option(False, "look only a little ahead, and track the noise")


FRONT_END = (DistortionOptions, NoiseOptions, SpeakerOptions)
