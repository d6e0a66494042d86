"""Noise estimates as the matrices of a table. docs/formats.md gives the rows."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Floats
from ...errors import KaldiVtsError, UtteranceError
from ...methods.noise.distortion import Environment
from ..data.layout import Layout


def channel_shift(origin: Array, new_origin: Array) -> Array:
    """What a channel gains in going from one model to another, where just one of them is mean-normalised."""
    return np.where((origin == 0) != (new_origin == 0), origin - new_origin, 0)


@dataclass(frozen=True, eq=False)
class NoiseTable:
    name: str
    layout: Layout
    level_index: int
    origin: Array

    def to_matrix(self, environment: Environment) -> Floats:
        level = np.zeros(environment.dim)
        level[self.level_index - 1] = 1 - environment.noise_weight
        level[self.level_index] = environment.noise_level
        rows = environment.noise_mean, environment.channel_mean, environment.noise_variance, level, self.origin
        return np.vstack(rows, dtype=np.float32)

    def from_matrix(self, key: str, matrix: Array | None) -> Environment:
        if matrix is None:
            raise UtteranceError(f"'{self.name}' has no noise estimate for it")
        shape = self.layout.deltas.delta_order + 5, self.layout.dim
        if matrix.shape != shape:
            raise KaldiVtsError(
                f"'{self.name}', key {key}: a noise estimate for '{self.layout.model}' is {shape[0]} by "
                f"{shape[1]}, not {matrix.shape[0]} by {matrix.shape[1]}; make the table with est-noise and this model"
            )
        if not ((np.abs(matrix) < 1e8).all() and (matrix[2:-2] > 0).all()):
            raise UtteranceError(f"its estimate in '{self.name}' has a NaN or a variance that is not positive")
        channel = matrix[1] + channel_shift(matrix[-1], self.origin)
        values = Environment.of(matrix[0], channel, matrix[2:-2], matrix[-2, self.level_index]).values
        fading = np.clip(matrix[-2, self.level_index - 1], 0, 1) if shape[1] > 1 else 0
        return Environment(shape[1], values, 1 - float(fading))
