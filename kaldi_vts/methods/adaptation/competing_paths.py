"""The classification loss against the recogniser's own errors.

A token is a phone of the transcript, and its competitor is whatever the best path has on those frames. Adaptation data
is soon recognised well, so the search is made to err: the right phone is handicapped by a margin on every frame.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Floats, Ints
from ...errors import UtteranceError
from ...io.objects import Posterior
from ...models.gmm import Gmm
from ...models.transitions import TransitionModel
from ..gmm.statistics import GmmStatistics, gather


def base_phones(transitions: TransitionModel) -> Array:
    """A number for each pdf. Phones that share a pdf, as the word positions of one phone do, share the number."""
    pdfs, phones = transitions.pdf_of[1:], transitions.phone_of[1:]
    lowest = np.arange(pdfs.max() + 1)  # of the pdfs that each is known to be linked to
    while True:
        of_phone = np.full(phones.max() + 1, len(lowest))
        np.minimum.at(of_phone, phones, lowest[pdfs])
        if (lowest[pdfs] == of_phone[phones]).all():
            return np.unique(lowest, return_inverse=True)[1]
        np.minimum.at(lowest, pdfs, of_phone[phones])


@dataclass(frozen=True, eq=False)
class CompetingPaths:
    """`utterances` are features and their pdfs; where a frame has several, the heaviest counts."""

    utterances: Sequence[tuple[Array, Posterior]]
    search: Callable[[Floats], Ints]  # from log-likelihoods to the pdfs of the best path
    phones: Array  # of each pdf
    margin: float

    def _add(self, gmm: Gmm, features: Array, labels: Posterior, slope: float, statistics: GmmStatistics) -> float:
        from scipy.special import expit

        own = labels.heaviest()
        frames = np.arange(len(features), dtype=np.int32)
        scores = gmm.log_likelihoods(features)
        scores -= (np.float32(self.margin) * (np.unique(self.phones)[:, None] == self.phones))[self.phones[own]]
        other = self.search(scores)
        weights = np.bincount(labels.frames, labels.weights, len(frames)) * (self.phones[other] != self.phones[own])
        tokens = np.cumsum(np.diff(self.phones[own], prepend=self.phones[own[0]]) != 0)
        sizes = np.bincount(tokens, weights)
        leads = np.bincount(tokens, weights * (scores[frames, other] - scores[frames, own])) / np.maximum(sizes, 1e-9)
        losses = expit(slope * leads)
        pulls = weights * (slope * losses * (1 - losses))[tokens]
        wrong = frames[weights > 0]
        if len(wrong):
            for pdfs, sign in (own, 1), (other, -1):
                entries = Posterior(len(frames), wrong, pdfs[wrong], pulls[wrong].astype(np.float32))
                statistics.add(gather(gmm, features, entries), sign)
        return float(sizes @ losses)

    def loss_statistics(self, gmm: Gmm, slope: float) -> tuple[float, GmmStatistics]:
        """Decodes with `gmm`. An utterance that cannot be decoded has no competitors."""
        loss, statistics = 0.0, GmmStatistics.zeros(gmm)
        for features, labels in self.utterances:
            with contextlib.suppress(UtteranceError):
                loss += self._add(gmm, features, labels, slope, statistics)
        return loss, statistics
