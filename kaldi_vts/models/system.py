"""A model with the files beside it, which give its feature pipeline."""

import os
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import KaldiVtsError
from ..features.config import read_mfcc_config
from ..features.pipeline import CmvnOptions, DeltaOptions, Pipeline, SpliceOptions
from ..io.mfa import _has_pitch, _model_folder, is_zip, meta_in, read_feature_settings, unpack
from ..io.objects import MATRIX, VECTOR, read_object
from ..io.text import options_from, read_settings
from ..log import logger
from .acoustic import MODEL, Model
from .gmm import Gmm
from .transitions import TransitionModel

_RAW_DISTANCE = 6.0  # of a model's mean from zero, squared, in deviations. With CMN it is under 1, and without over 10


@dataclass(frozen=True, eq=False)
class System:
    name: str
    model: Model
    pipeline: Pipeline
    directory: str | None = None
    pdf_counts: Array | None = None
    alignment_model: str | None = None  # the path of final.alimdl, in a speaker-adapted system
    usual_channel: Array | None = None  # from final.channel, which NAT writes for a mean-normalised model
    mfcc_config: str = ""  # where a Montreal Forced Aligner model keeps its MFCC settings
    has_pitch: bool = False  # as such a model says

    @property
    def gmm(self) -> Gmm:
        return self.model.gmm

    @property
    def transitions(self) -> TransitionModel:
        if self.model.transitions is None:
            raise KaldiVtsError(
                f"'{self.name}' is a single GMM, but an acoustic model is needed here; give a final.mdl"
            )
        return self.model.transitions

    @cached_property
    def pooled(self) -> Gmm:
        return self.gmm.pooled(self.pdf_counts)

    def origin(self, dim: int) -> Array:
        """The mean of the first `dim` features in training, or zeros if it was taken off them."""
        if self.model.transitions is None:
            return np.zeros(dim) if self.gmm.centred else self.pooled.overall()[0][:dim]
        return np.where(self.pipeline.cmvn.columns(dim), 0, np.resize(self.pooled.overall()[0], dim))

    @cached_property
    def silence_pdfs(self) -> Array:
        """Those of the commonest phone that has the first one's topology, if that is not the last one's too; or else
        of the first. Kaldi numbers the silence phones first."""
        transitions = self.transitions
        ordered = sorted((t.phones for t in transitions.topologies if t.phones), key=min)
        phones = ordered[0] if max(ordered[0]) < transitions.phone_of.max() else [min(ordered[0])]
        counts = np.add.reduceat(self.pooled.weights, self.gmm.offsets[:-1])
        owned = (np.unique(transitions.pdf_of[transitions.phone_of == phone]) for phone in sorted(phones))
        return max(owned, key=lambda pdfs: counts[pdfs].sum())

    @property
    def projection(self) -> str | None:
        if self.alignment_model:
            return "a speaker-adapted (SAT) model, as final.alimdl shows"
        if self.pipeline.lda is not None:
            return "an LDA model, as final.mat shows"
        return "trained on variance-normalised features, as cmvn_opts shows" if self.pipeline.cmvn.norm_vars else None

    @property
    def cepstral(self) -> bool:
        """The distortion model holds for cepstra and their deltas, not for other projections of them."""
        return self.projection is None

    def require_cepstral(self) -> None:
        if self.cepstral:
            return
        raise KaldiVtsError(
            f"'{self.name}' is {self.projection}, and this needs a model of cepstra and deltas; to compensate this "
            "one, run decode, align or compute-likes with --method=auto, or run enhance-feats"
        )


def _graph_beside(system: System) -> str:
    """The folder `graph` beside the model, if it holds a graph."""
    folder = os.path.join(system.directory or "", "graph")
    return folder if system.directory is not None and os.path.isfile(os.path.join(folder, "HCLG.fst")) else ""


