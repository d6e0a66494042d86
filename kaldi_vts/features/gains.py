"""From the share of each band that is speech to the gain that a recogniser does best with."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class GainRule:
    """An estimate of the speech cuts away weak speech with the noise, and flickers. Its gain is softened for that."""

    power: float  # of the gain
    floor: float  # under the gain, before that power
    doubt: int = 0  # frames on each side, any of which keeps a band open

    def log_gains(self, shares: Array) -> Array:
        """`shares` is frames x bands: the speech's magnitude over the input's."""
        from scipy.ndimage import gaussian_filter1d, maximum_filter1d

        known = maximum_filter1d(np.minimum(shares, 1), 2 * self.doubt + 1, axis=0)
        return np.asarray(np.log(gaussian_filter1d((self.floor + (1 - self.floor) * known) ** self.power, 1, axis=0)))


BEFORE_COMPENSATION = GainRule(0.45, 0.01)
BEFORE_GMM = GainRule(0.8, 0.01)
BEFORE_NEURAL = GainRule(0.5, 0.1, 1)
