"""The last pass skips digital silence, and its path waits meanwhile in the state that it has reached."""

import dataclasses

import numpy as np

from ..arrays import Array, Floats, Ints
from ..models.system import System
from ..models.transitions import TransitionModel
from ._word_lattice import WordLattice

_NOT_SILENCE = -300.0  # log-likelihood of the other pdfs in digital silence, against 0
_EDGE_FRAMES = 5  # of digital silence at each end of an utterance, which are searched


def silent_frame(system: System) -> Floats:
    """The log-likelihood of each pdf in digital silence."""
    is_silence = np.isin(np.arange(system.gmm.num_pdfs), system.silence_pdfs)
    return np.where(is_silence, 0, _NOT_SILENCE).astype(np.float32)


def searched_frames(silent: Array) -> Array:
    searched = ~silent
    searched[:_EDGE_FRAMES] = True
    searched[-_EDGE_FRAMES:] = True
    return searched


def with_skipped_frames(alignment: Ints, searched: Array, transitions: TransitionModel) -> Ints:
    """An alignment of the `searched` frames, with a self-loop for each of the others."""
    # Self-loops follow the arc that leaves their state, or in a graph that is not reordered, precede it.
    before = np.cumsum(searched) - 1
    after = np.cumsum(searched) - searched
    whole = alignment[before if transitions.is_reordered(alignment) else after]
    whole[~searched] = transitions.self_loop_of[whole[~searched]]
    return whole


def lattice_with_skipped_frames(lattice: WordLattice, searched: Array, transitions: TransitionModel) -> WordLattice:
    """The same for every path of a lattice. The added frames cost nothing."""
    if searched.all():
        return lattice
    reordered = transitions.is_reordered(lattice.alignment(lattice.costed().best_paths(1)[0]))
    places = np.flatnonzero(searched)
    # How many frames each searched one stands for.
    spans = np.diff(places, append=len(searched)) if reordered else np.diff(places, prepend=-1)
    sources, _, _, lengths = lattice.arcs.T
    frames = np.repeat(lattice.frames[sources] - lattice.offsets[:-1], lengths) + np.arange(lattice.offsets[-1])
    counts = spans[frames]
    offsets = np.concatenate([[0], np.cumsum(counts)])
    transition_ids = np.repeat(transitions.self_loop_of[lattice.transition_ids], counts)
    transition_ids[offsets[:-1] if reordered else offsets[1:] - 1] = lattice.transition_ids
    arcs = lattice.arcs.copy()
    arcs[:, 3] = np.diff(offsets[lattice.offsets])
    return dataclasses.replace(lattice, arcs=arcs, transition_ids=transition_ids)
