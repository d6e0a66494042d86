"""The settings of a compensated recognition, and which of them go together."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..._config import Config
from ...decoding.decoder import SearchOptions
from ...errors import UsageError
from ...methods.noise.enhancement import EnhanceOptions
from ...methods.noise.estimation import NoiseOptions
from ...settings import Settings, option
from .._long_recordings import CuttingOptions
from ..adaptation._profiles import ProfileOptions
from ..adaptation.stored import StoredOptions
from ..data.speakers import SpeakerOptions
from ..front_end.options import FRONT_END, DistortionOptions, NoiseTableOptions, reverb_is_automatic
from ..jobs.batch import ONE_THREAD, ThreadOptions


@dataclass(frozen=True)
class MethodOptions(Settings):
    method: str = option(
        "auto",
        "how to compensate; auto is jac for a delta model, best for any other, and none with stored transforms",
        choices=("auto", "none", "fvts", "jac", "mvts", "lsi", "best"),
    )
    gmm: str = option("", "front-end GMM; without it, one is made from MODEL")
    alignments: str = option("", "rspecifier of alignments, which mvts uses in place of a first decoding")
    jac_iters: int = option(
        1, "further EM iterations, with the whole GMM, before a model is adapted; 0 for best", low=0, high=1000, paper=0
    )
    mvts_iters: int = option(2, "EM iterations against the acoustic model under mvts", low=1, high=1000, paper=1)
    fmllr_passes: int = option(
        2, "estimates of fMLLR for a SAT model that is given no --transforms; 1 for best", low=0, high=100
    )
    fmllr_update_type: str = option(
        "full", "form of that fMLLR", choices=("full", "diag", "offset", "none"), kw_only=True
    )
    silence_weight: float = option(0.01, "weight of silence in adapting to speakers", low=0, high=1, kw_only=True)
    alignment_model: str = option("", "model for the pass before fMLLR, in place of final.alimdl", kw_only=True)
    adapt_features: bool = option(
        True,
        "jac, lsi and mvts also lower the noise in a speaker's features, and adapt to them",
        kw_only=True,
        paper=False,
    )

    @property
    def adapts_model(self) -> bool:
        return self.method in ("auto", "jac", "mvts", "lsi")


@dataclass(frozen=True)
class RecognitionOptions:
    """All the settings of a compensated recognition."""

    method: MethodOptions
    distortion: DistortionOptions
    noise: NoiseOptions
    table: NoiseTableOptions
    enhancing: EnhanceOptions
    speakers: SpeakerOptions
    stored: StoredOptions
    threads: ThreadOptions = ONE_THREAD
    automatic_reverb: bool = field(default=False, kw_only=True)  # never with stored transforms, made without it

    @classmethod
    def _of(cls, config: Config) -> RecognitionOptions:
        return cls(
            config.get(MethodOptions),
            config.get(DistortionOptions),
            config.get(NoiseOptions),
            config.get(NoiseTableOptions),
            config.get(EnhanceOptions),
            config.get(SpeakerOptions),
            config.get(StoredOptions),
            config.get(ThreadOptions),
            automatic_reverb=reverb_is_automatic(config) and not config.get(StoredOptions).any_given,
        )

    def check(self, can_decode: bool) -> None:
        method, stored = self.method.method, self.stored
        if method == "mvts" and not (self.method.alignments or can_decode):
            raise UsageError("--method=mvts needs a first pass; give --graph=GRAPH_DIR or --alignments=RSPECIFIER")
        if method == "best" and not can_decode:
            raise UsageError("--method=best decodes several times; give --graph=GRAPH_DIR")
        if self.method.alignments and method != "mvts":
            raise UsageError(f"--method={method} does not use --alignments; add --method=mvts, or drop them")
        self.distortion.require_mfccs()
        self.distortion.check_method(method)
        if (stored.transforms or stored.env_transforms) and method not in ("none", "fvts"):
            raise UsageError(f"CMLLR transforms do not go with --method={method}; give --method=none or --method=fvts")
        if (stored.mllr or stored.models) and method == "best":
            raise UsageError("--method=best adapts to the speaker by itself; drop --mllr and --models")


@dataclass(frozen=True)
class GraphOptions(Settings):
    graph: str = option("", "graph directory, for the earlier passes of mvts, best and fMLLR")


@dataclass(frozen=True)
class FmllrOutputOptions(Settings):
    write_transforms: str = option("", "wspecifier for each speaker's fMLLR transform, under --method=none")


RECOGNITION = (
    MethodOptions,
    *FRONT_END,
    NoiseTableOptions,
    EnhanceOptions,
    SearchOptions,
    StoredOptions,
    FmllrOutputOptions,
    CuttingOptions,
    ProfileOptions,
)
