"""Where features come from: a table, the audio of a data directory, or memory."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from ...arrays import Array
from ...io.objects import MATRIX
from ...io.tables import read_table
from ..jobs.batch import Batch


@dataclass(frozen=True, eq=False)
class FeatureSource:
    """It prints as its `name`, which is for messages."""

    name: str
    read: Callable[[Batch], Iterable[tuple[str, Array]]]
    denoised: dict[str, float] = field(default_factory=dict)  # for each key read, how sure a denoiser was of noise
    # In place of `read`: each matrix, and that of the same audio before its denoiser.
    read_pairs: Callable[[Batch], Iterable[tuple[str, tuple[Array, Array]]]] | None = None
    # For each key that a denoiser has cleaned, the frames without speech in the original audio, or None. What a
    # denoiser leaves of a noise is the part that is most like speech, so its output cannot show them.
    speechless: dict[str, Array | None] = field(default_factory=dict, kw_only=True)

    def __str__(self) -> str:
        return self.name


Source = str | FeatureSource  # a string is an rspecifier


def read_features(source: Source, batch: Batch) -> Iterator[tuple[str, Array]]:
    return read_table(source, MATRIX) if isinstance(source, str) else iter(source.read(batch))
