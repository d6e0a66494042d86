"""Who speaks when. Talkers are compared after the noise is taken off.

A phrase is described by how far its frames lie from each Gaussian of clean speech, once that Gaussian has been moved
into the phrase's own noise. A Gaussian that the noise covers says nothing of the talker, and counts for little. Phrases
are divided top down into small clusters, which are then merged for as long as their offsets agree.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...models.gmm import Gmm
from ..noise.distortion import Distortion, Environment

_TINY = 1e-6


@dataclass(frozen=True)
class TalkerTuning:
    """Chosen on long recordings of LibriSpeech's dev and training talkers, in the dev noises."""

    relevance: float = 3.0  # frames of trust that a Gaussian has the recording's mean offset
    cluster_frames: float = 700.0  # of speech above the noise, down to which clusters are divided
    chance: float = 3.0  # times the variance of a cluster's mean, which the choice of its words and phrases can explain
    least_count: float = 0.3  # frames from which a Gaussian is compared
    same_talker: float = 0.12  # mean square difference of offsets, in variances, up to which clusters are merged
    across_noises: float = 0.25  # the same, for clusters that are never in one noise
    switch_in_pause: float = 8.0  # nats, for a change of talker in a clear pause
    switch_in_speech: float = 100.0  # and in loud speech
    many_talkers: int = 5  # in a window; with more, copies of phrases are looked for
    same_sounds: float = 0.65  # correlation of two phrases' counts, above which one may be the other played again
    same_offsets: float = 0.45  # and of their offsets
    least_copies: float = 0.15  # share of a window; fewer phrases than this can be alike by chance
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
        return Voices(_totals(self.counts, labels), _totals(self.sums, labels))

    def centred(self) -> Voices:
        mean = self.sums.sum(axis=0) / (self.counts.sum(axis=0)[:, None] + _TINY)
        return Voices(self.counts, self.sums - self.counts[..., None] * mean)

    def means(self, relevance: float) -> Array:
        return np.asarray(self.sums / (self.counts[..., None] + relevance))


def _totals(values: Array, labels: Array) -> Array:
    """The sum of the rows that have each label. Every label from 0 up to the highest has some."""
    return np.array([values[labels == label].sum(axis=0, dtype=np.float64) for label in range(labels.max() + 1)])


def _renumbered(labels: Array) -> Array:
    """From 0, in the order in which they first come."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def _unit_rows(rows: Array) -> Array:
    vectors = rows.reshape(len(rows), -1)
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + _TINY))


def _originals(phrases: Voices, tuning: TalkerTuning) -> Array:
    """For each phrase, the first one with the same audio: itself, unless the recording repeats itself.

    Copies agree with each other better than any two phrases of a talker do, so each set would pass for a talker.
    """
    shares = _unit_rows(np.sqrt(phrases.counts))
    sounds = _unit_rows(shares - shares.mean(axis=0))
    offsets = _unit_rows(phrases.centred().means(tuning.relevance))
    likeness = np.tril(offsets @ offsets.T * (sounds @ sounds.T > tuning.same_sounds), -1)
    originals = np.arange(len(phrases))
    copies = np.flatnonzero(likeness.max(axis=1) > tuning.same_offsets)
    for row in copies if len(copies) >= tuning.least_copies * len(phrases) else ():
        originals[row] = originals[likeness[row].argmax()]
    return originals


def _divided(phrases: Voices, tuning: TalkerTuning) -> Array:
    """Labels of small clusters. Each division is across the direction in which the phrases differ most."""
    labels = np.zeros(len(phrases), int)
    waiting = [np.arange(len(phrases))]
    while waiting:
        rows = waiting.pop()
        labels[rows] = rows[0]
        if phrases.counts[rows].sum() <= tuning.cluster_frames:
            continue
        vectors = _unit_rows(phrases[rows].centred().means(tuning.relevance))
        side = np.linalg.eigh(vectors @ vectors.T)[1][:, -1] > 0
        if side.any() and not side.all():
            waiting += [rows[side], rows[~side]]
    return _renumbered(labels)


def _likeliest_path(fits: Array, costs: Array) -> Array:
    """Viterbi's. `fits` is steps x states, and `costs` has that of changing state before each step."""
    scores = np.zeros(fits.shape[1])
    before = np.zeros(fits.shape, int)
    for step, (fit, cost) in enumerate(zip(fits, costs, strict=True)):
        changed = scores.max() - cost
        before[step] = np.where(scores < changed, scores.argmax(), np.arange(len(scores)))
        scores = np.maximum(scores, changed) + fit
    path = np.full(len(fits), scores.argmax())
    for step in range(len(fits) - 1, 0, -1):
        path[step - 1] = before[step, path[step]]
    return path


