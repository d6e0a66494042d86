import os
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import KaldiVtsError, UtteranceError
from ..features.pipeline import DeltaOptions, add_deltas
from ..io import guard
from ..io.objects import MATRIX, read_object, write_object
from ..io.scp import read_script
from ..io.specifiers import ReadSpecifier, WriteSpecifier, is_specifier
from ..io.streams import split_offset
from ..io.tables import read_table
from ..pipelines.data.sources import read_features
from ..pipelines.front_end.options import CepstraOptions
from ..settings import Settings, option
from .command import Call, Command
from .shared import BinaryOptions, CompressOptions


@dataclass(frozen=True)
class CopyOptions(Settings):
    add_deltas: bool = option(False, "append deltas, as Kaldi's add-deltas does")


def _in_place(rspecifier: str, wspecifier: str) -> list[str]:
    """The input's files, if the output is to be those same files, with all their entries."""

    def same(first: str | None, second: str | None) -> bool:
        return bool(first and second and os.path.isfile(first) and os.path.realpath(first) == os.path.realpath(second))

    if not (is_specifier(rspecifier) and is_specifier(wspecifier)):
        return [rspecifier] if same(rspecifier, wspecifier) else []
    source, target = ReadSpecifier.parse(rspecifier), WriteSpecifier.parse(wspecifier)
    if source.permissive or not same(source.name, target.script if source.script else target.archive):
        return []
    if not source.script:
        return [source.name]
    places = dict(read_script(source.name))
    if not all(same(split_offset(place)[0], target.archive) for place in places.values()):
        return []
    whole = [key for key, _ in read_table(f"ark:{target.archive}", MATRIX)] == list(places)
    return [source.name, str(target.archive)] if whole else []


def run(call: Call, rspecifier: str, wspecifier: str) -> None:
    """Copies a table of matrices, in any of Kaldi's forms, to another. Two plain file names copy one matrix."""
    deltas, codec = call.get(DeltaOptions), call.get(CompressOptions).codec
    adding = call.get(CopyOptions).add_deltas

    replaced = [] if call.get(CompressOptions).compress else _in_place(rspecifier, wspecifier)
    for path in replaced:
        guard.allow_rewriting(path)

    def job(key: str, matrix: Array) -> Array:
        if not (matrix.size and np.isfinite(matrix).all()):
            fault = "has NaN or infinite values" if matrix.size else "is empty"
            if replaced and matrix.size:
                raise KaldiVtsError(
                    f"'{rspecifier}', key {key}: it {fault}, so a copy would lose it; write to another name"
                )
            raise UtteranceError(f"it {fault}")
        return add_deltas(matrix, deltas.delta_order, deltas.delta_window) if adding else matrix

    if is_specifier(rspecifier) or is_specifier(wspecifier):
        plain = is_specifier(rspecifier) and not call.get(CepstraOptions).denoiser
        source = rspecifier if plain else call.open_data(rspecifier)
        call.batch.write(job, read_features(source, call.batch), wspecifier, codec)
    else:
        for _, matrix in call.batch.map(job, [(rspecifier, read_object(rspecifier, MATRIX))]):
            write_object(wspecifier, codec, matrix, call.get(BinaryOptions).binary)


COMMAND = Command(run, (CompressOptions, CopyOptions, DeltaOptions, BinaryOptions, CepstraOptions))
