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


@dataclass(frozen=True)
class _LoopTuning:
    """On held-out talkers and the dev sets, adapting along this loop did better than against a single mixture."""

    num_gaussians: int = 1024  # shared among the states by the square roots of their counts
    min_phones: int = 8  # fewer are not those of a language, or the tree has tied them together
    leave_chance: float = 0.25  # of a state, at each frame
    acoustic_scale: float = 0.2  # on each frame's log-likelihoods
    beam: float = 25.0  # scaled nats below a frame's best state that are told apart
    min_posterior: float = 0.05  # of a state that labels a frame


_TUNING = _LoopTuning()


@dataclass(frozen=True, eq=False)
class PhoneLoop:
    gmm: Gmm  # with a pdf for each state, phone after phone
    entries: Floats  # the chance of each phone at its first state, and 0 at the others

    @classmethod
    def of(
        cls, pooled: Gmm, offsets: Array, transitions: TransitionModel, *, tuning: _LoopTuning = _TUNING
    ) -> PhoneLoop | None:
        """`pooled` has all the Gaussians of a model whose pdfs begin at `offsets`."""
        pdfs, ids = np.unique(transitions.pdf_of[1:], return_index=True)
        places = np.column_stack([base_phones(transitions)[pdfs], transitions.state_of[1:][ids]])
        names, states = np.unique(places, axis=0, return_inverse=True)
        begins = np.diff(names[:, 0], prepend=-1) > 0
        if begins.sum() < tuning.min_phones:
            return None
        owners = np.full(len(offsets) - 1, -1)  # which stays for a pdf that no phone uses
        owners[pdfs] = states.ravel()
        owners = np.repeat(owners, np.diff(offsets))
        counts = np.bincount(owners + 1, pooled.weights)[1:] + 1e-12
        sizes = np.ceil(tuning.num_gaussians * np.sqrt(counts) / np.sqrt(counts).sum()).astype(int)
        mixtures = []
        for state, size in enumerate(sizes):
            own = np.flatnonzero(owners == state)
            mixture = Gmm.single(pooled.weights[own] / counts[state], pooled.means[own], pooled.variances[own])
            mixtures.append(merged(mixture, cut_tree(mixture, size)[0]))
        return cls(Gmm.joined(mixtures), (counts * begins / counts[begins].sum()).astype(np.float32))

    def labels(self, likelihoods: Floats, step: int = 1) -> Posterior:
        """By forward-backward, for the log-likelihoods of every `step`-th frame."""
        lags = np.float32(step * _TUNING.acoustic_scale) * (likelihoods - likelihoods.max(axis=1, keepdims=True))
        posteriors = loop_posteriors(np.exp(np.maximum(lags, -_TUNING.beam)), self.entries, step * _TUNING.leave_chance)
        frames, states = np.nonzero(posteriors > _TUNING.min_posterior)
        weights = posteriors[frames, states] / np.bincount(frames, posteriors[frames, states])[frames]
        return Posterior(len(lags), frames.astype(np.int32), states.astype(np.int32), weights.astype(np.float32))
