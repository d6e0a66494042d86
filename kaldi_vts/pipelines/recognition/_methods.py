"""The table of methods. Each --method is a list of steps, a way to score after them, and its defaults."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

from ..._config import Config, Value
from ...errors import UsageError
from ...log import logger
from ...methods.gmm.scores import Scores, Wanted
from ...methods.noise.enhancement import EnhanceOptions
from ...methods.noise.estimation import NoiseOptions
from ...models.gmm import Gmm
from ...models.system import System, _graph_beside
from ...settings import flag
from .._speaker import Speaker, Step, Utterance
from ..adaptation._profiles import ProfileOf
from ..adaptation.stored import StoredOptions
from ..front_end._noise_steps import FRONT_END_STEPS
from . import _best_steps as best
from . import _feature_steps as features
from . import _jac_steps as jac
from . import _profile_steps as profiles
from ._guiding import Scorer
from ._models import Models
from .options import MethodOptions, RecognitionOptions


@dataclass(frozen=True, eq=False)
class Method:
    steps: Sequence[Step[Models]]
    scores: Scorer
    model: Callable[[Models, Speaker, Utterance], Gmm] | None  # for adapt-model, if a model can hold the result
    unused: Collection[str]  # the options that it has no use for
    defaults: Mapping[str, Value] = field(default_factory=dict)
    paper_defaults: Mapping[str, Value] = field(default_factory=dict)  # under --preset=paper
    uses_front_end: bool = True
    compensates: bool = True  # a model of cepstra and deltas
    uses_originals: bool = False  # the audio before a denoiser
    aligning_steps: Sequence[Step[Models]] = ()  # if fewer serve along a transcript


_NOISE = {*NoiseOptions.names(), "alpha", "unscented", "reverb", "distortion_model", "splines", "noise", "gmm"}
_ENHANCING = EnhanceOptions.names()
_FMLLR = {"fmllr_passes", "fmllr_update_type", "silence_weight", "alignment_model"}
_ITERATIONS = {"jac_iters", "mvts_iters", "adapt_features"}
_FIRST_PASS_AS_WIDE = {"first_beam": 1e4, "first_max_active": 2**31 - 1}

_NONE = Method(
    steps=(features.sum_cmvn, features.apply_pipeline, features.adapt_sat_model),
    scores=features.uncompensated_scores,
    model=features.uncompensated_model,
    unused=_NOISE | _ENHANCING | _ITERATIONS | {"cut_above"},
    defaults=_FIRST_PASS_AS_WIDE,
    uses_front_end=False,
    compensates=False,
)

_ENHANCE = (features.enhance, features.sum_enhanced_cmvn, features.apply_pipeline_to_enhanced)

_FVTS = Method(
    steps=(*FRONT_END_STEPS, *_ENHANCE, features.adapt_sat_model),
    scores=features.uncompensated_scores,
    model=None,
    unused=_ITERATIONS,
    defaults=_FIRST_PASS_AS_WIDE,
    compensates=False,
)

# Extended VTS is left to best: without a speaker's own statistics it helps LibriSpeech less than it harms AN4.
_JAC = Method(
    steps=(
        *FRONT_END_STEPS,
        jac.count_noisy_speech,
        jac.subtract_noise,
        jac.refine_noise,
        jac.label_frames,
        jac.fit_residual,
    ),
    scores=jac.compensated_scores,
    model=jac.compensated_model,
    unused=_ENHANCING | _FMLLR | {"mvts_iters"},
)

# In its paper, LSI keeps the starting noise.
_LSI = dataclasses.replace(_JAC, paper_defaults={"update": "none"})

# In its paper, MVTS decodes with the starting noise, in full, and only then estimates it again.
_MVTS = dataclasses.replace(
    _JAC,
    steps=(*_JAC.steps, jac.refine_noise_along_path),
    unused=_ENHANCING | _FMLLR,
    paper_defaults={**_FIRST_PASS_AS_WIDE, "iters": 0},
)

_START_OF_BEST = (
    *FRONT_END_STEPS,
    jac.refine_noise,
    *(best.on_original(step) for step in (*FRONT_END_STEPS, jac.refine_noise)),
    *_ENHANCE,
    best.finish_short_speaker,
)

_BEST = Method(
    steps=(
        *_START_OF_BEST,
        best.decode_first,
        best.project_to_cepstra,
        best.reestimate_noise,
        best.track_noise,
        best.adapt_clean_means,
        best.decode_compensated,
        features.update_fmllr,
        best.extend_model,
        best.apply_pipeline_to_noisy,
        best.start_noisy_cmllr,
        best.rescore_extended,
        best.update_noisy_cmllr,
        best.adapt_noisy_means,
    ),
    # A transcript leaves the first paths few errors to mend, so the model of clean cepstra adds nothing.
    aligning_steps=(
        *_START_OF_BEST,
        best.align_first,
        best.track_noise,
        best.extend_model,
        best.apply_pipeline_to_noisy,
        best.start_noisy_cmllr,
        best.align_extended,
        best.update_noisy_cmllr,
        best.adapt_noisy_means,
    ),
    scores=best.best_scores,
    model=None,
    unused={"mvts_iters", "adapt_features"},
    # Its enhanced features only start the adaptation, which gains nothing from corrected deltas.
    defaults={
        "first_beam": 11.0,
        "first_max_active": 2000,
        "jac_iters": 0,
        "fmllr_passes": 1,
        "correct_deltas": False,
        "smooth": 2,
    },
    uses_originals=True,
)

METHODS = {"none": _NONE, "fvts": _FVTS, "jac": _JAC, "lsi": _LSI, "mvts": _MVTS, "best": _BEST}


def with_profiles(options: RecognitionOptions, profile_of: ProfileOf) -> Method:
    """The method of `options`, where a speaker whose profile fits takes other steps after the front end's."""
    name = options.method.method
    if options.stored.any_given:
        raise UsageError("a profile and stored transforms or models are two ways to adapt to a speaker; give one")
    if name not in ("jac", "lsi", "best"):
        raise UsageError(f"--method={name} cannot use a profile; drop --method")
    method = METHODS[name]

    def scores(models: Models, speaker: Speaker, utterance: Utterance, wanted: Wanted) -> Scores:
        return (profiles.voice_scores if speaker.voice else method.scores)(models, speaker, utterance, wanted)

    def forked(steps: Sequence[Step[Models]]) -> Sequence[Step[Models]]:
        return (
            *FRONT_END_STEPS,
            profiles.TakeProfile(profile_of),
            *(profiles.only_if(False, step) for step in steps[len(FRONT_END_STEPS) :]),
            *(profiles.only_if(True, step) for step in profiles.VOICE_STEPS),
        )

    aligning_steps = forked(method.aligning_steps or method.steps)
    return dataclasses.replace(
        method, steps=forked(method.steps), aligning_steps=aligning_steps, scores=scores, model=None
    )


