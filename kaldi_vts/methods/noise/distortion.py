"""Distortion models: from clean Gaussians, noise and channel to noisy Gaussians and their Jacobians."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Floats
from ...features.config import MfccConfig
from ...io.objects import Posterior
from ...kernels import native
from ...models.gmm import Gmm
from ...models.splines import Splines
from ..gmm.scores import Scores
from ..gmm.statistics import POSTERIOR_BEAM, labels
from .basis import Basis


@dataclass(frozen=True, eq=False)
class Environment:
    """An utterance's distortion parameters, in the order that the kernels read them.

    `noise_weight` is the share of the noise's distortion that is applied. At 0, only the channel is.
    """

    dim: int
    values: Floats
    noise_weight: float = 1.0

    @classmethod
    def of(cls, noise_mean: Array, channel_mean: Array, noise_variance: Array, noise_level: float = 0) -> Environment:
        parts = noise_mean, channel_mean, [noise_level], np.ravel(noise_variance)
        return cls(len(noise_mean), np.concatenate(parts, dtype=np.float32))

    @property
    def noise_mean(self) -> Floats:
        return self.values[: self.dim]

    @property
    def channel_mean(self) -> Floats:
        return self.values[self.dim : 2 * self.dim]

    @property
    def noise_level(self) -> float:
        """With `use_energy`: how far the noise's mel bins stand above what its energy suggests, in nats."""
        return float(self.values[2 * self.dim])

    @property
    def noise_variance(self) -> Floats:
        """Streams x cepstra: statics, then each order of deltas."""
        return self.values[2 * self.dim + 1 :].reshape(-1, self.dim)

    def with_noise(self, noise_mean: Array) -> Environment:
        return Environment(self.dim, np.append(noise_mean.astype("f"), self.values[self.dim :]), self.noise_weight)

    def with_channel(self, channel_mean: Array) -> Environment:
        values = self.values.copy()
        values[self.dim : 2 * self.dim] = channel_mean
        return Environment(self.dim, values, self.noise_weight)


class Distortion:
    """Estimation, enhancement, adaptation and adaptive training are written against this class."""

    def __init__(self, basis: Basis, packed: native.Distortion) -> None:
        self.basis = basis
        self.packed = packed

    def kernel(self, environment: Environment) -> native.Distortion:
        return self.packed if environment.noise_weight == 1 else self.packed.faded(environment.noise_weight)

    def adapt(self, clean: Gmm, environment: Environment) -> Gmm:
        noisy = self.kernel(environment).adapt(clean.packed, environment.values)
        return Gmm(clean.weights, noisy.means(), noisy.variances(), clean.offsets)

    def expect(
        self,
        clean: Gmm,
        environment: Environment,
        features: Array,
        pdfs: Posterior | None,
        beam: float = POSTERIOR_BEAM,
    ) -> native.Statistics:
        """The E-step under the adapted model. With `pdfs`, only their Gaussians are adapted."""
        return self.kernel(environment).expect(
            clean.packed, environment.values, features, labels(clean.offsets, pdfs), beam
        )

    def jacobians(self, clean: Gmm, environment: Environment) -> Floats:
        """Gaussians x cepstra x cepstra: G = dy/dx = dy/dh, and dy/dn = I - G."""
        return self.kernel(environment).jacobians(clean.packed, environment.values)

    def log_likelihoods(
        self, clean: Gmm, environment: Environment, features: Array, wanted: Array | None = None
    ) -> Floats:
        """Frames x pdfs, under the adapted model."""
        return self.kernel(environment).log_likelihoods(
            clean.packed, environment.values, clean.offsets, features, wanted
        )

    def scores(self, clean: Gmm, environment: Environment, features: Array) -> Scores:
        return Scores.of(lambda frames: self.log_likelihoods(clean, environment, frames), features)


class Vts(Distortion):
    """First-order vector Taylor series. A phase factor `alpha` of 0 adds powers, and 1 adds magnitudes.

    A subclass is another choice of --distortion-model. Its file in csrc/distortions registers the same `name`.
    """

    name = "vts"

    def __init__(self, config: MfccConfig, alpha: float = 1.0, extra_dims: int = 0) -> None:
        if not alpha > -1:
            raise ValueError(f"the phase factor must be above -1, not {alpha}")
        basis = Basis(config, extra_dims)
        super().__init__(basis, native.Distortion.named(self.name, basis.packed, alpha))


class Unscented(Vts):
    """The same mismatch function, averaged over each channel's spread of SNR by the unscented transform."""

    name = "unscented"


class Lsi(Distortion):
    """Linear spline interpolation."""

    def __init__(self, config: MfccConfig, splines: Splines, extra_dims: int = 0) -> None:
        basis = Basis(config, extra_dims)
        super().__init__(basis, native.Distortion.lsi(basis.packed, splines.knots, splines.values))
