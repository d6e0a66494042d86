"""Digital silence: the zeros that editors, voice detectors and muted calls leave. It is neither speech nor noise, so
it is cut out before compensation, and comes back as the model's own silence."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._host import column_extremes
from ...arrays import Array, Floats
from ...features.mfcc import compute_mfcc
from ...io.objects import Posterior
from ...models.gmm import Gmm
from .basis import Basis

MIN_RUN = 3  # frames; a single one may look like dither by chance
_ABOVE, _BELOW = 0.7, 2.8  # nats about the dither's level: zeros that an editor dithered, with and without Kaldi's
_MAX_DISTANCE = 4.0  # mean square from the dither's shape, in its deviations
_SAMPLE_FRAMES = 64
_ADDED_WEIGHT, _BORDER = 0.01, 3  # of a Gaussian for the gaps; frames beside them whose deltas they upset
_QUIET_SHARE = 0.25  # of a GMM's weight, among which its silence is sought
_FILL_PAIRS, _FILL_STAY = 100, 5  # pairs of frames before a filling repeats, and between one Gaussian and the next
_STEP_PER_DELTA = 6.0  # the variance of such pairs, over that of their deltas
_REACH = 200  # frames within which a pause is sought
PAUSE_FRAMES = 20  # over which its level is taken; the closure of a stop is shorter
_PAUSE = 0.12  # share of an utterance's range of level, under which one pause is as good as another
_COST_OF_MOVING = 0.001  # in that share, for each frame


def _widened(flags: Array, before: int, after: int) -> Array:
    return np.convolve(flags, np.ones(before + after + 1))[before : before + len(flags)] > 0


def above_pause(level: Array) -> Array:
    """For each place before, between and after the frames: how far the level around it is above that of a pause, as a
    share of its whole range."""
    around = np.convolve(np.pad(level, PAUSE_FRAMES // 2, "symmetric"), np.ones(PAUSE_FRAMES), "valid")
    low, high = np.percentile(around, [5, 90])
    return np.asarray(np.maximum((around - low) / (high - low + 1e-6) - _PAUSE, 0))


@dataclass(frozen=True, eq=False)
class Gaps:
    """`silent` marks the frames of digital silence, and `level` is the C0 or energy of the others."""

    silent: Array
    level: Array

    @property
    def total(self) -> bool:
        return not len(self.level)

    def cut(self, frames: Array) -> Array:
        """Of an utterance that is silent throughout, one frame stays."""
        return frames[:1] if self.total else frames[~self.silent]

    def cut_labels(self, labels: Posterior) -> Posterior:
        kept = self.cut(np.arange(len(self.silent)))
        entries = np.isin(labels.frames, kept)
        frames = np.searchsorted(kept, labels.frames[entries]).astype(np.int32)
        return Posterior(len(kept), frames, labels.ids[entries], labels.weights[entries])

    @cached_property
    def in_pauses(self) -> Array:
        """`silent`, with each gap that cuts into speech moved to the nearest pause, so that its word stays whole."""
        places = np.cumsum(~self.silent)[self.silent]  # how many other frames come before each silent one
        if not self.total:
            loudness = above_pause(self.level)
            loudness[[0, -1]] = 0
            gaps, lengths = np.unique(places, return_counts=True)
            for index, place in enumerate(gaps):
                near = np.arange(max(place - _REACH, 0), min(place + _REACH + 1, len(loudness)))
                gaps[index] = near[np.argmin(loudness[near] + _COST_OF_MOVING * np.abs(near - place))]
            places = np.sort(np.repeat(gaps, lengths))
        moved = np.zeros(len(self.silent), bool)
        moved[places + np.arange(len(places))] = True
        return moved

    def filled(self, frames: Array, silence: Array) -> Floats:
        """Undoes `cut`, with the frames `silence` repeated in the gaps."""
        whole = np.resize(silence.astype(np.float32), (len(self.silent), frames.shape[1]))
        whole[~self.in_pauses] = frames[: len(self.level)]
        return whole


class DigitalSilence:
    """Knows zeros by the features that they give: with the configured dither, with Kaldi's default, and with none."""

    def __init__(self, basis: Basis) -> None:
        self.config, self._nat = basis.config, basis.level_per_nat
        self._shape = np.argsort(basis.config.cepstral_orders())[1:13]
        # So many frames on each side have zeros in part of their window.
        self.margin = max(math.ceil(basis.config.frame_length / basis.config.frame_shift) - 1, 0)

    @cached_property
    def _signatures(self) -> tuple[Array, Array, float]:
        """The mean frame under each dither, the deviations of a dithered one, and the highest level of any."""
        config = dataclasses.replace(self.config, subtract_mean=False)
        zeros = np.zeros(
            int((config.frame_length + _SAMPLE_FRAMES * config.frame_shift) * config.sample_frequency / 1e3)
        )
        samples = {d: compute_mfcc(zeros, dataclasses.replace(config, dither=d)) for d in {0.0, 1.0, config.dither}}
        means = np.array([frames.mean(axis=0) for frames in samples.values()])
        return means, samples[1.0].std(axis=0) + 1e-3, float(means[:, config.level_index].max() + _ABOVE * self._nat)

    def frames(self, statics: Array) -> Array:
        """Whether each frame, taken alone, looks like zeros."""
        (means, deviations, highest), column = self._signatures, self.config.level_index
        flags = statics[:, column] < highest
        if flags.any():
            differences = statics[flags][:, None, : means.shape[1]] - means
            rise = differences[..., column] / self._nat
            distance = np.square(differences[..., self._shape] / deviations[self._shape]).sum(axis=2)
            flags[flags] = ((rise > -_BELOW) & (rise < _ABOVE) & (distance <= _MAX_DISTANCE * len(self._shape))).any(1)
        return flags

    def find(self, statics: Array) -> Gaps | None:
        if column_extremes(statics, self.config.level_index, 1, 1)[0] >= self._signatures[2]:
            return None
        flags, run = self.frames(statics), min(MIN_RUN, len(statics))
        starts = np.pad(np.convolve(flags, np.ones(run), "valid") == run, (0, run - 1))
        if not starts.any():
            return None
        silent = _widened(starts, self.margin, run - 1 + self.margin)
        return Gaps(silent, statics[~silent, self.config.level_index])