def choose_method(system: System, config: Config, graph: str, can_search: bool = False) -> tuple[str, str]:
    """The method to run, and the graph directory for its passes. A method that the user names is kept."""
    method = config.get(MethodOptions).method
    if method != "auto":
        return method, graph
    if config.get(StoredOptions).any_given:
        method = "none"
        reason = "stored transforms or models were given"
    elif system.cepstral:
        method = "jac"
        reason = f"'{system.name}' is a model of cepstra and deltas"
    elif graph or can_search:
        method = "best"
        reason = f"'{system.name}' is {system.projection}"
    elif graph := _graph_beside(system):
        method = "best"
        reason = f"'{system.name}' is {system.projection}; its first passes search '{graph}'"
    else:
        method = "fvts"
        reason = f"'{system.name}' is {system.projection}; with --graph it would choose best"
    logger.info(f"--method=auto chose {method}, since {reason}")
    return method, graph


def with_method(config: Config, name: str) -> Config:
    """With that method and its defaults. It warns of each given option that the method has no use for."""
    method = METHODS[name]
    for option in sorted(method.unused):
        if config.given.get(option, "") != "":
            logger.warning(f"--method={name} has no use for {flag(option)}; drop it, or choose another method")
    paper_defaults = method.paper_defaults if config.paper else {}
    return config.with_defaults(**{**method.defaults, **paper_defaults}).with_values(method=name)
