"""The front end's options: which distortion model the features get, and how they are enhanced."""

from dataclasses import dataclass

from ..._config import Config
from ...errors import KaldiVtsError, UsageError
from ...features.config import MfccConfig
from ...features.gains import BEFORE_GMM, BEFORE_NEURAL, GainRule
from ...io.objects import read_object
from ...methods.noise.basis import Basis
from ...methods.noise.distortion import Distortion, Lsi, Vts
from ...methods.noise.estimation import NoiseOptions
from ...models.splines import SPLINES, Splines
from ...models.system import System
from ...settings import Settings, option
from ..data._feature_options import CepstraOptions as CepstraOptions
from ..data._feature_options import ColumnOptions as ColumnOptions
from ..data._feature_options import FeatureOptions as FeatureOptions
from ..data.layout import Layout
from ..data.speakers import SpeakerOptions

_MODELS = {Vts.name: Vts} | {kind.name: kind for kind in Vts.__subclasses__()}


@dataclass(frozen=True)
class DistortionOptions(FeatureOptions):
    alpha: float = option(1.0, "phase factor: 0 adds powers, 1 adds magnitudes", low=-0.9, high=10, paper=0.0)
    delta_window: int = option(
        0, "window of the model's deltas; 0 takes it from delta_opts, or else 2", low=0, high=100
    )
    unscented: bool = option(False, "short for --distortion-model=unscented")
    splines: str = option("", "splines from train-lsi, to use LSI in place of VTS")
    reverb: bool = option(
        False,
        "take late reverberation off; if not given, recognition and enhance-feats do so where it fits the model",
        kw_only=True,
    )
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


def reverb_is_automatic(config: Config) -> bool:
    """Whether the user has left it to the evidence. A stored noise describes the features as they came."""
    return "reverb" not in config.given and not (config.paper or config.get(NoiseTableOptions).noise)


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
