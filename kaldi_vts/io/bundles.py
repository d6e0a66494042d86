"""Named arrays in a Kaldi archive of double matrices: the statistics and checkpoints of training."""

import math
import re

import numpy as np

from ..arrays import Array
from ..errors import FormatError
from .objects import MATRIX
from .tables import read_table
from .writer import TableWriter

VERSION = 1
_HEAD, _TAIL = "kaldi-vts-bundle", "end"
_KEY = re.compile(r"(.+)\(((?:\d{1,9},)*)\)")  # a name and a shape, such as means(512,39,)


def write_bundle(name: str, arrays: dict[str, Array]) -> None:
    with TableWriter(f"ark:{name}", MATRIX) as writer:
        writer.write(_HEAD, np.array([[float(VERSION)]]))
        for key, values in arrays.items():
            shape = "".join(f"{size}," for size in np.shape(values))
            writer.write(f"{key}({shape})", np.asarray(values, np.float64).reshape(1, -1))
        writer.write(_TAIL, np.zeros((0, 0)))


def read_bundle(name: str) -> dict[str, Array]:
    entries = list(read_table(f"ark:{name}", MATRIX))
    if len(entries) < 2 or entries[0][0] != _HEAD or entries[-1][0] != _TAIL:
        raise FormatError(f"'{name}' is not a whole file of training statistics; run the job that writes it again")
    if entries[0][1].tolist() != [[VERSION]]:
        raise FormatError(f"'{name}' has another format version than {VERSION}; upgrade kaldi-vts")
    arrays = {}
    for key, values in entries[1:-1]:
        match = _KEY.fullmatch(key)
        shape = tuple(map(int, match[2].split(",")[:-1])) if match else ()
        if not match or len(shape) > 8 or math.prod(shape) != values.size:
            raise FormatError(f"'{name}', key {key[:80]}: the entry is damaged; run the job that writes it again")
        arrays[match[1]] = values.astype(np.float64).reshape(shape)
    return arrays
