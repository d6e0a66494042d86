"""Graphs as arrays, and as the entries of an archive such as fsts.JOB.gz."""

import struct
from typing import NamedTuple

import numpy as np

from ..._host import Graph, arcs_of_graph, graph_of_arcs
from ...arrays import Array, Floats
from ...io.objects import Codec
from ...io.reader import Reader
from ..graph import _ARC, _VECTOR_STATE, MAGIC

ARC = np.dtype([("source", "<i4"), *_ARC.descr])

_KIND = MAGIC + b"\6\0\0\0vector\10\0\0\0standard"
_HEADER = struct.Struct("<iiQqqq")  # version, flags, properties, start, states, arcs
_VERSION = 2
_EXPANDED_AND_MUTABLE = 3  # OpenFst's properties of any vector FST


class Fst(NamedTuple):
    start: int
    final_costs: Floats  # of each state; infinite unless it is final
    arcs: Array  # of ARC

    @classmethod
    def of(cls, graph: Graph) -> "Fst":
        start, final_costs, arcs = arcs_of_graph(graph)
        return cls(start, final_costs, np.frombuffer(arcs, ARC))

    def graph(self, pdf_of: Array | None = None) -> Graph:
        """`pdf_of` is indexed by input label."""
        return graph_of_arcs(*self, np.empty(0, np.int32) if pdf_of is None else pdf_of)


def _read_fst(reader: Reader) -> Fst:
    if reader.peek(len(_KIND)) != _KIND:
        reader.fail("this is not a graph in binary form; give an archive that compile-train-graphs wrote with ark:")
    reader.read(len(_KIND))
    version, flags, _, start, num_states, _ = _HEADER.unpack(reader.read(_HEADER.size))
    if version != _VERSION or flags:
        reader.fail("the graph is damaged or of an unusual type; run compile-train-graphs again")
    final_costs, counts, parts = [], [], []
    for _ in range(reader.checked_size(num_states, _VECTOR_STATE.size)):
        final_cost, count = _VECTOR_STATE.unpack(reader.read(_VECTOR_STATE.size))
        final_costs.append(final_cost)
        counts.append(count)
        parts.append(reader.read(reader.checked_size(count, _ARC.itemsize) * _ARC.itemsize))
    stored = np.frombuffer(b"".join(parts), _ARC)
    arcs = np.empty(len(stored), ARC)
    arcs["source"] = np.repeat(np.arange(num_states), np.array(counts, int))
    arcs[list(_ARC.names or ())] = stored
    return Fst(start if 0 <= start < num_states else -1, np.array(final_costs, np.float32), arcs)


def _encode_fst(fst: Fst, binary: bool) -> bytes:
    """Always in binary form. Each state takes three words of 32 bits, and is followed by four for each arc."""
    arcs = fst.arcs[np.argsort(fst.arcs["source"], kind="stable")]
    num_states = len(fst.final_costs)
    counts = np.bincount(arcs["source"], minlength=num_states)
    words = np.zeros(3 * num_states + 4 * len(arcs), "<i4")
    state_places = 3 * np.arange(num_states) + 4 * (np.cumsum(counts) - counts)
    words[state_places] = fst.final_costs.astype("<f4").view("<i4")
    words[state_places + 1] = counts
    arc_places = 3 * (arcs["source"] + 1) + 4 * np.arange(len(arcs))
    words[arc_places[:, None] + np.arange(4)] = arcs.view("<i4").reshape(-1, 5)[:, 1:]
    return _KIND + _HEADER.pack(_VERSION, 0, _EXPANDED_AND_MUTABLE, fst.start, num_states, 0) + words.tobytes()


FST: Codec[Fst] = Codec(_read_fst, _encode_fst, marked=False)
