"""Checks an OpenFst file before the decoder, which trusts what it is given, opens it."""

from __future__ import annotations

import struct
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .reader import Reader
from .streams import open_file

MAGIC = struct.pack("<i", 0x7EB2FDD6)
_SYMBOLS, _ALIGNED = (1, 2), 4
_ARC = np.dtype([("input", "<i4"), ("output", "<i4"), ("weight", "<f4"), ("target", "<i4")])
_STATE = np.dtype([("final", "<f4"), ("first", "<u4"), ("arcs", "<u4"), ("epsilons", "<u4", 2)])
_BATCH = 1 << 20


@dataclass
class GraphSummary:
    kind: str  # "const" or "vector"
    num_states: int
    num_arcs: int = 0
    max_input: int = 0
    max_output: int = 0

    def include(self, reader: Reader, arcs: Array) -> None:
        if not len(arcs):
            return
        lowest = min(arcs[field].min() for field in ("input", "output", "target"))
        if lowest < 0 or arcs["target"].max() >= self.num_states or not (arcs["weight"] > -np.inf).all():
            reader.fail("the graph is damaged: an arc has an impossible label, weight or target; run mkgraph.sh again")
        self.num_arcs += len(arcs)
        self.max_input = max(self.max_input, int(arcs["input"].max()))
        self.max_output = max(self.max_output, int(arcs["output"].max()))


def _string(reader: Reader) -> str:
    return reader.array("u1", struct.unpack("<i", reader.read(4))[0]).tobytes().decode(errors="replace")


def inspect_graph(path: str) -> GraphSummary:
    with open_file(path) as file:
        reader = Reader(file, f"'{path}'")
        if reader.peek(4) != MAGIC:
            reader.fail("this is not a binary OpenFst graph; make it with utils/mkgraph.sh")
        reader.read(4)
        kind, arc_type = _string(reader), _string(reader)
        version, flags, _, start, num_states, num_arcs = struct.unpack("<iiQqqq", reader.read(40))
        usual = kind in ("const", "vector") and arc_type == "standard" and version == 2
        if not usual or flags & _ALIGNED or not 0 <= start < num_states:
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
        summary = GraphSummary(kind, num_states)
        if kind == "const":
            for first in range(0, num_states, _BATCH):
                states = reader.array(_STATE, min(_BATCH, num_states - first))
                if (states["first"].astype(np.int64) + states["arcs"] > num_arcs).any():
                    reader.fail("the graph is damaged: a state's arcs lie outside it; run mkgraph.sh again")
            for first in range(0, num_arcs, _BATCH):
                summary.include(reader, reader.array(_ARC, min(_BATCH, num_arcs - first)))
        else:
            for first in range(0, num_states, _BATCH):
                counts = (struct.unpack("<fq", reader.read(12))[1] for _ in range(min(_BATCH, num_states - first)))
                arcs = b"".join(reader.read(reader.checked_size(n, _ARC.itemsize) * _ARC.itemsize) for n in counts)
                summary.include(reader, np.frombuffer(arcs, _ARC))
        return summary