def _aligner_pipeline(meta: str, lda: Array | None, dim: int) -> tuple[Pipeline, bool]:
    """Of a Montreal Forced Aligner model, and whether it has pitch. That is added after mean normalisation."""
    settings = read_feature_settings(meta)
    with options_from(meta):
        sides = {f"{side}_context": str(settings.get(f"splice_{side}_context", 3)) for side in ("left", "right")}
        deltas = DeltaOptions(2 if settings.get("uses_deltas", settings.get("deltas", True)) else 0)
        pipeline = Pipeline(CmvnOptions(bool(settings.get("uses_cmvn", True))), deltas, SpliceOptions.parse(sides), lda)
    if not _has_pitch(meta):
        return pipeline, False
    pitch = np.arange(pipeline.static_dim(dim)) >= read_mfcc_config(meta).num_ceps
    return replace(pipeline, cmvn=pipeline.cmvn.skipping(pitch)), True


def _as_trained(system: System) -> System:
    """With `compute_cmvn_stats.sh --fake`, cmvn_opts asks for a normalisation that took nothing off."""
    mean, variance = system.pooled.overall()
    pipeline, distances = system.pipeline, mean**2 / variance
    if pipeline.lda is None:
        distances *= pipeline.cmvn.columns(len(mean))
    elif pipeline.cmvn.skip_dims:
        return system
    if pipeline.cmvn.norm_vars or system.usual_channel is not None or distances.sum() < _RAW_DISTANCE:
        return system
    logger.info(f"The mean of '{system.name}' shows that its features were not normalised, so cmvn_opts is set aside")
    return replace(system, pipeline=replace(pipeline, cmvn=CmvnOptions(norm_means=False)))


def load_system(name: str) -> System:
    """`name` is a model file, a directory with a final.mdl, the zip of a Montreal Forced Aligner model, or a pipe,
    which has no files beside it.

    The model's own mean shows whether its features were normalised, unless cmvn_opts says that they were not.
    """
    if is_zip(name := os.fspath(name)):
        return replace(load_system(unpack(name)), name=name, mfcc_config=name)
    if os.path.isdir(name):
        name = os.path.join(_model_folder(name), "final.mdl")
    model = read_object(name, MODEL)
    if not os.path.isfile(name):
        return System(name, model, Pipeline(CmvnOptions(norm_means=model.gmm.centred)))
    directory = os.path.dirname(name)

    def beside(file: str) -> str | None:
        path = os.path.join(directory, file)
        return path if os.path.isfile(path) else None

    cmvn, deltas, splice, lda = map(beside, ("cmvn_opts", "delta_opts", "splice_opts", "final.mat"))
    meta, has_pitch = meta_in(directory) or "", False
    meta = meta if meta and not cmvn and read_feature_settings(meta) else ""
    lda = beside("lda.mat") if meta else lda
    matrix = read_object(lda, MATRIX) if lda else None
    if matrix is not None and model.transitions is None and len(matrix) != model.gmm.dim:
        matrix = None  # a front-end GMM that is merely kept beside an LDA model
    if meta:
        pipeline, has_pitch = _aligner_pipeline(meta, matrix, model.gmm.dim)
    else:
        pipeline = Pipeline(
            read_settings(cmvn, CmvnOptions) if cmvn else CmvnOptions(matrix is not None or model.gmm.centred),
            read_settings(deltas, DeltaOptions) if deltas else DeltaOptions(),
            read_settings(splice, SpliceOptions) if splice else SpliceOptions(),
            matrix,
        )
    if model.transitions is None:
        return System(name, model, pipeline, directory)
    stem = os.path.splitext(os.path.basename(name))[0]
    occs = beside(f"{stem}.occs")
    counts = read_object(occs, VECTOR) if occs else None
    fits = counts is not None and len(counts) == model.gmm.num_pdfs and 0 < counts.sum() < float("inf")
    alignment_model = None if name.endswith(".alimdl") else beside(f"{stem}.alimdl")
    channel = beside(f"{stem}.channel") if pipeline.normalises else None
    usual = read_object(channel, VECTOR) if channel else None
    counts = counts if fits else None
    return _as_trained(System(name, model, pipeline, directory, counts, alignment_model, usual, meta, has_pitch))
