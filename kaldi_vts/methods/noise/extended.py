"""Extended VTS: a model whose features are a linear map of several frames of cepstra, as deltas, LDA and fMLLR are,
is compensated in those frames and mapped back."""

from __future__ import annotations

import copy
import functools
import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Floats, Ints
from ...io.objects import Posterior
from ...kernels import native
from ...models.gmm import Gmm
from ..gmm.statistics import POSTERIOR_BEAM, labels
from .distortion import Distortion, Environment
from .prediction import Moments

_KEPT_MAPS = 100  # of variances, for so many noises; about 20 MB
_KEPT_VALUES = 5 << 20  # of noisy means, and as many variances, since each noise serves five passes; about 40 MB


@dataclass(frozen=True)
class _ExtendedTuning:
    """How these values were chosen is not on record."""

    num_classes: int = 32  # of Gaussians with like spectra, which share their Jacobians
    rounds: int = 4  # of the k-means that finds them
    noise_spread: float = 1.3  # factor on the noise's variance, for what the first order and the classes leave out


_TUNING = _ExtendedTuning()


def _classes(points: Floats) -> Array:
    """Classes x points, with a 1 for each member."""
    centres = points[:: math.ceil(len(points) / _TUNING.num_classes)]
    for _ in range(_TUNING.rounds):
        nearest = np.argmax(points @ centres.T - (centres**2).sum(axis=1) / 2, axis=1)
        members = (np.unique(nearest)[:, None] == nearest).astype(np.float32)
        centres = members @ points / members.sum(axis=1, keepdims=True)
    return members


class ExtendedModel:
    """`features` are frames that `gmm` fits, and `spliced` the clean cepstra that `projection`, M, made them of.

    A regression R from the one to the other gives each Gaussian a mean and a covariance in the spliced frames.
    `correlation` is the noise's, over those.
    """

    def __init__(
        self, distortion: Distortion, gmm: Gmm, projection: Array, features: Array, spliced: Array, correlation: Array
    ) -> None:
        self._distortion, self.gmm, self._projection = distortion, gmm, projection.astype(np.float32)
        basis = distortion.basis
        line = Moments.of_frames(features, spliced).regression().T.astype(np.float32)
        self._back = line[:-1].T
        self._correlation = correlation.astype(np.float32)
        self._residual = np.atleast_2d(np.cov(spliced - features @ line[:-1], rowvar=False)).astype(np.float32)
        self._spliced = gmm.means.astype(np.float32) @ line[:-1] + line[-1]
        spread = self._back**2 @ gmm.variances.mean(axis=0) + self._residual.diagonal()
        self._spread = spread.reshape(-1, basis.dim).mean(axis=0)
        scales = np.linalg.norm(basis.to_channels, axis=0)  # that give the distances between spectra
        scales[basis.config.level_index] = np.sqrt(basis.num_channels) / basis.level_per_nat
        members = _classes(self._spliced * np.resize(scales, len(spread)).astype(np.float32))
        self._classes = members.argmax(axis=0)
        self._centres = (members @ self._spliced / members.sum(axis=1, keepdims=True)).reshape(-1, basis.dim)
        self._maps: dict[Environment, Floats] = {}
        self._room = _KEPT_VALUES
        self._kept: dict[Environment, native.Gaussians] = {}
        self._moves: tuple[Array, ...] = ()
        self._kernel = native.Extended(gmm.packed, self._spliced, self._spread, projection, self._classes)

    def with_means(self, transform: Array) -> ExtendedModel:
        """The model whose noisy means are an affine `transform` of this one's."""
        other = copy.copy(self)
        other._moves = *self._moves, transform
        return other

    def _with_correlation(self, correlation: Array) -> ExtendedModel:
        """The same model for noises with another correlation. It keeps nothing of this one's noises."""
        other = copy.copy(self)
        other._correlation = correlation.astype(np.float32)
        other._maps = {}
        other._kept = {}
        return other

    def _variance_maps(self, environment: Environment) -> Floats:
        """diag(B (R variance R' + residual) B' + (M - B) noise (M - B)'), with B = M diag(G ... G)."""
        dim, size = self._projection.shape
        count, cepstra = self._centres.shape
        streams = len(environment.noise_variance)
        means = np.pad(self._centres, ((0, 0), (0, (streams - 1) * cepstra)))
        centres = Gmm.single(np.ones(count), means, np.tile(self._spread, (count, streams)))
        jacobians = self._distortion.jacobians(centres, environment).reshape(-1, size // cepstra, cepstra, cepstra)
        by_frame = self._projection.reshape(dim, -1, cepstra).swapaxes(0, 1)
        speech = (by_frame @ jacobians).swapaxes(1, 2).reshape(-1, size)
        deviations = np.tile(np.sqrt(_TUNING.noise_spread * environment.noise_variance[0]), size // cepstra)
        noise = ((self._projection - speech.reshape(-1, dim, size)) * deviations).reshape(-1, size)
        bias = np.einsum("ij,ij->i", speech @ self._residual, speech)
        bias += np.einsum("ij,ij->i", noise @ self._correlation, noise)
        maps = np.column_stack([(speech @ self._back) ** 2, bias]).reshape(-1, dim, dim + 1)
        return maps.swapaxes(1, 2).reshape(-1, dim)

    def _noisy(self, environment: Environment, pdfs: Ints | None) -> native.Gaussians:
        """Those outside any `pdfs` may be unset."""
        if (noisy := self._kept.get(environment)) is None:
            keep = (len(self._kept) + 1) * self.gmm.means.size <= self._room
            maps = self._maps[environment] if environment in self._maps else self._variance_maps(environment)
            noise = self._distortion.kernel(environment), environment.values, maps
            noisy = self._kernel.adapt(*noise, self.gmm.offsets, None if keep or self._moves else pdfs)
            if keep:
                self._kept[environment] = noisy
            elif len(self._maps) < _KEPT_MAPS:
                self._maps[environment] = maps
        return functools.reduce(native.Gaussians.with_means, self._moves, noisy)

    def adapt(self, environment: Environment) -> native.Gaussians:
        """They fit the projection of the noisy cepstra less the channel."""
        return self._noisy(environment, None)

    def frame_targets(self, environment: Environment, features: Array, pdfs: Posterior) -> tuple[Floats, Floats]:
        """For each frame, the sums of its noisy Gaussians' precisions, and of those times the means, by posterior."""
        noisy = self._noisy(environment, pdfs.ids)
        return native.frame_targets(noisy, noisy.posteriors(features, labels(self.gmm.offsets, pdfs), POSTERIOR_BEAM))

    def moments(
        self, environment: Environment, features: Array, pdfs: Posterior
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """For each noisy Gaussian that has frames: its mean, variance and occupancy, and the mean of the frames."""
        _, used, occupancy, frame_means = self._gathered(environment, features, pdfs)
        return used.means(), used.variances(), occupancy[:, None], frame_means

    def _gathered(
        self, environment: Environment, features: Array, pdfs: Posterior
    ) -> tuple[Array, native.Gaussians, Floats, Floats]:
        """The numbers of the Gaussians that have frames, those Gaussians, their occupancies and their frames' means."""
        noisy = self._noisy(environment, pdfs.ids)
        statistics = noisy.gather(features, labels(self.gmm.offsets, pdfs), POSTERIOR_BEAM)
        ids, occupancy, frame_means, _ = statistics.moments()
        return ids, noisy.select(ids), occupancy, frame_means
