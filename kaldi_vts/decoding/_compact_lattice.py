"""Word lattices in the binary and text forms of Kaldi's CompactLattice."""

import struct
from typing import NoReturn

import numpy as np

from ..io.objects import Codec
from ..io.reader import Reader
from ._word_lattice import WordLattice
from .graph import MAGIC

_VERSION = 2  # of OpenFst's vector files
_PROPERTIES = 0x3  # expanded and mutable; readers work out the others
_STATE_WORDS = 5  # of four bytes: two costs, the length of the string, and the number of arcs in two
_ARC_WORDS = 6  # two labels, two costs, the length of the string, and the target


def _header(num_states: int) -> bytes:
    names = b"".join(struct.pack("<i", len(name)) + name for name in (b"vector", b"compactlattice44"))
    return MAGIC + names + struct.pack("<iiQqqq", _VERSION, 0, _PROPERTIES, 0, num_states, 0)


def _binary(lattice: WordLattice) -> bytes:
    """Each state has its final weight, its number of arcs, and those arcs. A weight is two costs and a string."""
    sources, targets, words, lengths = lattice.arcs.T
    num_states = lattice.last_state
    final = targets == num_states
    ending, inner = sources[final], ~final
    final_lengths = np.zeros(num_states, np.int64)
    final_lengths[ending] = lengths[final]
    arc_counts = np.bincount(sources[inner], minlength=num_states)
    arc_words = np.where(final, 0, _ARC_WORDS + lengths)
    arcs_before = np.concatenate([[0], np.cumsum(arc_words)])  # in words, as are the three below
    states_before = np.concatenate([[0], np.cumsum(_STATE_WORDS + final_lengths)])
    state_starts = states_before[:-1] + arcs_before[np.searchsorted(sources, np.arange(num_states))]
    arc_starts = states_before[sources + 1] + arcs_before[:-1]

    out = np.zeros(states_before[-1] + arcs_before[-1], "<i4")
    costs = out.view("<f4")
    costs[state_starts] = costs[state_starts + 1] = np.inf
    out[state_starts + 3 + final_lengths] = arc_counts
    out[arc_starts[inner]] = out[arc_starts[inner] + 1] = words[inner]
    out[(arc_starts + 5 + lengths)[inner]] = targets[inner]
    weights = np.where(final, state_starts[sources], arc_starts + 2)
    costs[weights] = lattice.costs[:, 0]
    costs[weights + 1] = lattice.costs[:, 1]
    out[weights + 2] = lengths
    places = np.repeat(weights + 3 - lattice.offsets[:-1], lengths)
    places += np.arange(len(places))
    out[places] = lattice.transition_ids
    return _header(num_states) + out.tobytes()


def _text(lattice: WordLattice) -> bytes:
    lines = [""]
    strings = np.split(lattice.transition_ids, lattice.offsets[1:-1])
    for arc, (graph, acoustic), string in zip(lattice.arcs.tolist(), lattice.costs.tolist(), strings, strict=True):
        source, target, word, _ = arc
        weight = f"{graph:.9g},{acoustic:.9g},{'_'.join(map(str, string.tolist()))}"
        lines.append(f"{source}\t{weight}" if target == lattice.last_state else f"{source}\t{target}\t{word}\t{weight}")
    return "\n".join([*lines, "", ""]).encode()


def _refuse_to_read(reader: Reader) -> NoReturn:
    reader.fail("lattices are only written here; read them with Kaldi's lattice programs")


def _encode(lattice: WordLattice, binary: bool) -> bytes:
    return _binary(lattice) if binary else _text(lattice)


LATTICE: Codec[WordLattice] = Codec(_refuse_to_read, _encode, marked=False)
