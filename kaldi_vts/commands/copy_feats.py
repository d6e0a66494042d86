from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import UtteranceError
from ..features.pipeline import DeltaOptions, add_deltas
from ..io.objects import MATRIX, read_object, write_object
from ..io.specifiers import is_specifier
from ..pipelines.frontend import CepstraOptions
from ..pipelines.sources import read_features
from ..settings import Settings, option
from .command import Call, Command
from .shared import BinaryOptions, CompressOptions


@dataclass(frozen=True)
class CopyOptions(Settings):
    add_deltas: bool = option(False, "append deltas, as Kaldi's add-deltas does")


def run(call: Call, rspecifier: str, wspecifier: str) -> None:
    """Copies a table of matrices, in any of Kaldi's forms, to another. Two plain file names copy one matrix."""
    deltas, codec = call.get(DeltaOptions), call.get(CompressOptions).codec
    adding = call.get(CopyOptions).add_deltas

    def job(_: str, matrix: Array) -> Array:
        if not matrix.size:
            raise UtteranceError("it is empty")
        if not np.isfinite(matrix).all():
            raise UtteranceError("it has NaN or infinite values")
        return add_deltas(matrix, deltas.delta_order, deltas.delta_window) if adding else matrix

    if is_specifier(rspecifier) or is_specifier(wspecifier):
        source = rspecifier if is_specifier(rspecifier) else call.open_data(rspecifier)
        call.batch.write(job, read_features(source, call.batch), wspecifier, codec)
    else:
        for _, matrix in call.batch.map(job, [(rspecifier, read_object(rspecifier, MATRIX))]):
            write_object(wspecifier, codec, matrix, call.get(BinaryOptions).binary)


COMMAND = Command(run, (CompressOptions, CopyOptions, DeltaOptions, BinaryOptions, CepstraOptions))
