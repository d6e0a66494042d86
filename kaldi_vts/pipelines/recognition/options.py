"""The settings of a compensated recognition, and which of them go together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ...decoding.decoder import SearchOptions
from ...errors import UsageError
from ...log import logger
from ...methods.noise.enhancement import EnhanceOptions
from ...methods.noise.estimation import NoiseOptions
from ...settings import Settings, flag, option
from ..adaptation.stored import StoredOptions
from ..data.speakers import SpeakerOptions
from ..front_end.options import FRONT_END, DistortionOptions, NoiseTableOptions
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

    @classmethod
    def parse(cls, texts: Mapping[str, str | None]) -> RecognitionOptions:
        method, stored = MethodOptions.parse(with_method_defaults(texts)), StoredOptions.parse(texts)
        for unused in filter(texts.get, sorted(_UNUSED[method.method])):
            logger.warning(f"--method={method.method} has no use for {flag(unused)}; drop it, or choose another method")
        texts = with_method_defaults(texts)
        noise = DistortionOptions.parse(texts), NoiseOptions.parse(texts), NoiseTableOptions.parse(texts)
        enhancing, speakers = EnhanceOptions.parse(texts), SpeakerOptions.parse(texts)
        return cls(method, *noise, enhancing, speakers, stored, ThreadOptions.parse(texts))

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


# The options that each method has no use for.
_NOISE = (*NoiseOptions.names(), "alpha", "unscented", "reverb", "distortion_model", "splines", "noise", "gmm")
_ENHANCING, _FMLLR = EnhanceOptions.names(), ("fmllr_passes", "fmllr_update_type", "silence_weight", "alignment_model")
_UNUSED = {
    "none": (*_NOISE, *_ENHANCING, "jac_iters", "mvts_iters", "adapt_features"),
    "fvts": ("jac_iters", "mvts_iters", "adapt_features"),
    "jac": (*_ENHANCING, *_FMLLR, "mvts_iters"),
    "lsi": (*_ENHANCING, *_FMLLR, "mvts_iters"),
    "mvts": (*_ENHANCING, *_FMLLR),
    "best": ("mvts_iters", "adapt_features"),
}
_AS_WIDE = {"first_beam": "1e4", "first_max_active": str(2**31 - 1)}
# In best, enhanced features only start the adaptation, which gains nothing from corrected deltas.
_STATICS_ALONE = {"correct_deltas": "false", "smooth": "2"}
_DEFAULTS = {
    "none": _AS_WIDE,
    "fvts": _AS_WIDE,
    "best": {"first_beam": "11", "first_max_active": "2000", "jac_iters": "0", "fmllr_passes": "1", **_STATICS_ALONE},
}
# In the papers, MVTS decodes with the starting noise, in full, and only then estimates it again. LSI never does.
_PAPER_DEFAULTS = {"mvts": {**_AS_WIDE, "iters": "0"}, "lsi": {"update": "none"}}


def with_method_defaults(texts: Mapping[str, str | None]) -> dict[str, str | None]:
    """Unless `choose_method` has seen the model, auto stands for the method of a delta model."""
    name = texts.get("method") or "auto"
    if name == "auto":
        name = "none" if StoredOptions.parse(texts).any_given else "jac"
    published = _PAPER_DEFAULTS.get(name, {}) if texts.get("preset") == "paper" else {}
    return {**_DEFAULTS.get(name, {}), **published, **texts, "method": name}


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
)
