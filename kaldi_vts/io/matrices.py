"""Kaldi's matrices and vectors: text, float, double and the three compressed forms."""

import struct
from collections.abc import Iterable, Iterator

import numpy as np

from .._host import expand_columns
from ..arrays import Array, Floats
from ..errors import UtteranceError
from .reader import MAX_OBJECT_BYTES, Reader

_PLAIN = {"F": "<f4", "D": "<f8"}


def _bracketed(reader: Reader, what: str) -> bytes:
    if not reader.skip_space() or reader.peek(1) != b"[":
        reader.unexpected(reader.token(), f"a {what}, which starts with '[',")
    return reader.until(b"]", MAX_OBJECT_BYTES)[1:]


def _read_text_matrix(reader: Reader) -> Array:
    rows = [row for row in _bracketed(reader, "matrix").replace(b";", b"\n").splitlines() if row.strip()]
    values = [reader.numbers(row, np.float32) for row in rows]
    for number, row in enumerate(values):
        if len(row) != len(values[0]):
            reader.fail(f"row {number + 1} has {len(row)} values but row 1 has {len(values[0])}; make them equal")
    return np.array(values) if values else np.zeros((0, 0), np.float32)


def _checked_shape(reader: Reader, rows: int, columns: int, item_bytes: int) -> int:
    if rows < 0 or columns < 0 or (rows == 0) != (columns == 0):
        reader.fail(f"a matrix cannot be {rows} by {columns} (an empty one is 0 by 0); make the file again")
    return reader.checked_size(rows * columns, item_bytes)


def _read_compressed(reader: Reader, kind: str) -> Floats:
    low, span, rows, columns = struct.unpack("<ffii", reader.read(16))
    size = _checked_shape(reader, rows, columns, 4)
    if size == 0:
        # Kaldi writes an empty compressed matrix with its whole header in memory, one field too many.
        if reader.peek(4) == bytes(4):
            reader.read(4)
        return np.zeros((0, 0), np.float32)
    if kind == "CM":
        return expand_columns(reader.read(size + 8 * columns), rows, columns, low, span)
    dtype, top = ("<u2", 65535) if kind == "CM2" else ("u1", 255)
    with np.errstate(all="ignore"):
        return (np.float32(low) + reader.array(dtype, size) * np.float32(span / top)).reshape(rows, columns)


def read_matrix(reader: Reader) -> Array:
    """A DM matrix comes as float64, and every other form as float32."""
    if not reader.binary:
        return _read_text_matrix(reader)
    if reader.peek(1) == b"\4":
        reader.fail("this holds alignments or posteriors, but a matrix is expected; check the order of arguments")
    kind = reader.token()
    if kind in ("CM", "CM2", "CM3"):
        return _read_compressed(reader, kind)
    if kind in ("FV", "DV"):
        reader.fail("this holds a vector, but a matrix is expected; give a table of matrices, such as features")
    if kind not in ("FM", "DM"):
        reader.unexpected(kind, "a matrix")
    rows, columns, dtype = reader.integer(), reader.integer(), _PLAIN[kind[0]]
    return reader.array(dtype, _checked_shape(reader, rows, columns, 4)).reshape(rows, columns)


def read_vector(reader: Reader) -> Array:
    if not reader.binary:
        return reader.numbers(_bracketed(reader, "vector"), np.float32)
    kind = reader.token()
    if kind not in ("FV", "DV"):
        reader.unexpected(kind, "a vector")
    return reader.array(_PLAIN[kind[0]], reader.integer())


def encode_integer(value: int, binary: bool) -> bytes:
    return struct.pack("<bi", 4, value) if binary else b"%d " % value


def read_integer_list(reader: Reader) -> Array:
    """The form inside Kaldi's models, which is not that of an alignment."""
    if not reader.binary:
        return reader.numbers(_bracketed(reader, "list"), np.int32)
    return reader.array("<i4", reader.integer())


def encode_integer_list(values: Array | list[int], binary: bool) -> bytes:
    if binary:
        return encode_integer(len(values), True) + np.asarray(values, "<i4").tobytes()
    return b"[ " + b"".join(b"%d " % value for value in values) + b"]\n"


def _storable(values: Array) -> tuple[bytes, Array]:
    double = values.dtype == np.float64
    return b"D" if double else b"F", np.ascontiguousarray(values, "<f8" if double else "<f4")


def _spell(values: Array) -> bytes:
    # Nine digits give a float back exactly, so that text and binary pipes agree.
    return ((b"%.17g " if values.dtype == np.float64 else b"%.9g ") * len(values)) % tuple(values.tolist())


def encode_matrix(matrix: Array, binary: bool) -> bytes:
    kind, values = _storable(matrix)
    rows, columns = values.shape if values.size else (0, 0)
    if binary:
        return b"".join((struct.pack("<c2sbibi", kind, b"M ", 4, rows, 4, columns), values.data if rows else b""))
    return b" [" + b"".join(b"\n  " + _spell(row) for row in values) + b"]\n" if rows else b" [ ]\n"


def encode_blocks(blocks: Iterable[Array], rows: int, columns: int, binary: bool) -> Iterator[bytes | memoryview]:
    """The pieces of a float matrix whose rows come a block at a time."""
    yield struct.pack("<3sbibi", b"FM ", 4, rows, 4, columns) if binary else b" ["
    for block in blocks:
        yield (
            np.ascontiguousarray(block, "<f4").reshape(-1).view("u1").data
            if binary
            else b"".join(b"\n  " + _spell(row) for row in block)
        )
    yield b"" if binary else b"]\n"


def encode_vector(vector: Array, binary: bool) -> bytes:
    kind, values = _storable(vector)
    if binary:
        return kind + b"V " + encode_integer(len(values), True) + values.tobytes()
    return b" [ " + _spell(values) + b"]\n"


def encode_compressed(matrix: Array, binary: bool) -> bytes:
    """CM, or CM2 for eight rows or fewer, as Kaldi's --compress=true chooses. Text is not compressed."""
    if not binary or not matrix.size:
        return encode_matrix(matrix, binary)
    if not np.isfinite(matrix).all():
        raise UtteranceError("NaN or infinite values cannot be compressed")
    rows, low = len(matrix), np.float32(matrix.min())
    span = np.float32(matrix.max()) - low or 1 + abs(low)
    header = struct.pack("<ffii", low, span, *matrix.shape)
    scaled = (matrix.astype(np.float64) - low) * (65535 / float(span))
    if rows <= 8:
        return b"CM2 " + header + np.rint(scaled).clip(0, 65535).astype("<u2").tobytes()
    knots = np.rint(np.sort(scaled, axis=0)[[0, rows // 4, 3 * (rows // 4), -1]].T)
    steps = np.arange(4)
    knots = np.minimum(np.maximum.accumulate(knots - steps, axis=1), 65532) + steps  # strictly rising
    codes = [np.interp(column, knot, (0, 64, 192, 255)) for column, knot in zip(scaled.T, knots, strict=True)]
    return b"CM " + header + knots.astype("<u2").tobytes() + np.rint(codes).astype("u1").tobytes()
