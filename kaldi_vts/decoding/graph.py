"""Decoding graphs in OpenFst's binary forms. The header is read here, and the states and arcs in csrc/search."""

import contextlib
import os
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._host import DamagedGraph, Graph
from ..errors import FormatError
from ..io.reader import Reader
from ..io.streams import open_file

MAGIC = struct.pack("<i", 0x7EB2FDD6)
LOOK_AHEAD = (
    "a look-ahead graph (HCLr.fst and Gr.fst), which is composed only while decoding; "
    "make an HCLG.fst with utils/mkgraph.sh, or use enhance-feats before Kaldi's own decoder"
)
_SYMBOLS, _ALIGNED, _ALIGNMENT = (1, 2), 4, 16
_CONST_STATE_BYTES = 20
_VECTOR_STATE = struct.Struct("<fq")  # its final cost, and how many arcs follow
_ARC = np.dtype([("input", "<i4"), ("output", "<i4"), ("weight", "<f4"), ("target", "<i4")])


class _Layout(NamedTuple):
    constant: bool
    start: int
    num_states: int
    num_arcs: int
    states_at: int  # in bytes
    arcs_at: int


@dataclass
class GraphSummary:
    kind: str  # "const" or "vector"
    num_states: int
    num_arcs: int = 0
    max_input: int = 0
    max_output: int = 0


@contextlib.contextmanager
def damage_named(path: str) -> Iterator[None]:
    try:
        yield
    except DamagedGraph as error:
        raise FormatError(f"'{path}': the graph is damaged: {error}; run mkgraph.sh again") from None


def _string(reader: Reader) -> str:
    return reader.array("u1", struct.unpack("<i", reader.read(4))[0]).tobytes().decode(errors="replace")


def _read_layout(path: str) -> _Layout:
    with open_file(path) as file:
        reader = Reader(file, f"'{path}'")
        if reader.peek(4) != MAGIC or reader.from_pipe:
            reader.fail("this is not a binary OpenFst graph in a plain file; make it with utils/mkgraph.sh")
        reader.read(4)
        kind, arc_type = _string(reader), _string(reader)
        if "lookahead" in kind or kind == "ngram":
            reader.fail(f"this is part of {LOOK_AHEAD}")
        version, flags, _, start, num_states, num_arcs = struct.unpack("<iiQqqq", reader.read(40))
        usual = (kind, version) in (("const", 1), ("const", 2), ("vector", 2)) and arc_type == "standard"
        if not (usual and 0 <= start < num_states < 2**31):
            reader.fail(
                f"the graph is empty, damaged or of an unusual type ({kind[:20]!r}, {arc_type[:20]!r}); "
                "run mkgraph.sh again, or fstconvert --fst_type=const"
            )
        for _ in (flag for flag in _SYMBOLS if flags & flag):
            reader.read(4)
            _string(reader)
            for _ in range(struct.unpack("<qq", reader.read(16))[1]):
                _string(reader)
                reader.read(8)
        states_at = file.tell() - reader.buffered
    unit = _ALIGNMENT if kind == "const" and (version == 1 or flags & _ALIGNED) else 1
    states_at += -states_at % unit
    arcs_at = states_at + num_states * _CONST_STATE_BYTES
    return _Layout(kind == "const", start, num_states, num_arcs, states_at, arcs_at + -arcs_at % unit)


def read_graph(path: str, pdf_of: Sequence[int] = ()) -> tuple[str, Graph]:
    """The file's kind, and its graph. `pdf_of` is indexed by transition-id."""
    layout = _read_layout(path)
    with damage_named(path):
        return "const" if layout.constant else "vector", Graph(os.fsencode(path), *layout, list(pdf_of))


def _read_words(path: str) -> list[int]:
    """The word numbers on the arcs of a graph that `read_graph` has accepted."""
    layout = _read_layout(path)
    with open_file(path) as file:
        if layout.constant:
            file.seek(layout.arcs_at)
            arcs: bytes | bytearray = file.read(layout.num_arcs * _ARC.itemsize)
        else:
            file.seek(layout.states_at)
            arcs = bytearray()
            for _ in range(layout.num_states):
                _, count = _VECTOR_STATE.unpack(file.read(_VECTOR_STATE.size))
                arcs += file.read(count * _ARC.itemsize)
    words = np.frombuffer(arcs, _ARC)["output"]
    return np.unique(words[words > 0]).tolist()


def inspect_graph(path: str) -> GraphSummary:
    kind, graph = read_graph(path)
    return GraphSummary(kind, graph.num_states, graph.num_arcs, graph.max_input, graph.max_output)