def silence_frames(gmm: Gmm, basis: Basis) -> Array:
    """Static features of a pause, to be repeated, from the mixture's quiet and steady Gaussians.

    They wander among those and vary as real frames do, since some phone fits any one frame better than silence does,
    and over seconds its word would win. They come in equal pairs, by which a cepstral mean can leave them out.
    """
    dim, order = basis.dim, np.argsort(gmm.means[:, basis.config.level_index], kind="stable")
    quiet = order[np.cumsum(gmm.weights[order]) - gmm.weights[order] < _QUIET_SHARE]
    means, variances = gmm.means[quiet], gmm.variances[quiet]
    shares = np.log(gmm.weights[quiet] + 1e-30) - (np.square(means[:, dim:]) / variances[:, dim:]).sum(axis=1) / 2
    shares = np.exp(shares - shares.max())
    shares /= shares.sum()
    places = np.arange(_FILL_PAIRS) / _FILL_STAY
    stops = means[np.searchsorted(np.cumsum(shares)[:-1], (0.3 + 0.618 * np.arange(places[-1] + 1)) % 1), :dim]
    path = np.column_stack([np.interp(places, range(len(stops)), column, period=len(stops)) for column in stops.T])
    steps = _STEP_PER_DELTA * variances[:, dim : 2 * dim] if gmm.dim > dim else np.inf
    spread = np.sqrt(shares @ np.minimum(variances[:, :dim], steps))
    return np.repeat(path + spread * np.random.default_rng(0).normal(size=path.shape), 2, axis=0)


def with_silence_gaussians(gmm: Gmm, pdfs: Array, features: Array, gaps: Gaps) -> Gmm:
    """For a decoder that will see the gaps: `pdfs` gain a Gaussian for their insides, and one for their borders."""
    borders = _widened(gaps.silent, _BORDER, _BORDER) & _widened(~gaps.silent, 2 * _BORDER, 2 * _BORDER)
    parts = [features[rows] for rows in (gaps.silent & ~borders, borders) if rows.any()]
    at, weights = np.repeat(gmm.offsets[pdfs + 1], len(parts)), gmm.weights.copy()
    weights[np.isin(gmm.pdf_of_gaussian, pdfs)] *= 1 - _ADDED_WEIGHT * len(parts)
    means = [part.mean(axis=0) for part in parts] * len(pdfs)
    variances = [np.maximum(part.var(axis=0), gmm.variances.min(axis=0)) for part in parts] * len(pdfs)
    return Gmm(
        np.insert(weights, at, _ADDED_WEIGHT),
        np.insert(gmm.means, at, means, axis=0),
        np.insert(gmm.variances, at, variances, axis=0),
        (gmm.offsets + np.searchsorted(at, gmm.offsets, "right")).astype(np.int32),
    )
