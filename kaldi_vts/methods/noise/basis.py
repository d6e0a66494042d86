"""The maps between a user's static features and the log power spectrum, where speech and noise combine."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...arrays import Array
from ...features.config import MfccConfig
from ...kernels import native


class Basis:
    """`to_features` is C, and `to_channels` its pseudo-inverse.

    Channels are always log powers, so a phase factor means the same for MFCCs from either spectrum.
    With `use_energy`, the energy is one more channel, the last, and sets the level of the mel bins.
    The `extra_dims` features after the cepstra, such as pitch, reach no channel, and have G = I.
    """

    def __init__(self, config: MfccConfig, extra_dims: int = 0) -> None:
        self.config, self.extra_dims = config, extra_dims
        self.dim, bins, level = config.num_ceps + extra_dims, config.num_mel_bins, config.level_index
        self._orders = np.pad(config.cepstral_orders(), (0, extra_dims))
        self._gains = np.pad(config.cepstral_gains() * (1 if config.use_power else 0.5), (0, extra_dims))
        # A lifter can cancel a cepstrum altogether, which then says nothing of the spectrum.
        norms = self._gains * np.where(self._orders > 0, bins / 2, bins)
        self._inverse_gains = np.divide(1, norms, out=np.zeros(self.dim), where=np.abs(norms) > 1e-6)
        if config.use_energy:
            self._gains[level], self._inverse_gains[level] = 0, 1
        cosines = config.cosines(self._orders)
        self.to_features: Array = self._gains[:, None] * cosines
        self.to_channels: Array = cosines.T * self._inverse_gains
        self.energy_log_weights: Array = np.zeros(0)
        if config.use_energy:
            unit = np.eye(self.dim)[level]
            self.to_features = np.column_stack([self.to_features, unit])
            self.to_channels = np.vstack([self.to_channels, unit])
            self.energy_log_weights = self._energy_log_weights()

    @property
    def num_channels(self) -> int:
        return len(self.to_channels)

    @cached_property
    def level_per_nat(self) -> float:
        """What C0 or the energy gains when every channel gains a nat."""
        return float(self.to_features[self.config.level_index].sum())

    def _energy_log_weights(self) -> Array:
        """What each mel bin adds to the energy: the raw energy is taken before pre-emphasis."""
        config = self.config
        edges, coefficient = config.mel_edges(), config.preemphasis_coefficient * config.raw_energy
        angles = 2 * np.pi * edges[1:-1] / config.sample_frequency
        weights = 1 / (1 + coefficient**2 - 2 * coefficient * np.cos(angles))
        # A bin that sums magnitudes grows with the square of its width, and one that sums powers with its width.
        return np.log(weights if config.use_power else weights / (edges[2:] - edges[:-2]))

    def expand(self, statics: Array) -> Array:
        """The log power in each channel, for static features in the last axis."""
        spectrum = statics @ self.to_channels.T
        if self.config.use_energy:
            total = np.logaddexp.reduce(spectrum[..., :-1] + self.energy_log_weights, axis=-1, keepdims=True)
            spectrum[..., :-1] += spectrum[..., -1:] - total
        return spectrum

    @cached_property
    def packed(self) -> native.Basis:
        """With the tables for G = C diag(slope) C^-1, from cos a cos b = (cos(a + b) + cos(a - b)) / 2."""
        first = np.add.outer(self._orders, self._orders)
        second = np.abs(np.subtract.outer(self._orders, self._orders))
        scales = np.outer(self._inverse_gains, self._gains) / 2
        cosines = self.config.cosines(np.arange(first.max() + 1))
        if self.config.use_energy:
            at = self.config.level_index, self.config.level_index
            first[at] = second[at] = len(cosines)
            scales[at] = 0.5
            cosines = np.pad(cosines, (0, 1))
            cosines[-1, -1] = 1
        tables = self.to_features, self.to_channels, cosines, scales, first, second
        return native.Basis(*tables, self.energy_log_weights, self.config.level_index, self.extra_dims)
