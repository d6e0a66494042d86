"""Who speaks when. Talkers are compared after the noise is taken off.

A phrase is described by how far its frames lie from each Gaussian of clean speech, once that Gaussian has been moved
into the phrase's own noise. A Gaussian that the noise covers says nothing of the talker, and counts for little. Phrases
are divided top down into small clusters, which are then merged for as long as their offsets agree.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._host import steadiest_path
from ...arrays import Array
from ...models.gmm import Gmm
from ..noise.distortion import Distortion, Environment


@dataclass(frozen=True)
class TalkerTuning:
    """Chosen on long recordings of LibriSpeech's dev and training talkers, in the dev noises."""

    relevance: float = 3.0  # frames of trust that a Gaussian has the recording's mean offset
    cluster_frames: float = 700.0  # of speech above the noise, down to which clusters are divided
    chance: float = 2.5  # frames that make one independent observation
    same_talker: float = 0.12  # mean square difference of offsets, in variances, up to which clusters are merged
    switch_cost: float = 12.0  # nats, for a change of talker between two phrases
    rounds: int = 3  # of merging clusters and assigning the phrases anew
    window_phrases: int = 400  # that are clustered together; the clusters of all windows are then merged


@dataclass(frozen=True, eq=False)
class Voices:
    """Statistics that add up, with a row for each phrase or cluster."""

    counts: Array  # rows x Gaussians: frames, each weighted by how far its Gaussian stands out of the noise
    sums: Array  # rows x Gaussians x cepstra: of those frames' offsets, in standard deviations

    @classmethod
    def of_phrase(cls, distortion: Distortion, gmm: Gmm, environment: Environment, features: Array) -> Voices:
        """One row. The offsets include the shape of the channel, and leave out the level."""
        config = distortion.basis.config
        shape = np.delete(np.arange(config.num_ceps), config.level_index)
        counts = np.zeros(gmm.num_gaussians, np.float32)
        sums = np.zeros((gmm.num_gaussians, len(shape)), np.float32)
        if len(features) and len(shape):
            ids, occupancy, means, _ = distortion.expect(gmm, environment, features, None).moments()
            slopes = distortion.jacobians(gmm, environment)[ids][:, shape, shape].mean(axis=1)
            offsets = (means - distortion.adapt(gmm, environment).means[ids])[:, shape] + environment.channel_mean[
                shape
            ]
            counts[ids] = occupancy * slopes.clip(0, 1)
            sums[ids] = counts[ids, None] * offsets / np.sqrt(gmm.variances[ids][:, shape])
        return cls(counts[None], sums[None])

    @classmethod
    def stacked(cls, parts: Sequence[Voices]) -> Voices:
        return cls(np.concatenate([part.counts for part in parts]), np.concatenate([part.sums for part in parts]))

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, rows: Array | slice) -> Voices:
        return Voices(self.counts[rows], self.sums[rows])

    def pooled(self, labels: Array) -> Voices:
        """A row for each label, from 0 up."""
        members = (np.arange(labels.max() + 1)[:, None] == labels).astype(np.float32)
        return Voices(members @ self.counts, np.tensordot(members, self.sums, 1))

    def centred(self) -> Voices:
        mean = self.sums.sum(axis=0) / (self.counts.sum(axis=0)[:, None] + 1e-6)
        return Voices(self.counts, self.sums - self.counts[..., None] * mean)

    def means(self, relevance: float) -> Array:
        return np.asarray(self.sums / (self.counts[..., None] + relevance))


def _renumbered(labels: Array) -> Array:
    """From 0, in the order in which they first come."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def _divided(phrases: Voices, tuning: TalkerTuning) -> Array:
    """Labels of small clusters. Each division is across the direction in which the phrases differ most."""
    labels = np.zeros(len(phrases), int)
    waiting = [np.arange(len(phrases))]
    while waiting:
        rows = waiting.pop()
        labels[rows] = rows[0]
        if phrases.counts[rows].sum() <= tuning.cluster_frames:
            continue
        vectors = phrases[rows].centred().means(tuning.relevance).reshape(len(rows), -1)
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-6
        side = np.linalg.eigh(vectors @ vectors.T)[1][:, -1] > 0
        if side.any() and not side.all():
            waiting += [rows[side], rows[~side]]
    return _renumbered(labels)


def _assigned(phrases: Voices, labels: Array, tuning: TalkerTuning) -> Array:
    """The likeliest sequence of clusters. A phrase is left out of its own cluster, or it would never move."""
    clusters = phrases.pooled(labels)
    means = clusters.means(tuning.relevance)
    fits = np.tensordot(phrases.sums, means, ([1, 2], [1, 2])) - phrases.counts @ np.square(means).sum(axis=2).T / 2
    others = Voices(clusters.counts[labels] - phrases.counts, clusters.sums[labels] - phrases.sums)
    own = others.means(tuning.relevance)
    fits[np.arange(len(labels)), labels] = (own * (phrases.sums - phrases.counts[..., None] * own / 2)).sum(axis=(1, 2))
    return _renumbered(steadiest_path(fits, tuning.switch_cost)[0])


def _distances(clusters: Voices, row: int, tuning: TalkerTuning) -> Array:
    """From one cluster to each: the mean square difference of their offsets, less what chance would give."""
    counts = clusters.counts
    weights = counts * counts[row] / (counts + counts[row] + 1e-6)
    means = clusters.means(1e-6)
    squares = (weights * np.square(means - means[row]).mean(axis=2)).sum(axis=1)
    by_chance = (tuning.chance * weights / (weights + tuning.chance)).sum(axis=1)
    return np.asarray((squares - by_chance) / (weights.sum(axis=1) + 1e-6))


def _merged(clusters: Voices, limit: float, tuning: TalkerTuning) -> Array:
    """A label for each cluster, after merging the nearest two until none are within `limit`."""
    clusters = Voices(clusters.counts.copy(), clusters.sums.copy())
    labels = np.arange(len(clusters))
    distances = np.array([_distances(clusters, row, tuning) for row in labels])
    np.fill_diagonal(distances, np.inf)
    while distances.min() < limit:
        kept, gone = np.unravel_index(distances.argmin(), distances.shape)
        clusters.counts[kept] += clusters.counts[gone]
        clusters.sums[kept] += clusters.sums[gone]
        labels[labels == gone] = kept
        others = np.setdiff1d(labels, [kept])
        distances[[kept, gone]] = distances[:, [kept, gone]] = np.inf
        distances[kept, others] = distances[others, kept] = _distances(clusters, int(kept), tuning)[others]
    return _renumbered(labels)


def _clustered(phrases: Voices, tuning: TalkerTuning) -> Array:
    phrases = phrases.centred()
    labels = _divided(phrases, tuning)
    for done in range(1, tuning.rounds + 1):
        labels = _assigned(phrases, labels, tuning)
        labels = _merged(phrases.pooled(labels), tuning.same_talker * done / tuning.rounds, tuning)[labels]
    return _assigned(phrases, labels, tuning)


def find_talkers(phrases: Voices, tuning: TalkerTuning) -> Array:
    """The talker of each phrase, numbered from 0 in the order in which they first speak."""
    labels: list[Array] = []
    clusters: list[Voices] = []
    for rows in np.array_split(np.arange(len(phrases)), -(-len(phrases) // tuning.window_phrases)):
        own = _clustered(phrases[rows], tuning)
        labels.append(own + sum(map(len, clusters)))
        clusters.append(phrases[rows].pooled(own))
    return _renumbered(_merged(Voices.stacked(clusters), tuning.same_talker, tuning)[np.concatenate(labels)])
