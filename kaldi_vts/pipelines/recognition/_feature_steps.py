"""Steps that leave the model as it is: the model's own pipeline, enhancement and fMLLR."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...features.pipeline import apply_transform, cmvn_stats
from ...methods.adaptation._fmllr import Fmllr
from ...methods.gmm.scores import Scores, Wanted
from ...models.gmm import Gmm
from .._speaker import ForEachUtterance, Speaker, Utterance, known
from ..data.speakers import _model_features
from ..front_end._enhancement import clean_features
from ._guiding import rescore, with_paths
from ._models import Models


def _with_stored_transform(models: Models, key: str, features: Floats) -> Floats:
    return apply_transform(features, models.stored.transform(key)) if models.stored.moves_features else features


def sum_cmvn(models: Models, speaker: Speaker) -> Speaker:
    """Over every utterance, even of a long speaker, so that the features are those of Kaldi's apply-cmvn."""
    if not models.pipeline.normalises:
        return speaker
    utterances = itertools.chain(speaker.utterances, speaker.others())
    return replace(speaker, cmvn=np.sum([cmvn_stats(one.matrix[:, : models.layout.dim]) for one in utterances], axis=0))


@ForEachUtterance
def apply_pipeline(models: Models, speaker: Speaker, utterance: Utterance) -> Utterance:
    features = _model_features(models.pipeline, models.layout, utterance.matrix, speaker.cmvn)
    return replace(utterance, model_features=_with_stored_transform(models, utterance.key, features))


@ForEachUtterance
def enhance(models: Models, speaker: Speaker, utterance: Utterance) -> Utterance:
    return replace(utterance, enhanced=clean_features(models.front, utterance, models.options.enhancing))


def sum_enhanced_cmvn(models: Models, speaker: Speaker) -> Speaker:
    statistics = [cmvn_stats(known(one.enhanced) - models.front.shift) for one in speaker.utterances]
    return replace(speaker, cmvn=np.sum(statistics, axis=0))


@ForEachUtterance
def apply_pipeline_to_enhanced(models: Models, speaker: Speaker, utterance: Utterance) -> Utterance:
    features = models.pipeline(known(utterance.enhanced) - models.front.shift, speaker.cmvn)
    return replace(utterance, model_features=_with_stored_transform(models, utterance.key, features))


def fmllr_scores(models: Models, speaker: Speaker, utterance: Utterance, wanted: Wanted) -> Scores:
    fmllr = speaker.fmllr or Fmllr.start(models.first_gmm)
    return fmllr.scores(known(utterance.model_features), wanted)


def update_fmllr(models: Models, speaker: Speaker) -> Speaker:
    """Along the latest paths."""
    aligned = ((known(one.model_features), models.pdfs(path)) for one, path in with_paths(speaker))
    fmllr = speaker.fmllr or Fmllr.start(models.first_gmm)
    return replace(speaker, fmllr=fmllr.updated(models.system.gmm, models.options.method.fmllr_update_type, aligned))


def fmllr_passes(models: Models, speaker: Speaker) -> Speaker:
    """Decodes and estimates fMLLR, --fmllr-passes times."""
    for _ in range(models.options.method.fmllr_passes):
        speaker = update_fmllr(models, rescore(models, speaker, fmllr_scores))
    return speaker


def lacks_transforms(models: Models) -> bool:
    """Whether this is a SAT model that has been given nothing for its speakers."""
    given = models.options.stored.transforms or models.stored.models_table
    return bool(models.system.alignment_model and models.options.method.fmllr_passes and not given)


def adapt_sat_model(models: Models, speaker: Speaker) -> Speaker:
    """Estimates the fMLLR that a SAT model needs, as Kaldi's decode_fmllr.sh does."""
    return fmllr_passes(models, speaker) if models.searcher and lacks_transforms(models) else speaker


def uncompensated_scores(models: Models, speaker: Speaker, utterance: Utterance, wanted: Wanted) -> Scores:
    if speaker.fmllr:
        return fmllr_scores(models, speaker, utterance, wanted)
    stored = models.stored
    gmm = stored.model(utterance.key) or (models.system.gmm if stored.speaker(utterance.key) else models.first_gmm)
    features = known(utterance.model_features)
    return Scores(len(features), lambda frames: gmm.log_likelihoods(features[frames], wanted(frames)))


def uncompensated_model(models: Models, speaker: Speaker, utterance: Utterance) -> Gmm:
    return models.stored.model(utterance.key) or models.system.gmm
