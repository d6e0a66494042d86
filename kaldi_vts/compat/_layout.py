"""What `pipelines.data.layout` has lost to the runner."""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ..arrays import Array, Ints
from ..io.objects import INTEGERS, MATRIX
from ..io.tables import KeyedTable


@dataclass(frozen=True, eq=False)
class Utterance:
    """`noise` and `alignment` are None when their table was not given or lacks the key."""

    features: Array
    noise: Array | None = None
    alignment: Ints | None = None


def joined(
    table: Iterable[tuple[str, Array]], noise: str = "", alignments: str = ""
) -> Iterator[tuple[str, Utterance]]:
    with contextlib.ExitStack() as stack:
        noises = stack.enter_context(KeyedTable(noise, MATRIX)) if noise else None
        aligned = stack.enter_context(KeyedTable(alignments, INTEGERS)) if alignments else None
        for key, matrix in table:
            yield key, Utterance(matrix, noises.get(key) if noises else None, aligned.get(key) if aligned else None)
