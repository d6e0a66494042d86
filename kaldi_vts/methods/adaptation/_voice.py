"""The models of one voice, from the sums in its profile.

As in Seltzer and Acero, "Factored adaptation", the speaker's transforms are kept apart from the environment's. Here
the environment's part is VTS, so the speaker's part describes clean speech and holds in any noise.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, Floats, Ints
from ...features.pipeline import DeltaOptions, Pipeline, SpliceOptions, add_deltas, cmvn_stats, splice
from ...models._profile import SpeakerProfile
from ...models.gmm import Gmm
from ..noise.distortion import Distortion
from ..noise.extended import ExtendedModel
from ._extended_vts import Aligned, ExtendedVts
from ._fmllr import Fmllr
from .clean_mllr import back_projected, with_moved_means
from .cmllr import CmllrStatistics, TransformOptions, estimate_cmllr, identity
from .regression import Sums, solve_mllr


@dataclass(frozen=True)
class Tuning:
    """Chosen on the dev set of noisy LibriSpeech."""

    fmllr_frames: float = 300.0  # that hold the transform of the features to the identity
    mllr_frames: float = 1000.0  # the same for the transform of the means
    pdf_frames: float = 40.0  # that hold each pdf's own offset to zero


TUNING = Tuning()

_BLOCK = 10000  # frames that are spliced at a time


@dataclass(frozen=True, eq=False)
class Unadapted:
    """The recogniser that a voice is an adaptation of."""

    gmm: Gmm
    mixture: Gmm  # a few Gaussians that stand for all of `gmm`'s
    first_mixture: Gmm  # the same for features without a speaker's transform, as a SAT system's alignment model has
    pipeline: Pipeline  # from cepstra to the features of all three
    deltas: DeltaOptions  # of the cepstra that `distortion` takes
    distortion: Distortion
    shift: Array  # takes static features from the front end's scale to the model's

    @property
    def reach(self) -> int:
        """Frames on either side that the model's features, or the deltas, are made of."""
        context = self.pipeline.context
        return max(context.left_context, context.right_context, self.deltas.delta_order * self.deltas.delta_window)


