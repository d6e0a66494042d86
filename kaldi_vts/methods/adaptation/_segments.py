"""The classification loss as published: Huang and Chien, "Aggregate a posteriori linear regression", eq. 14 to 17."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...io.objects import Posterior
from ...models.gmm import Gmm
from ..gmm.statistics import GmmStatistics, gather

_MIN_PULL = 1e-6  # on a frame; a pdf with less is left out of the statistics


@dataclass(frozen=True, eq=False)
class Segments:
    """A token is a run of frames aligned to one pdf. It is scored by the product of its frames' likelihoods, against
    the mean of that product over all the other pdfs.

    `utterances` are features and their pdfs; where a frame has several, the heaviest counts.
    """

    utterances: Sequence[tuple[Array, Posterior]]

    def loss_statistics(self, gmm: Gmm, slope: float) -> tuple[float, GmmStatistics]:
        """The total loss, and statistics whose log-likelihood has the opposite gradient."""
        statistics = GmmStatistics.zeros(gmm)
        losses = [_add(gmm, features, labels, slope, statistics) for features, labels in self.utterances]
        return sum(losses), statistics


def _add(gmm: Gmm, features: Array, labels: Posterior, slope: float, statistics: GmmStatistics) -> float:
    """Adds one utterance to `statistics`, and returns its loss."""
    from scipy.special import expit, logsumexp

    pdfs = labels.heaviest()
    begins = np.diff(pdfs, prepend=-1) != 0
    starts = np.flatnonzero(begins)
    token_of_frame = np.cumsum(begins) - 1
    weights = np.bincount(token_of_frame[labels.frames], labels.weights, len(starts)) / np.bincount(token_of_frame)

    scores = np.add.reduceat(gmm.log_likelihoods(features), starts, dtype=np.float64)  # tokens x pdfs
    own = np.arange(len(starts)), pdfs[starts]
    own_scores = scores[own]
    scores[own] = -np.inf
    competing = logsumexp(scores, axis=1)
    losses = expit(slope * (competing - np.log(gmm.num_pdfs - 1) - own_scores))

    pulls = -np.exp(scores - competing[:, None])
    pulls[own] = 1
    pulls *= (weights * slope * losses * (1 - losses))[:, None]
    for sign in (1, -1):
        frames, ids = np.nonzero((sign * pulls > _MIN_PULL)[token_of_frame])
        sizes = np.abs(pulls[token_of_frame[frames], ids]).astype(np.float32)
        entries = Posterior(len(features), frames.astype(np.int32), ids.astype(np.int32), sizes)
        if len(frames):
            statistics.add(gather(gmm, features, entries), sign)
    return float(weights @ losses)
