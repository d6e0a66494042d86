"""The settings of a compensated recognition, and which of them go together."""

from __future__ import annotations

from dataclasses import dataclass

from ..errors import UsageError
from ..methods.enhancement import EnhanceOptions
from ..methods.estimation import NoiseOptions
from ..settings import Settings, option
from .enrolled import EnrolledOptions
from .frontend import DistortionOptions, NoiseTableOptions
from .speakers import SpeakerOptions


@dataclass(frozen=True)
class MethodOptions(Settings):
    method: str = option(
        "jac",
        "how to compensate; none is the default with stored transforms or models",
        choices=("none", "fvts", "jac", "mvts", "lsi", "best"),
    )
    gmm: str = option("", "front-end GMM; without it, one is collapsed from MODEL")
    alignments: str = option("", "rspecifier of alignments, which mvts uses in place of a first decoding")
    jac_iters: int = option(
        1, "further EM iterations, with the whole GMM, before a model is adapted; 0 for best", low=0, high=1000
    )
    mvts_iters: int = option(2, "EM iterations against the acoustic model under mvts", low=1, high=1000)
    fmllr_passes: int = option(
        2, "estimates of fMLLR for a SAT model that is given no --transforms; 1 for best", low=0, high=100
    )
    fmllr_update_type: str = option(
        "full", "form of that fMLLR", choices=("full", "diag", "offset", "none"), kw_only=True
    )
    silence_weight: float = option(0.01, "weight of silence in adapting to speakers", low=0, high=1, kw_only=True)
    alignment_model: str = option("", "model for the pass before fMLLR, in place of final.alimdl", kw_only=True)

    @property
    def adapts_model(self) -> bool:
        return self.method in ("jac", "mvts", "lsi")


@dataclass(frozen=True)
class Recipe:
    """All the settings of a compensated recognition."""

    method: MethodOptions
    physics: DistortionOptions
    noise: NoiseOptions
    table: NoiseTableOptions
    enhancing: EnhanceOptions
    speakers: SpeakerOptions
    enrolled: EnrolledOptions

    def check(self, can_decode: bool) -> None:
        method, stored = self.method.method, self.enrolled
        if method == "mvts" and not (self.method.alignments or can_decode):
            raise UsageError("--method=mvts needs a first pass; give --graph=GRAPH_DIR or --alignments=RSPECIFIER")
        if method == "best" and not can_decode:
            raise UsageError("--method=best decodes several times; give --graph=GRAPH_DIR")
        if self.method.alignments and method != "mvts":
            raise UsageError(f"--method={method} does not use --alignments; add --method=mvts, or drop them")
        self.physics.require_mfccs()
        self.physics.check_method(method)
        if (stored.transforms or stored.env_transforms) and method not in ("none", "fvts"):
            raise UsageError(f"CMLLR transforms do not go with --method={method}; give --method=none or --method=fvts")
        if (stored.mllr or stored.models) and method == "best":
            raise UsageError("--method=best adapts to the speaker by itself; drop --mllr and --models")


# The options that each method has no use for. The defaults of best are its own, since it has later passes.
_NOISE = (*NoiseOptions.names(), "alpha", "unscented", "splines", "noise", "gmm")
_ENHANCING, _FMLLR = EnhanceOptions.names(), ("fmllr_passes", "fmllr_update_type", "silence_weight", "alignment_model")
UNUSED = {
    "none": (*_NOISE, *_ENHANCING, "jac_iters", "mvts_iters"),
    "fvts": ("jac_iters", "mvts_iters"),
    "jac": (*_ENHANCING, *_FMLLR, "mvts_iters"),
    "lsi": (*_ENHANCING, *_FMLLR, "mvts_iters"),
    "mvts": (*_ENHANCING, *_FMLLR),
    "best": ("mvts_iters",),
}
BEST_DEFAULTS = {"jac_iters": "0", "fmllr_passes": "1"}
