"""Takes late reverberation off a table of features, with one room for each speaker."""

from collections.abc import Iterable, Iterator

import numpy as np

from ...arrays import Array
from ...io.objects import MATRIX
from ...io.spool import Spool
from ...log import logger
from ...methods.noise.basis import Basis
from ...methods.noise.reverberation import Falls
from ...methods.noise.silence import DigitalSilence
from ..data.layout import Layout
from ..data.speakers import Speakers
from ..jobs.batch import Batch


def dried(
    table: Iterable[tuple[str, Array]],
    source: object,
    basis: Basis,
    silence: DigitalSilence,
    layout: Layout,
    speakers: Speakers,
    batch: Batch,
    weights: dict[str, float] | None = None,
) -> Iterator[tuple[str, Array]]:
    """The table waits in a temporary file until the rooms are known. `weights` gets that of each utterance's."""

    def heard(statics: Array) -> Array:
        gaps = silence.find(statics)
        return np.arange(len(statics)) if gaps is None else gaps.cut(np.arange(len(statics)))

    def measure(key: str, matrix: Array) -> tuple[Array, Falls]:
        layout.check(key, matrix, source)
        statics = layout.statics(matrix)
        return matrix, Falls.of(basis, statics[heard(statics)])

    def dry(key: str, matrix: Array) -> Array:
        if not (room := rooms[speakers.of(key)]).weight:
            return matrix
        statics = np.array(layout.statics(matrix), np.float32)
        frames = heard(statics)
        statics[frames] = room.dry(basis, statics[frames])
        return layout.like(matrix, statics)

    with Spool(MATRIX) as spool:
        totals: dict[str, Falls] = {}
        for key, (matrix, falls) in batch.stage(measure, table):
            spool.add(key, matrix)
            speaker = speakers.of(key)
            totals[speaker] = totals[speaker] + falls if speaker in totals else falls
        rooms = {speaker: falls.room() for speaker, falls in totals.items()}
        if weights is not None:
            weights.update((key, rooms[speakers.of(key)].weight) for key in spool)
        logger.info(
            f"{sum(room.weight > 0 for room in rooms.values())} of {len(rooms)} speakers are in reverberant rooms"
        )
        yield from batch.stage(dry, spool.items())
