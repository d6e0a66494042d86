"""Whether a model, its features and an mfcc.conf belong together."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..errors import FormatError, UtteranceError
from ..features.config import MfccConfig
from ..features.mfcc import compute_mfcc, prepare_samples
from ..io.objects import MATRIX
from ..io.scripts import Locations
from ..log import logger
from ..models.system import System
from ..settings import flag, spell
from .batch import Batch
from .data_dirs import DataDir
from .inputs import check_values
from .recordings import read_audio
from .speakers import model_layout

_SPEAKERS, _UTTERANCES, _RECORDINGS = 8, 400, 3  # how much is read: speakers, utterances of each, and audio
_CENTRED = 0.1  # every mean within this many deviations of zero
_MISMATCH = 0.35  # error in recomputed features, in deviations; dither and compression give about a third of it
_MARGIN = 0.2  # how much better another setting must fit the spread of the cepstra
_MIN_CEPSTRA, _MIN_FRAMES = 10, 1000  # to judge by that spread


def sample_features(data: DataDir) -> list[dict[str, Array]]:
    """The usable features of a few speakers, spread over the directory."""
    speakers, groups = list(data.spk2utt(data.feats).values()), []
    with contextlib.closing(Locations(data.path("feats.scp"), MATRIX)) as locations:
        for keys in speakers[:: -(-len(speakers) // _SPEAKERS) or 1]:
            group = {}
            for key in keys[:_UTTERANCES]:
                with contextlib.suppress(UtteranceError):
                    check_values(matrix := locations.load(key, data.feats[key]))
                    group[key] = matrix
            groups += [group] if group else []
    return groups


def _variants(config: MfccConfig) -> Iterator[MfccConfig]:
    """The settings that users get wrong, the likelier ones first."""
    lifters = (config.cepstral_lifter, 0.0 if config.cepstral_lifter else 22.0)
    for lifter, htk, energy in itertools.product(lifters, (False, True), (False, True)):
        yield dataclasses.replace(
            config, use_energy=config.use_energy ^ energy, htk_compat=config.htk_compat ^ htk, cepstral_lifter=lifter
        )


def _changes(config: MfccConfig, other: MfccConfig) -> str:
    return " ".join(
        f"{flag(name)}={spell(value)}" for name, value in vars(other).items() if value != vars(config)[name]
    )


def _oddness(config: MfccConfig, means: Array, deviations: Array) -> float:
    """How far, in logs, the features fall outside what speech in any noise gives, if `config` made them."""
    order = np.argsort(config.cepstral_orders())[:13]
    scales = (np.abs(config.cepstral_gains()) * config.num_mel_bins / 2)[order] + 1e-9
    scales[0] = (1 if config.use_power else 2) if config.use_energy else 2 * scales[0]
    spread, offset = deviations[order] / scales + 1e-9, np.abs(means[order]) / scales + 1e-9  # nats of each cosine
    ratios = [
        (spread[0] / spread[1:4].max(), 0.7, 3.3),  # the level against the broad shape
        (spread[1:4].mean() / spread[-3:].mean(), 1.8, 6),  # the broad shape against the fine
        (spread[-1] / spread[-2], 0.6, 1.3),
        (offset[-1], 1e-9, 1),
    ]
    return float(sum(abs(np.log(ratio / np.clip(ratio, low, high))) for ratio, low, high in ratios))


def _against_spread(config: MfccConfig, statics: list[Array]) -> str | None:
    if config.num_ceps < _MIN_CEPSTRA or sum(map(len, statics)) < _MIN_FRAMES:
        return None
    moments = np.concatenate(statics).mean(axis=0), np.concatenate([x - x.mean(axis=0) for x in statics]).std(axis=0)
    # Of settings that fit about as well, the one with the fewest changes is named.
    best = min(_variants(config), key=lambda v: _oddness(v, *moments) + _MARGIN * len(_changes(config, v).split()))
    if _oddness(best, *moments) > _oddness(config, *moments) - _MARGIN:
        return None
    return (
        f"the spread of the cepstra suggests that they were made with {_changes(config, best)}; correct the mfcc.conf"
    )


def _against_audio(data: DataDir, config: MfccConfig, features: dict[str, Array]) -> str | None:
    """Raises FormatError if the audio cannot be had."""
    segments = data.path("segments") if data.has("segments") else ""
    audio = list(
        itertools.islice(read_audio(f"scp:{data.path('wav.scp')}", segments, Batch(), set(features)), _RECORDINGS)
    )
    if not audio:
        raise FormatError(f"'{data.path('wav.scp')}' has none of the utterances")

    def error(variant: MfccConfig) -> float:
        pairs = [(compute_mfcc(prepare_samples(wave, variant), variant), features[key]) for key, wave in audio]
        if any(abs(len(ours) - len(theirs)) > 1 for ours, theirs in pairs):
            return np.inf
        errors = np.concatenate([ours[: len(theirs)] - theirs[: len(ours)] for ours, theirs in pairs])
        return float((np.abs(errors).mean(axis=0) / (np.concatenate([x for _, x in pairs]).std(axis=0) + 1e-6)).max())

    try:
        if error(config) < _MISMATCH:
            return None
        best = min(_variants(config), key=error)
    except UtteranceError as problem:
        return f"the mfcc.conf does not fit the audio of {audio[0][0]}: {problem}"
    remedy = f"it does with {_changes(config, best)}" if error(best) < _MISMATCH else "give the one that made them"
    return f"the mfcc.conf does not give these features from the audio in wav.scp; {remedy}"


def _is_centred(frames: Array) -> bool:
    return bool((np.abs(frames.mean(axis=0)) <= _CENTRED * frames.std(axis=0)).all())


def find_problems(system: System, data: DataDir, config: MfccConfig) -> list[str]:
    groups, layout = sample_features(data), model_layout(system)
    if not groups:
        return [f"'{data.path('feats.scp')}' has no usable features; compute them again"]
    widths = {matrix.shape[1] for group in groups for matrix in group.values()}
    if len(widths) > 1 or not widths <= {layout.dim, layout.width}:
        found = " and ".join(map(str, sorted(widths)))
        return [
            f"the features have dimension {found}, but '{system.name}' needs {layout.dim}; use the model's mfcc.conf"
        ]
    if config.num_ceps != layout.dim:
        return [
            f"the mfcc.conf gives {config.num_ceps} cepstra, but the features have {layout.dim}; correct --num-ceps"
        ]
    statics = {key: matrix[:, : layout.dim] for group in groups for key, matrix in group.items()}
    problems: list[str | None] = []
    if all(_is_centred(np.concatenate([statics[key] for key in group])) for group in groups):
        problems.append("the features are already mean-normalised; give them as make_mfcc.sh wrote them")
    elif data.has("wav.scp"):
        try:
            return list(filter(None, [_against_audio(data, config, statics)]))
        except FormatError as error:
            logger.warning(f"the mfcc.conf is judged without audio: {error}")
    normalised = np.allclose(np.concatenate(list(statics.values())).std(axis=0), 1, atol=0.2)
    problems.append(
        "the features are already variance-normalised"
        if normalised
        else _against_spread(config, list(statics.values()))
    )
    return list(filter(None, problems))


def advice(system: System) -> dict[str, str]:
    """Whether each method fits this system."""
    needs_gmm = "yes, with a GMM from train-gmm as --gmm"
    no = "no: the model is not on plain cepstra and deltas, so use enhance-feats"
    return {
        "enhance-feats, decode --method=fvts": "yes" if system.cepstral else needs_gmm,
        "--method=jac, mvts, lsi; train-nat, train-lsi": "yes" if system.cepstral else no,
        "decode --method=best": "yes" if system.cepstral else needs_gmm,
        "predict-cmllr": "yes" if system.cepstral else needs_gmm,
        "est-cmllr, train-seat, est-lr": "yes",
    }
