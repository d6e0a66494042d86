"""Putting back the boundaries that noise and rooms move.

Noise hides the faint ends of words. There silence fits no better than the word does, but it costs less to stay in, so
the best path gives those frames to the pause. On libri's noisy dev set that ends a word 20 ms early, and begins one
10 ms late. A room makes each sound linger into the next, so on the dev set with rooms boundaries come 10 ms late.

All this is for --method=best, whose scores alone say how they were compensated. It does not suit jac.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...methods.gmm.scores import _Compensation
from ...models.transitions import TransitionModel
from .graphs import WORD
from .paths import AlignedPath
from .search import Frames


@dataclass(frozen=True)
class EdgeTuning:
    """Tuned on libri's dev sets: in noise, with and without a denoiser, and in rooms."""

    # The shares of the speech that a noise hides, between which its weight here rises from 0 to 1. The noise of a
    # training talker's own room hid 0.29, and those of the noisy dev set at least 0.44.
    faint_noise: float = 0.25
    full_noise: float = 0.45
    loss: float = 10.0  # nats that an edge may cost, where the noise has its full weight
    after: int = 4  # the most frames that are added to a word before a pause,
    before: int = 2  # and to one after a pause
    denoised_loss: float = 0.5  # the share of that loss after a denoiser, which uncovers some of the edges
    durations: float = 2.0  # in noise, the factor on the scale of self-loops, and the divisor of the acoustic scale
    least_weight: float = 0.5  # of a noise for that to apply, and of a room for its delay to be undone


def noise_weight(compensation: _Compensation) -> float:
    """From 0 to 1. Speech that needed a denoiser, or had a room, counts as noisy."""
    own = np.interp(compensation.noise, [EdgeTuning.faint_noise, EdgeTuning.full_noise], [0, 1])
    return max(float(own), compensation.room, compensation.denoiser)


def _affordable(frames: Frames, path_pdfs: Array, edges: Array, steps: Array, loss: float) -> Array:
    """For each edge frame, how many of the `steps` from it its own pdf can take over."""
    places = np.clip(edges[:, None] + steps, 0, len(path_pdfs) - 1)
    own, other = frames.at(places, np.stack([path_pdfs[places], np.broadcast_to(path_pdfs[edges, None], places.shape)]))
    return np.cumprod(np.cumsum(own - other, axis=1) <= loss, axis=1).sum(axis=1)


def _with_hidden_edges(
    path: AlignedPath, frames: Frames, transitions: TransitionModel, loss: float, tuning: EdgeTuning
) -> AlignedPath:
    """A word's first or last state is lengthened, and the pause loses as many of its self-loops."""
    stretches = path.stretches.copy()
    if not (stretches and loss):
        return path
    alignment = path.alignment.copy()
    kinds, _, firsts, ends = path.table.T
    pdfs = transitions.pdf_of[alignment]

    def gains(edges: Array, steps: Array) -> list[int]:
        can_stay = transitions.is_self_loop[transitions.self_loop_of[alignment[edges]]]
        return np.where((kinds == WORD) & can_stay, _affordable(frames, pdfs, edges, steps, loss), 0).tolist()

    # For the pause before each stretch, and the one after the last.
    later = [0, *gains(ends - 1, np.arange(1, tuning.after + 1))]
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


def _without_room_delay(path: AlignedPath, transitions: TransitionModel) -> AlignedPath:
    """Everything after the first self-loop comes a frame sooner, and the last state lasts a frame longer."""
    loops = np.flatnonzero(transitions.is_self_loop[path.alignment])
    last = transitions.self_loop_of[path.alignment[-1]]
    if not (len(loops) and transitions.is_self_loop[last]):
        return path

    def moved(frame: int) -> int:
        return frame - 1 if loops[0] < frame < len(path.alignment) else frame

    stretches = [one._replace(first=moved(one.first), end=moved(one.end)) for one in path.stretches]
    alignment = np.append(np.delete(path.alignment, loops[0]), last)
    return replace(path, alignment=alignment, fits=np.append(np.delete(path.fits, loops[0]), 0), stretches=stretches)


def with_true_edges(
    path: AlignedPath, frames: Frames, transitions: TransitionModel, compensation: _Compensation
) -> AlignedPath:
    """An utterance that was not compensated stays as it is, and so as Kaldi aligns it."""
    tuning = EdgeTuning()
    if compensation.room > tuning.least_weight:
        return _without_room_delay(path, transitions)
    loss = tuning.loss * noise_weight(compensation) * (1 - (1 - tuning.denoised_loss) * compensation.denoiser)
    return _with_hidden_edges(path, frames, transitions, loss, tuning)
