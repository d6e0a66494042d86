"""Who speaks each utterance, and a model's own feature pipeline with each speaker's mean."""

import contextlib
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Floats
from ...errors import KaldiVtsError, UtteranceError
from ...features.pipeline import DeltaOptions, Pipeline, cmvn_stats
from ...io.tables import read_map
from ...log import logger
from ...models.system import System
from ...settings import Settings, option
from .layout import Layout
from .sources import Source

_UNNAMED = "the speaker"  # of the utterances of one call in Python


@dataclass(frozen=True)
class SpeakerOptions(Settings):
    utt2spk: str = option("", "utterance-to-speaker map; a speaker's utterances share a channel and a cepstral mean")


class Speakers:
    """An utterance that utt2spk does not list is a speaker by itself."""

    def __init__(self, name: str = "", table: dict[str, str] | None = None) -> None:
        self.name = name
        self.table = dict(table) if table is not None else read_map(name) if name else {}

    def __contains__(self, key: str) -> bool:
        return key in self.table

    def __bool__(self) -> bool:
        return bool(self.name)

    def _named(self, key: str) -> str | None:
        """The user's name for the key's speaker. Kaldi gives the key itself where that is unknown."""
        name = self.table.get(key)
        return None if name in (key, _UNNAMED) else name

    def of(self, key: str) -> str:
        if self.name and key not in self.table:
            logger.warning(f"'{self.name}' has no speaker for {key}, so it stands alone")
        return self.table.setdefault(key, key) if self.name else key


def model_layout(system: System) -> Layout:
    """The static features that the model's pipeline takes."""
    pipeline, dim = system.pipeline, system.gmm.dim
    statics = pipeline.static_dim(dim)
    if pipeline.lda is None:
        layout = Layout(system.name, statics, pipeline.deltas)
        fits = layout.width == dim
    else:
        layout = Layout(system.name, statics, DeltaOptions(0), projected=dim)
        fits = len(pipeline.lda) == dim and pipeline.lda.shape[1] - statics * pipeline.splice.width in (0, 1)
    if not fits:
        raise KaldiVtsError(
            f"'{system.name}' has dimension {dim}, which its pipeline does not give; "
            "keep the model beside its own delta_opts, or its final.mat and splice_opts"
        )
    return layout


def _model_features(pipeline: Pipeline, layout: Layout, matrix: Array, cmvn: Array | None) -> Floats:
    """What the model scores, from cepstra, from cepstra with their deltas, or from features that LDA has made."""
    dim = layout.dim
    width = matrix.shape[1]
    if width == layout.projected != dim:
        return matrix.astype(np.float32)
    features = pipeline(matrix[:, :dim], cmvn)
    if width > dim and not pipeline.cmvn.norm_vars:
        features[:, dim:] = matrix[:, dim:]
    return features


class ModelFeatures:
    """Calling it gives the features that the model scores. A speaker's mean is of the utterances accumulated."""

    def __init__(self, system: System, speakers: Speakers) -> None:
        self._pipeline, self._speakers, self._layout = system.pipeline, speakers, model_layout(system)
        self._stats: dict[str, Array] = {}

    def accumulate(self, key: str, matrix: Array, source: Source) -> None:
        """An unusable utterance is passed over, for whoever uses it to name."""
        with contextlib.suppress(UtteranceError):
            self._layout.check(key, matrix, source)
            speaker = self._speakers.of(key)
            self._stats[speaker] = self._stats.get(speaker, 0) + cmvn_stats(matrix[:, : self._layout.dim])

    def mean(self, key: str, statics: Array) -> Array:
        """What the pipeline takes off the static features."""
        if not self._pipeline.normalises:
            return np.zeros(self._layout.dim)
        stats = self._stats.get(self._speakers.of(key))
        sums = (cmvn_stats(statics) if stats is None else stats)[0]
        return sums[:-1] / sums[-1] * self._pipeline.cmvn.columns(self._layout.dim)

    def __call__(self, key: str, matrix: Array) -> Floats:
        return _model_features(self._pipeline, self._layout, matrix, self._stats.get(self._speakers.of(key)))
