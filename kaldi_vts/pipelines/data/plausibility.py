"""Whether features, and a model, have the spread that their mfcc.conf would give them."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from ..._host import all_within
from ...arrays import Array
from ...features.config import MfccConfig
from ...log import logger
from ...methods.noise.silence import DigitalSilence
from ...models.system import System
from ...settings import flag, spell
from .layout import MAX_MAGNITUDE, Layout

_CENTRED = 0.5  # every mean within this many deviations of zero
_MARGIN = 0.2  # how much better another setting must fit the spread of the cepstra
_MIN_CEPSTRA, _MIN_FRAMES, _MIN_UTTERANCES = 10, 1000, 4  # to judge by that spread; one may be all noise
_PLP_SPREAD, _FEW_FRAMES = 1.3, 100  # a deviation that c1 to c3 of speech exceed as MFCCs, and frames that show it
_WATCHED_FRAMES = 5000


def variants(config: MfccConfig) -> Iterator[MfccConfig]:
    """The settings that users get wrong, the likelier ones first."""
    lifters = (config.cepstral_lifter, 0.0 if config.cepstral_lifter else 22.0)
    for lifter, htk, energy in itertools.product(lifters, (False, True), (False, True)):
        yield dataclasses.replace(
            config, use_energy=config.use_energy ^ energy, htk_compat=config.htk_compat ^ htk, cepstral_lifter=lifter
        )


def changes(config: MfccConfig, other: MfccConfig) -> str:
    return " ".join(
        f"{flag(name)}={spell(value)}" for name, value in vars(other).items() if value != vars(config)[name]
    )


def _oddness(config: MfccConfig, means: Array, deviations: Array) -> float:
    """How far, in logs, the features fall outside what speech in any noise gives, if `config` made them."""
    order = np.argsort(config.cepstral_orders())[:13]
    scales = (np.abs(config.cepstral_gains()) * config.num_mel_bins / 2)[order] + 1e-9
    scales[0] = (1 if config.use_power else 2) if config.use_energy else 2 * scales[0]
    spread = deviations[order] / scales + 1e-9  # nats of each cosine
    offset = np.abs(means[order]) / scales + 1e-9
    ratios = [
        (spread[0] / spread[1:4].max(), 0.7, 3.3),  # the level against the broad shape
        (spread[1:4].mean() / spread[-3:].mean(), 1.8, 6),  # the broad shape against the fine
        (spread[-1] / spread[-2], 0.6, 1.3),
        (offset[-1], 1e-9, 1),
    ]
    return float(sum(abs(np.log(ratio / np.clip(ratio, low, high))) for ratio, low, high in ratios))


def _misfit(config: MfccConfig, means: Array, deviations: Array, enough: bool = True) -> str | None:
    if config.num_ceps < _MIN_CEPSTRA:
        return None
    if deviations[np.argsort(config.cepstral_orders())[1:4]].max() < _PLP_SPREAD * (1 if config.use_power else 0.5):
        return "vary too little for MFCCs, as PLP features do; only MFCCs and filterbanks can be compensated"
    if not enough:
        return None
    # Of settings that fit about as well, the one with the fewest changes is named.
    best = min(
        variants(config), key=lambda v: _oddness(v, means, deviations) + _MARGIN * len(changes(config, v).split())
    )
    if _oddness(best, means, deviations) > _oddness(config, means, deviations) - _MARGIN:
        return None
    return f"have the spread of cepstra made with {changes(config, best)}; model, features and mfcc.conf must agree"


def model_problem(system: System, config: MfccConfig) -> str | None:
    if not system.cepstral or system.gmm.dim < config.num_ceps:
        return None
    means, variances = system.pooled.overall()
    found = _misfit(config, means, np.sqrt(variances))
    return found and f"the Gaussians of '{system.name}' {found}"


def is_centred(frames: Array) -> bool:
    return len(frames) > 1 and bool((np.abs(frames.mean(axis=0)) < _CENTRED * frames.std(axis=0)).all())


def feature_problems(silence: DigitalSilence, groups: list[list[Array]], by_spread: bool = True) -> list[str]:
    """`groups` has the cepstra of a few speakers' utterances."""
    problems, config = [], silence.config
    if all(is_centred(np.concatenate(group)) for group in groups):
        problems.append("the features are already mean-normalised; give them as make_mfcc.sh wrote them")
    statics = [gaps.cut(x) if (gaps := silence.find(x)) else x for group in groups for x in group]
    frames = np.concatenate(statics)
    if np.allclose(frames.std(axis=0), 1, atol=0.2):
        problems.append("the features are already variance-normalised")
    elif by_spread and len(frames) >= _FEW_FRAMES:
        deviations = np.concatenate([x - x.mean(axis=0) for x in statics]).std(axis=0)
        enough = len(frames) >= _MIN_FRAMES and len(statics) >= _MIN_UTTERANCES
        if deviations.all() and (found := _misfit(config, frames.mean(axis=0), deviations, enough)):
            problems.append(f"the features {found}")
    return problems


def watched(
    table: Iterable[tuple[str, Array]], source: object, silence: DigitalSilence, layout: Layout
) -> Iterator[tuple[str, Array]]:
    """The table, with a warning if its first frames are not what their mfcc.conf gives."""
    entries, sample, frames = iter(table), [], 0
    for key, matrix in entries:
        yield key, matrix
        if matrix.size and matrix.shape[1] in layout.widths and all_within(matrix, MAX_MAGNITUDE):
            sample.append(layout.statics(matrix[:_WATCHED_FRAMES])[:, : silence.config.num_ceps])
            if (frames := frames + len(matrix)) >= _WATCHED_FRAMES and len(sample) >= _MIN_UTTERANCES:
                break
    if sample:
        for problem in feature_problems(silence, [sample], layout.dct is None):
            logger.warning(f"'{source}': {problem}")
    yield from entries
