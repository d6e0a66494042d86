"""Digital silence: the zeros that editors, voice detectors and muted calls leave. It is neither speech nor noise, so
it is cut out before compensation, and comes back as the model's own silence."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._host import column_extremes
from ...arrays import Array
from ...features.mfcc import compute_mfcc
from ...models.gmm import Gmm
from ..gmm._gaps import PAUSE_FRAMES as PAUSE_FRAMES
from ..gmm._gaps import Gaps as Gaps
from ..gmm._gaps import above_pause as above_pause
from .basis import Basis

MIN_RUN = 3  # frames; a single one may look like dither by chance
_SAMPLE_FRAMES = 64  # of dithered zeros, from which their mean and spread are taken


@dataclass(frozen=True)
class _SilenceTuning:
    """How these values were chosen is not on record."""

    above: float = 0.7  # nats over the dither's level, as for zeros that both an editor and Kaldi dithered
    below: float = 2.8  # nats under it, as for those that only the editor did
    max_distance: float = 4.0  # mean square from the dither's shape, in its deviations
    added_weight: float = 0.01  # of a Gaussian for the gaps
    border: int = 3  # frames beside a gap whose deltas it upsets
    quiet_share: float = 0.25  # of a GMM's weight, among which its silence is sought
    fill_pairs: int = 100  # pairs of frames before a filling repeats
    fill_stay: int = 5  # pairs between one Gaussian and the next
    step_per_delta: float = 6.0  # the variance of such pairs, over that of their deltas


_TUNING = _SilenceTuning()


def _widened(flags: Array, before: int, after: int) -> Array:
    return np.convolve(flags, np.ones(before + after + 1))[before : before + len(flags)] > 0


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
        milliseconds = config.frame_length + _SAMPLE_FRAMES * config.frame_shift
        zeros = np.zeros(int(milliseconds * config.sample_frequency / 1e3))
        samples = {d: compute_mfcc(zeros, dataclasses.replace(config, dither=d)) for d in {0.0, 1.0, config.dither}}
        means = np.array([frames.mean(axis=0) for frames in samples.values()])
        highest = float(means[:, config.level_index].max() + _TUNING.above * self._nat)
        return means, samples[1.0].std(axis=0) + 1e-3, highest

    def frames(self, statics: Array) -> Array:
        """Whether each frame, taken alone, looks like zeros."""
        means, deviations, highest = self._signatures
        column = self.config.level_index
        flags = statics[:, column] < highest
        if flags.any():
            differences = statics[flags][:, None, : means.shape[1]] - means
            rise = differences[..., column] / self._nat
            distance = np.square(differences[..., self._shape] / deviations[self._shape]).sum(axis=2)
            at_level = (rise > -_TUNING.below) & (rise < _TUNING.above)
            flags[flags] = (at_level & (distance <= _TUNING.max_distance * len(self._shape))).any(axis=1)
        return flags

    def find(self, statics: Array) -> Gaps | None:
        if column_extremes(statics, self.config.level_index, 1, 1)[0] >= self._signatures[2]:
            return None
        run = min(MIN_RUN, len(statics))
        starts = np.pad(np.convolve(self.frames(statics), np.ones(run), "valid") == run, (0, run - 1))
        if not starts.any():
            return None
        silent = _widened(starts, self.margin, run - 1 + self.margin)
        return Gaps(silent, statics[~silent, self.config.level_index])


def silence_frames(gmm: Gmm, basis: Basis) -> Array:
    """Static features of a pause, to be repeated, from the mixture's quiet and steady Gaussians.

    They wander among those and vary as real frames do, since some phone fits any one frame better than silence does,
    and over seconds its word would win. They come in equal pairs, by which a cepstral mean can leave them out.
    """
    dim = basis.dim
    order = np.argsort(gmm.means[:, basis.config.level_index], kind="stable")
    quiet = order[np.cumsum(gmm.weights[order]) - gmm.weights[order] < _TUNING.quiet_share]
    means, variances = gmm.means[quiet], gmm.variances[quiet]
    shares = np.log(gmm.weights[quiet] + 1e-30) - (np.square(means[:, dim:]) / variances[:, dim:]).sum(axis=1) / 2
    shares = np.exp(shares - shares.max())
    shares /= shares.sum()
    places = np.arange(_TUNING.fill_pairs) / _TUNING.fill_stay
    draws = (0.3 + 0.618 * np.arange(places[-1] + 1)) % 1  # steps of the golden ratio spread evenly
    stops = means[np.searchsorted(np.cumsum(shares)[:-1], draws), :dim]
    path = np.column_stack([np.interp(places, range(len(stops)), column, period=len(stops)) for column in stops.T])
    steps = _TUNING.step_per_delta * variances[:, dim : 2 * dim] if gmm.dim > dim else np.inf
    spread = np.sqrt(shares @ np.minimum(variances[:, :dim], steps))
    return np.repeat(path + spread * np.random.default_rng(0).normal(size=path.shape), 2, axis=0)


def with_silence_gaussians(gmm: Gmm, pdfs: Array, features: Array, gaps: Gaps) -> Gmm:
    """For a decoder that will see the gaps: `pdfs` gain a Gaussian for their insides, and one for their borders."""
    border = _TUNING.border
    borders = _widened(gaps.silent, border, border) & _widened(~gaps.silent, 2 * border, 2 * border)
    parts = [features[rows] for rows in (gaps.silent & ~borders, borders) if rows.any()]
    at = np.repeat(gmm.offsets[pdfs + 1], len(parts))
    weights = gmm.weights.copy()
    weights[np.isin(gmm.pdf_of_gaussian, pdfs)] *= 1 - _TUNING.added_weight * len(parts)
    means = [part.mean(axis=0) for part in parts] * len(pdfs)
    variances = [np.maximum(part.var(axis=0), gmm.variances.min(axis=0)) for part in parts] * len(pdfs)
    return Gmm(
        np.insert(weights, at, _TUNING.added_weight),
        np.insert(gmm.means, at, means, axis=0),
        np.insert(gmm.variances, at, variances, axis=0),
        (gmm.offsets + np.searchsorted(at, gmm.offsets, "right")).astype(np.int32),
    )
