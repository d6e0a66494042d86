"""Giving words back the faint beginnings and ends that noise hides.

There silence fits no better than the word does, but it costs less to stay in, so the best path gives those frames to
the pause. On libri's noisy dev set that ends a word 20 ms early, and begins one 10 ms late.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...models.transitions import TransitionModel
from .graphs import WORD
from .paths import AlignedPath
from .search import Frames


@dataclass(frozen=True)
class EdgeTuning:
    """Tuned on libri's dev sets: in noise, with and without a denoiser, and in rooms."""

    loss: float = 10.0  # nats that an edge may cost, where the noise has its full weight
    after: int = 4  # the most frames that are added to a word before a pause,
    before: int = 2  # and to one after a pause


def _affordable(frames: Frames, path_pdfs: Array, edges: Array, steps: Array, loss: float) -> Array:
    """For each edge frame, how many of the `steps` from it its own pdf can take over."""
    places = np.clip(edges[:, None] + steps, 0, len(path_pdfs) - 1)
    own, other = frames.at(places, np.stack([path_pdfs[places], np.broadcast_to(path_pdfs[edges, None], places.shape)]))
    return np.cumprod(np.cumsum(own - other, axis=1) <= loss, axis=1).sum(axis=1)


def with_hidden_edges(
    path: AlignedPath, frames: Frames, transitions: TransitionModel, noise_weight: float, tuning: EdgeTuning
) -> AlignedPath:
    """A word's first or last state is lengthened, and the pause loses as many of its self-loops."""
    stretches = path.stretches.copy()
    if not (stretches and noise_weight):
        return path
    alignment = path.alignment.copy()
    kinds, _, firsts, ends = np.array(stretches).T
    pdfs = transitions.pdf_of[alignment]
    loss = noise_weight * tuning.loss

    def gains(edges: Array, steps: Array) -> list[int]:
        can_stay = transitions.is_self_loop[transitions.self_loop_of[alignment[edges]]]
        return np.where((kinds == WORD) & can_stay, _affordable(frames, pdfs, edges, steps, loss), 0).tolist()

    later = [
        0,
        *gains(ends - 1, np.arange(1, tuning.after + 1)),
    ]  # by the pause, before each stretch and after the last
    earlier = [*gains(firsts, -np.arange(1, tuning.before + 1)), 0]
    pauses = zip([0, *ends.tolist()], [*firsts.tolist(), len(alignment)], strict=True)
    for index, (first, end) in enumerate(pauses):
        if first == end:
            continue
        pause = path.alignment[first:end]
        loops = np.flatnonzero(transitions.is_self_loop[pause])
        after = min(later[index], len(loops))
        before = min(earlier[index], len(loops) - after)
        alignment[first + after : end - before] = np.delete(pause, np.delete(loops, slice(after, len(loops) - before)))
        if after:
            alignment[first : first + after] = transitions.self_loop_of[path.alignment[first - 1]]
            stretches[index - 1] = stretches[index - 1]._replace(end=first + after)
        if before:
            alignment[end - before] = path.alignment[end]
            alignment[end - before + 1 : end + 1] = transitions.self_loop_of[path.alignment[end]]
            stretches[index] = stretches[index]._replace(first=end - before)
    return replace(path, alignment=alignment, stretches=stretches)
