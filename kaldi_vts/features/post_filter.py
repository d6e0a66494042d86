"""A small network that corrects the gains after DeepFilterNet3, for a neural recogniser.

An estimate that is nearest to the clean speech is not what such a recogniser does best with. So
scripts/dev/train_post_filter.py trains the network to bring a recogniser's posteriors near to those of
the clean speech. All bands share it, and it sees only ratios of powers.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import numpy as np

from ..arrays import Array, Floats
from .gains import TINY, quiet_frames, shifted, smoothed, stretches
from .stft import Bands, mel

TOP = 8000  # Hz; its last band has all that is above
WEIGHTS = Path(__file__).with_suffix(".npz")
REACHES = (1, 1), (3, 2), (7, 5)  # in frames and bands, of each residual block
_FAINTEST = 0.02, 0.003  # shares of the noise's power, down to which the input and the estimate are told apart
_CHANGE = -2.0, 1.0  # nats; audio unlike that of its training must not lose a band

Layers = Sequence[tuple[Array, Array]]  # weights and biases


@functools.cache
def trained_layers() -> Layers:
    with np.load(WEIGHTS) as file:
        arrays = list(file.values())
    return list(zip(arrays[::2], arrays[1::2], strict=True))


def _context(hidden: Array, frames: int, bands: int, xp: ModuleType) -> Array:
    """A sixth of the units each: the cell's own, those of four cells so far from it, and the means of its frame."""
    own, earlier, later, lower, higher, shared = xp.split(hidden, 6, axis=-1)
    around = (
        xp.pad(earlier, ((frames, 0), (0, 0), (0, 0)))[:-frames],
        xp.pad(later, ((0, frames), (0, 0), (0, 0)))[frames:],
        xp.pad(lower, ((0, 0), (bands, 0), (0, 0)))[:, :-bands],
        xp.pad(higher, ((0, 0), (0, bands), (0, 0)))[:, bands:],
    )
    return xp.concatenate([own, *around, xp.broadcast_to(shared.mean(axis=1, keepdims=True), own.shape)], axis=-1)


def network(layers: Layers, inputs: Array, xp: ModuleType = np) -> Array:
    """Changes to the log gains, for frames x bands x inputs. Training gives JAX's NumPy as `xp`."""
    first, *blocks, last = layers
    hidden = (inputs @ first[0] + first[1]).clip(0)
    for (weights, biases), reach in zip(blocks, REACHES, strict=True):
        hidden += (_context(hidden, *reach, xp) @ weights + biases).clip(0)
    return (hidden @ last[0] + last[1])[..., 0].clip(*_CHANGE)


def _surroundings(ratios: Array, faintest: float) -> Iterator[Array]:
    """Log magnitudes over the noise: of each cell, of its neighbours, and of ever more of the cells around it."""

    def level(powers: Array) -> Array:
        return np.log(powers + faintest) / 2

    own = level(ratios)
    yield from shifted(own, 2)
    yield from (beside.T for beside in shifted(own.T, 1)[::2])
    yield from (level(smoothed(ratios, frames)) for frames in (1.5, 5))
    yield from (smoothed(own.T, 3).T, own.mean(axis=1, keepdims=True), level(ratios.mean(axis=0)))


@dataclass(frozen=True, eq=False)
class PostFilter:
    """For one utterance. Each array is frames x `bands`, and all but the gains are powers."""

    bands: Bands
    noisy: Array
    estimate: Array  # DeepFilterNet3's
    removed: Array
    log_gains: Array  # to be corrected

    @classmethod
    def of(cls, bands: Bands, samples: Array, speech: Array, log_gains: Array) -> PostFilter:
        return cls(bands, bands.powers(samples), bands.powers(speech), bands.powers(samples - speech), log_gains)

    def inputs(self, frames: Array) -> Floats:
        """Frames x bands x inputs, for frames that share a noise."""
        noisy, estimate, removed = (powers[frames] + TINY for powers in (self.noisy, self.estimate, self.removed))
        quiet = noisy[quiet_frames(smoothed(estimate + noisy / 16, 2))]
        noise = quiet.mean(axis=0)
        columns = [
            *_surroundings(noisy / noise, _FAINTEST[0]),
            *_surroundings(estimate / noise, _FAINTEST[1]),
            np.sqrt(np.minimum(estimate / noisy, 1.5)),
            np.log(smoothed(removed, 8) / noise + _FAINTEST[0]) / 2,
            np.log(quiet).std(axis=0),
            2 * self.bands.centres / mel(np.array(TOP)) - 1,
            self.log_gains[frames],
        ]
        return np.stack(np.broadcast_arrays(*columns), axis=-1, dtype=np.float32)

    def changes(self) -> Array:
        """To the log gains."""
        changes = np.zeros_like(self.log_gains)
        for frames in stretches(self.noisy):
            changes[frames] = network(trained_layers(), self.inputs(frames))
        return changes
