"""The lattice of an alignment: its words, with the other pronunciations and silences that came close."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._word_lattice import WordLattice
from .graphs import INNER, NUM_KINDS, UNTRANSCRIBED, WORD
from .paths import AlignedPath
from .search import Frames, TranscriptSearch


def lattice_of(
    search: TranscriptSearch, words: Sequence[str], path: AlignedPath, frames: Frames, beam: float
) -> WordLattice:
    """It has one path for each sequence of phones, as with Kaldi's --word-determinize=false.

    Its words are those that `path` found. Speech that the transcript lacks is the unknown word, if there is one.
    """
    found = ["" if one.kind == UNTRANSCRIBED else words[one.position] for one in path.stretches]
    fillers = np.array([one.kind != WORD for one in path.stretches], bool)
    graph = search.compiler.for_lattice(found, fillers)
    lattice = search.lattice(graph, frames, path, beam)

    _, numbers, unknown = search.lexicon.spelling(found)
    unknown_word = search.lexicon.unknown_word or ""
    known = [number and not filler for number, filler in zip(numbers, fillers, strict=True)]
    numbers = [number if is_known else unknown for number, is_known in zip(numbers, known, strict=True)]
    symbols = {
        number: word if is_known else unknown_word for number, word, is_known in zip(numbers, found, known, strict=True)
    }
    positions, kinds = np.divmod(lattice.arcs[:, 2] // search.compiler.label_stride, NUM_KINDS)
    arcs = lattice.arcs.copy()
    arcs[:, 2] = np.where(kinds > INNER, np.append(numbers, 0)[positions], 0)
    return replace(lattice, arcs=arcs, symbols=symbols)
