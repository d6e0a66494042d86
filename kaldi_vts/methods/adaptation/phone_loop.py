"""A loop of the model's phones, without their contexts. It labels frames without a graph or a search.

A mixture that judges each frame alone explains a new speaker by the wrong phones, and adapting its means then does
harm. The order and length of a phone's states rule out most of those errors.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._host import loop_posteriors
from ...arrays import Array, Floats
from ...io.objects import Posterior
from ...models.gmm import Gmm
from ...models.transitions import TransitionModel
from ..gmm.mixtures import cut_tree, merged
from .competing_paths import base_phones

_GAUSSIANS = 1024  # shared among the states by the square roots of their counts
_MIN_PHONES = 8  # fewer are not those of a language, or the tree has tied them together
_LEAVE, _SCALE = 0.25, 0.2  # for each frame: the chance of leaving a state, and the scale on log-likelihoods
_RANGE = 25.0  # scaled nats below a frame's best state that are told apart
_MIN_POSTERIOR = 0.05


@dataclass(frozen=True, eq=False)
class PhoneLoop:
    gmm: Gmm  # with a pdf for each state, phone after phone
    entries: Floats  # the chance of each phone at its first state, and 0 at the others

    @classmethod
    def of(cls, pooled: Gmm, offsets: Array, transitions: TransitionModel) -> PhoneLoop | None:
        """`pooled` has all the Gaussians of a model whose pdfs begin at `offsets`."""
        pdfs, ids = np.unique(transitions.pdf_of[1:], return_index=True)
        places = np.column_stack([base_phones(transitions)[pdfs], transitions.state_of[1:][ids]])
        names, states = np.unique(places, axis=0, return_inverse=True)
        begins = np.diff(names[:, 0], prepend=-1) > 0
        if begins.sum() < _MIN_PHONES:
            return None
        owners = np.full(len(offsets) - 1, -1)  # which stays for a pdf that no phone uses
        owners[pdfs] = states.ravel()
        owners = np.repeat(owners, np.diff(offsets))
        counts = np.bincount(owners + 1, pooled.weights)[1:] + 1e-12
        sizes, mixtures = np.ceil(_GAUSSIANS * np.sqrt(counts) / np.sqrt(counts).sum()).astype(int), []
        for state, size in enumerate(sizes):
            own = np.flatnonzero(owners == state)
            mixture = Gmm.single(pooled.weights[own] / counts[state], pooled.means[own], pooled.variances[own])
            mixtures.append(merged(mixture, cut_tree(mixture, size)[0]))
        return cls(Gmm.joined(mixtures), (counts * begins / counts[begins].sum()).astype(np.float32))

    def labels(self, likelihoods: Floats, step: int = 1) -> Posterior:
        """By forward-backward, for the log-likelihoods of every `step`-th frame."""
        lags = np.float32(step * _SCALE) * (likelihoods - likelihoods.max(axis=1, keepdims=True))
        posteriors = loop_posteriors(np.exp(np.maximum(lags, -_RANGE)), self.entries, step * _LEAVE)
        frames, states = np.nonzero(posteriors > _MIN_POSTERIOR)
        weights = posteriors[frames, states] / np.bincount(frames, posteriors[frames, states])[frames]
        return Posterior(len(lags), frames.astype(np.int32), states.astype(np.int32), weights.astype(np.float32))