def window_reach(profile: SpeakerProfile) -> int:
    """Frames on either side of the middle one, in the windows of its scatter."""
    return int((len(profile._scatter) - 1) // (profile._channel.shape[1] - 1) // 2)


def window_scatter(cepstra: Iterable[Array], reach: int) -> Floats:
    """The sum of w w', where w is a window of frames about each frame of each utterance, and then a 1."""
    total = np.zeros(())
    for statics in cepstra:
        for first in range(0, len(statics), _BLOCK):
            windows = splice(statics[first : first + _BLOCK], SpliceOptions(reach, reach))
            points = np.column_stack([windows, np.ones(len(windows))])
            total = total + points.T @ points
    return total.astype(np.float32)


def packed_rows(quadratic: Array) -> Floats:
    """The lower triangle of each of rows x size x size symmetric matrices."""
    rows, columns = np.tril_indices(quadratic.shape[1])
    return quadratic[:, rows, columns].astype(np.float32)


def _fmllr_statistics(profile: SpeakerProfile) -> CmllrStatistics:
    dim, size = profile._fmllr_linear.shape
    rows, columns = np.tril_indices(size)
    quadratic = np.zeros((dim, size, size))
    quadratic[:, rows, columns] = profile._fmllr_quadratic
    quadratic[:, columns, rows] = profile._fmllr_quadratic
    return CmllrStatistics(weighted_frames(profile), profile._fmllr_linear.astype(np.float64), quadratic)


def _fmllr_prior(mixture: Gmm) -> CmllrStatistics:
    """The statistics of a few frames from the model itself, for which the identity is best."""
    precisions = TUNING.fmllr_frames * mixture.weights[:, None] / mixture.variances
    points = np.column_stack([mixture.means, np.ones(mixture.num_gaussians)])
    quadratic = np.einsum("gi,gj,gk->ijk", precisions, points, points, optimize=True)
    dims = np.arange(mixture.dim)
    quadratic[:, dims, dims] += precisions.T @ mixture.variances
    return CmllrStatistics(
        TUNING.fmllr_frames * mixture.weights.sum(), (precisions * mixture.means).T @ points, quadratic
    )


def weighted_frames(profile: SpeakerProfile) -> float:
    """Its frames, with silence weighted as it was in enrolment."""
    return float(profile._residuals[:, -1].sum(dtype=np.float64))


def residual_sums(model: ExtendedVts, utterances: Iterable[Aligned]) -> tuple[Ints, Floats]:
    """The Gaussians that have frames. For each, the sum of its frames less its noisy mean, and then its occupancy."""
    gmm = model.fmllr.gmm
    sums = np.zeros((gmm.num_gaussians, gmm.dim + 1))
    for environment, features, pdfs in utterances:
        ids, noisy, occupancy, frame_means = model.plain._gathered(environment, features, pdfs)
        sums[ids] += np.column_stack([occupancy[:, None] * (frame_means - noisy.means()), occupancy])
    rounded = sums.astype(np.float32)
    gaussians = np.flatnonzero(rounded[:, -1] > 0)
    return gaussians.astype(np.int32), rounded[gaussians]


def _typical_windows(profile: SpeakerProfile, reach: int) -> Array:
    """Windows x frames x cepstra: a few that have the mean and covariance of all the speaker's.

    Each has `reach` frames on either side, or more. Any linear regression on them is that on the speaker's own frames.
    """
    moments = profile._scatter.astype(np.float64) / profile._scatter[-1, -1]
    mean = moments[-1, :-1]
    variances, directions = np.linalg.eigh(moments[:-1, :-1] - np.outer(mean, mean))
    steps = (directions * np.sqrt(len(mean) * np.maximum(variances, 0))).T
    own_reach = window_reach(profile)
    windows = np.vstack([mean + steps, mean - steps]).reshape(2 * len(mean), 2 * own_reach + 1, -1)
    missing = max(reach - own_reach, 0)
    return np.pad(windows, ((0, 0), (missing, missing), (0, 0)), "edge").astype(np.float32)


def _adapted_means(gmm: Gmm, profile: SpeakerProfile) -> tuple[Gmm, Array]:
    """MLLR, and then MAP for an offset of each pdf. Also returns the transform."""
    occupancy = np.zeros((gmm.num_gaussians, 1))
    occupancy[profile._gaussians] = profile._residuals[:, -1:]
    sums = occupancy * gmm.means
    sums[profile._gaussians] += profile._residuals[:, :-1]
    statistics = Sums.of(gmm, occupancy[:, 0], sums, np.ones(gmm.num_gaussians, bool))
    transform = identity(gmm.dim)
    if (found := solve_mllr(statistics, "full", 1)) is not None:
        transform += statistics.count / (statistics.count + TUNING.mllr_frames) * (found - transform)
    means = with_moved_means(gmm, transform).means
    starts = gmm.offsets[:-1]
    offsets = np.add.reduceat(sums - occupancy * means, starts) / (
        np.add.reduceat(occupancy, starts) + TUNING.pdf_frames
    )
    return replace(gmm, means=means + offsets[gmm.pdf_of_gaussian]), transform


@dataclass(frozen=True, eq=False)
class Voice:
    """A recogniser under a profile. It holds nothing of any noise, so threads may share it."""

    extended: ExtendedVts  # of the recogniser's own features; `in_noise` readies it for use
    clean: Gmm  # the same Gaussians, of clean cepstra and deltas on the front end's scale
    mixture: Gmm  # a few Gaussians that stand for those
    anybody: Gmm  # the same without the adaptation, to tell whether some speech is in this voice
    channel: Array  # its mean in enrolment, on the front end's scale

    @classmethod
    def of(cls, base: Unadapted, profile: SpeakerProfile, fmllr_type: str, adapt_means: bool = True) -> Voice:
        """`fmllr_type` is the form of the transform of the features."""
        gmm = base.gmm
        mixture = base.mixture
        if adapt_means:
            gmm, transform = _adapted_means(gmm, profile)
            mixture = with_moved_means(mixture, transform)
        statistics = _fmllr_statistics(profile)
        statistics.add(_fmllr_prior(base.mixture))
        found = estimate_cmllr(statistics, TransformOptions(fmllr_type))
        fmllr = Fmllr(gmm, found.transform.astype(np.float32))

        windows = _typical_windows(profile, base.reach)
        width = windows.shape[1]
        middles = slice(width // 2, None, width)
        statics = np.concatenate(list(windows))
        cmvn = cmvn_stats(statics[middles])
        plain = base.pipeline(statics, cmvn)[middles]
        final = fmllr.transformed(plain)
        statics = (statics + base.shift).astype(np.float32)
        spliced = splice(statics, base.pipeline.context)[middles]
        cepstra = add_deltas(statics, base.deltas.delta_order, base.deltas.delta_window)[middles]

        projection = fmllr.transform[:, :-1] @ base.pipeline.projection(cmvn)
        model = ExtendedModel(base.distortion, gmm, projection, final, spliced, np.eye(spliced.shape[1]))
        unchanged = identity(gmm.dim).astype(np.float32)
        extended = ExtendedVts(base.pipeline, base.shift, cmvn, fmllr, model, model, unchanged)
        channel = profile._channel[0, :-1] / profile._channel[0, -1] - base.shift
        clean = back_projected(gmm, final, cepstra)
        anybody = back_projected(base.first_mixture, plain, cepstra)
        return cls(extended, clean, back_projected(mixture, final, cepstra), anybody, channel)

    def in_noise(self, correlation: Array) -> ExtendedVts:
        """For noises with that correlation over the spliced frames."""
        model = self.extended.plain._with_correlation(correlation)
        return replace(self.extended, plain=model, model=model)
