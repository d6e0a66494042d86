"""Environment clusters: Seltzer and Acero, "Factored adaptation", section IV."""

import numpy as np

from ...arrays import Array
from ...models.gmm import Gmm
from ..gmm.statistics import find_posteriors


def silence_frames(statics: Array, count: int, level_index: int | None = None) -> Array:
    """`count` frames from the start and then from the end; or, given the column of the level, the quietest."""
    if level_index is not None:
        return statics[np.argsort(statics[:, level_index], kind="stable")[:count]]
    return np.concatenate([statics[:count], statics[count:][-count:]])


def assign(environments: Gmm, silence: Array) -> int:
    """The Gaussian with the highest mean posterior."""
    _, gaussians, weights = find_posteriors(environments, silence, beam=20).entries()
    return int(np.bincount(gaussians, weights).argmax())