def _assigned(phrases: Voices, labels: Array, costs: Array, tuning: TalkerTuning) -> Array:
    """The likeliest sequence of clusters. A phrase is left out of its own cluster, or it would never move."""
    clusters = phrases.pooled(labels)
    means = clusters.means(tuning.relevance)
    fits = np.tensordot(phrases.sums, means, ([1, 2], [1, 2])) - phrases.counts @ np.square(means).sum(axis=2).T / 2
    others = Voices(clusters.counts[labels] - phrases.counts, clusters.sums[labels] - phrases.sums)
    own = others.means(tuning.relevance)
    fits[np.arange(len(labels)), labels] = (own * (phrases.sums - phrases.counts[..., None] * own / 2)).sum(axis=(1, 2))
    return _renumbered(_likeliest_path(fits, costs))


class _Clusters:
    """The statistics that compare clusters. Each is clusters x Gaussians, but `sums` has the cepstra too."""

    def __init__(self, phrases: Voices, labels: Array, noises: Array, tuning: TalkerTuning) -> None:
        self._tuning = tuning
        self.counts = _totals(phrases.counts, labels)
        self.sums = _totals(phrases.sums, labels)
        self.squared_counts = _totals(np.square(phrases.counts), labels)
        self.squared_sums = _totals(np.square(phrases.sums).mean(axis=2), labels)
        self.in_noise = np.zeros((len(self.counts), noises.max() + 1))  # clusters x noises: how many phrases
        np.add.at(self.in_noise, (labels, noises), 1)

    def merge(self, kept: int, gone: int) -> None:
        for totals in (self.counts, self.sums, self.squared_counts, self.squared_sums, self.in_noise):
            totals[kept] += totals[gone]

    def distances(self, row: int, others: Array) -> Array:
        """The mean square difference of offsets less what chance would give, as a share of the limit for merging.

        Chance is measured by how a cluster's own phrases differ, since frames are far from independent.
        """
        tuning = self._tuning
        rows = np.append(row, others)
        counts = self.counts[rows] + _TINY
        means = self.sums[rows] / counts[..., None]
        pairs = np.maximum(np.square(self.counts[rows]) - self.squared_counts[rows], 0)  # of frames in two phrases
        spreads = self.squared_sums[rows] - self.squared_counts[rows] * np.square(means).mean(axis=2)
        variances = spreads / (pairs + _TINY)  # of the means
        usable = pairs / counts
        weights = usable[0] * usable[1:] / (usable[0] + usable[1:] + _TINY)
        weights[weights < tuning.least_count] = 0
        excess = np.square(means[1:] - means[0]).mean(axis=2) - tuning.chance * (variances[1:] + variances[0])
        shares = self.in_noise[rows] / self.in_noise[rows].sum(axis=1, keepdims=True)
        together = np.minimum(shares[0], shares[1:]).sum(axis=1)
        limits = np.interp(together, (0, 0.5), (tuning.across_noises, tuning.same_talker))
        return np.asarray((weights * excess).sum(axis=1) / (weights.sum(axis=1) + _TINY) / limits)


def _merged(phrases: Voices, labels: Array, noises: Array, share: float, tuning: TalkerTuning) -> Array:
    """The labels after merging the nearest two clusters, until none are within that `share` of their limit."""
    clusters = _Clusters(phrases, labels, noises, tuning)
    names = np.arange(labels.max() + 1)
    distances = np.array([clusters.distances(row, names) for row in names])
    np.fill_diagonal(distances, np.inf)
    while distances.min() < share:
        kept, gone = map(int, np.unravel_index(distances.argmin(), distances.shape))
        clusters.merge(kept, gone)
        names[names == gone] = kept
        others = np.setdiff1d(names, [kept])
        distances[gone] = distances[:, gone] = np.inf
        distances[kept, others] = distances[others, kept] = clusters.distances(kept, others)
    return _renumbered(names[labels])


def _clustered(phrases: Voices, costs: Array, tuning: TalkerTuning) -> Array:
    """All are taken to be in one noise, which errs on the side of too many clusters."""
    phrases = phrases.centred()
    labels = _divided(phrases, tuning)
    for done in range(1, tuning.rounds + 1):
        labels = _assigned(phrases, labels, costs, tuning)
        labels = _merged(phrases, labels, np.zeros_like(labels), done / tuning.rounds, tuning)
    return _assigned(phrases, labels, costs, tuning)


def find_talkers(phrases: Voices, noises: Array, loudness: Array, tuning: TalkerTuning) -> Array:
    """The talker of each phrase, numbered from 0 in the order in which they first speak.

    `noises` has the number of each phrase's noise. `loudness` is that of its start, from 0 in a pause to 1 in speech.
    """
    costs = np.interp(np.square(loudness), (0, 1), (tuning.switch_in_pause, tuning.switch_in_speech))
    labels = np.zeros(len(phrases), int)
    count = 0
    for rows in np.array_split(np.arange(len(phrases)), -(-len(phrases) // tuning.window_phrases)):
        own = _clustered(phrases[rows], costs[rows], tuning)
        if own.max() >= tuning.many_talkers:
            kept, places = np.unique(rows[_originals(phrases[rows], tuning)], return_inverse=True)
            own = _clustered(phrases[kept], costs[kept], tuning)[places] if len(kept) < len(rows) else own
        labels[rows] = count + own
        count = labels.max() + 1
    return _merged(phrases.centred(), labels, noises, 1, tuning)
