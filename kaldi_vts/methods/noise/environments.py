"""Environment clusters: Seltzer and Acero, "Factored adaptation", section IV."""

import numpy as np

from ...arrays import Array
from ...models.gmm import Gmm
from ..gmm.statistics import find_posteriors

_FRAME_REDUNDANCY = 3.0  # neighbouring frames are alike, so about this many carry the evidence of one
_FAR = "far-"  # begins the label of an utterance whose noise is unlike that of its nearest cluster


def silence_frames(statics: Array, count: int, level_index: int | None = None) -> Array:
    """`count` frames from the start and then from the end; or, given the column of the level, the quietest."""
    if level_index is not None:
        return statics[np.argsort(statics[:, level_index], kind="stable")[:count]]
    return np.concatenate([statics[:count], statics[count:][-count:]])


def assign(environments: Gmm, silence: Array) -> int:
    """The Gaussian with the highest mean posterior."""
    _, gaussians, weights = find_posteriors(environments, silence, beam=20).entries()
    return int(np.bincount(gaussians, weights).argmax())


def _with_relative_level(silence: Array, statics: Array, level_index: int) -> Array:
    """`silence` with one more column: its level less the utterance's mean level, which falls as the SNR rises.

    What a noise does to the features depends on the SNR, and the noise's own level does not show that.
    """
    return np.column_stack([silence, silence[:, level_index] - statics[:, level_index].mean()])


def _shape_distance(environments: Gmm, cluster: int, silence: Array, shape: Array) -> float:
    """How far the mean of `silence` lies from a cluster's, in the columns `shape`.

    It is the mean square, in the cluster's standard deviations, less what so few frames would give by chance.
    """
    squares = (silence.mean(axis=0) - environments.means[cluster]) ** 2 / environments.variances[cluster]
    return float(squares[shape].mean()) - _FRAME_REDUNDANCY / len(silence)
