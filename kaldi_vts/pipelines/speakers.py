"""A model's own feature pipeline, run over a table with each speaker's mean."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ..arrays import Array, Floats
from ..errors import KaldiVtsError
from ..features.pipeline import DeltaOptions, cmvn_stats
from ..io.objects import MATRIX
from ..io.spool import Spool
from ..io.tables import read_map
from ..log import logger
from ..models.system import System
from ..settings import Settings, option
from .inputs import Layout


@dataclass(frozen=True)
class SpeakerOptions(Settings):
    utt2spk: str = option("", "utterance-to-speaker map; a speaker's utterances share a channel and a cepstral mean")


class Speakers:
    """An utterance that utt2spk does not list is a speaker by itself."""

    def __init__(self, utt2spk: str = "") -> None:
        self.name = utt2spk
        self._speaker = read_map(utt2spk) if utt2spk else {}

    def __bool__(self) -> bool:
        return bool(self.name)

    def of(self, key: str) -> str:
        if self.name and key not in self._speaker:
            logger.warning(f"'{self.name}' has no speaker for {key}, so it stands alone")
        return self._speaker.setdefault(key, key) if self.name else key


def model_layout(system: System) -> Layout:
    """The static features that the model's pipeline takes."""
    pipeline, dim = system.pipeline, system.gmm.dim
    statics = pipeline.static_dim(dim)
    if pipeline.lda is None:
        layout = Layout(system.name, statics, pipeline.deltas)
        fits = layout.width == dim
    else:
        layout = Layout(system.name, statics, DeltaOptions(0))
        fits = len(pipeline.lda) == dim and pipeline.lda.shape[1] - statics * pipeline.splice.width in (0, 1)
    if not fits:
        raise KaldiVtsError(
            f"'{system.name}' has dimension {dim}, which its pipeline does not give; "
            "keep the model beside its own delta_opts, or its final.mat and splice_opts"
        )
    return layout


class ModelFeatures:
    """Iterates over (key, statics). Calling it with one of those gives the features that the model scores.

    With speakers to normalise, the input is first read to its end, into a temporary file.
    """

    def __init__(self, system: System, statics: Iterable[tuple[str, Array]], speakers: Speakers) -> None:
        self._pipeline, self._statics, self._speakers = system.pipeline, statics, speakers
        self._stats: dict[str, Array] = {}

    def __iter__(self) -> Iterator[tuple[str, Array]]:
        if not (self._speakers and self._pipeline.normalises):
            yield from self._statics
            return
        with Spool(MATRIX) as spool:
            for key, statics in self._statics:
                spool.add(key, statics)
                speaker = self._speakers.of(key)
                self._stats[speaker] = self._stats.get(speaker, 0) + cmvn_stats(statics)
            yield from spool.items()

    def __call__(self, key: str, statics: Array) -> Floats:
        return self._pipeline(statics, self._stats[self._speakers.of(key)] if self._stats else None)
