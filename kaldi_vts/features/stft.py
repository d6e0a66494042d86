"""Short-time spectra of audio at any rate, 100 to the second, and gains on them."""

from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import Array, Floats

FRAME_RATE = 100
_PIECE = 2000  # frames that are in memory at once
_LOOK_AHEAD = 4  # frames that a change may read beyond its own
_NUM_BANDS = 40
_ZERO_REACH = 4  # zeros on each side of a sample that show it to be digital silence


def _hop(rate: int) -> int:
    return max(round(rate / FRAME_RATE), 1)


def _window(hop: int) -> Array:
    """Vorbis's. Its squares add up to one at half overlap, so it serves both ways."""
    return np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)) ** 2).astype(np.float32)


def spectra_of(frames: Floats) -> Array:
    """Divided by the frames' length. Only with such a scale does NumPy keep to single precision, which is quicker."""
    return np.fft.rfft(frames, norm="forward").astype(np.complex64, copy=False)


def _pieces(samples: Array, hop: int, before: int = 0, after: int = 0) -> Iterator[tuple[int, int, Array]]:
    """The number of a piece's first frame, how many of its frames are context, and their spectra.

    Frame t is centred on sample t * hop, and a tone has the same height at any rate.
    """
    padded = np.pad(np.asarray(samples, np.float32), (hop, hop + -len(samples) % hop))
    frames = np.lib.stride_tricks.sliding_window_view(padded, 2 * hop)[::hop]
    for start in range(0, len(frames), _PIECE):
        first = max(start - before, 0)
        yield first, start - first, spectra_of(frames[first : start + _PIECE + after] * _window(hop))


def filtered(samples: Array, rate: int, change: Callable[[Array, int], Array], context: int = 0) -> Floats:
    """The audio after `change`, with no delay. That takes frames x bins, `context` frames early, and the number of
    the first."""
    hop = _hop(rate)
    output = np.zeros((-(-len(samples) // hop) + 2, hop), np.float32)
    for first, early, spectra in _pieces(samples, hop, context, _LOOK_AHEAD):
        frames = np.fft.irfft(change(spectra, first)[early : early + _PIECE]) * (2 * hop * _window(hop))
        output[first + early :][: len(frames)] += frames[:, :hop]
        output[first + early + 1 :][: len(frames)] += frames[:, hop:]
    return output.ravel()[hop : hop + len(samples)]


def keeping_zeros(samples: Array, changed: Array) -> Floats:
    """Runs of zeros in `samples` stay zeros, so that they are still digital silence."""
    zeros = np.flatnonzero(np.pad(samples == 0, _ZERO_REACH, constant_values=True))
    first, last = zeros[: -2 * _ZERO_REACH], zeros[2 * _ZERO_REACH :]
    kept = np.array(changed, np.float32)
    kept[first[last - first == 2 * _ZERO_REACH]] = 0
    return kept


def mel(hertz: Array) -> Array:
    return np.log1p(hertz / 700)


class Bands:
    """Triangles, evenly spaced in mels, that add up to one at every bin. The last has all that is above `top` Hz."""

    def __init__(self, rate: int, top: float = np.inf) -> None:
        self.rate, self._hop = rate, _hop(rate)
        bins = mel(np.minimum(np.linspace(0, rate / 2, self._hop + 1), top))
        self.centres = np.linspace(0, bins[-1], min(_NUM_BANDS, int(bins[-1] / bins[1]) + 1))
        self._shares = np.maximum(1 - np.abs(bins[:, None] - self.centres) / self.centres[1], 0).astype(np.float32)

    def times(self, length: int) -> Array:
        """Of the frames of so many samples, in seconds."""
        return np.arange(-(-length // self._hop) + 1) * self._hop / self.rate

    def powers(self, samples: Array) -> Floats:
        """Frames x bands."""
        pieces = (spectra.real**2 + spectra.imag**2 for _, _, spectra in _pieces(samples, self._hop))
        return np.concatenate([powers @ self._shares for powers in pieces])

    def scaled(self, samples: Array, log_gains: Array) -> Floats:
        """By gains on the magnitude, frames x bands."""

        def change(spectra: Array, first: int) -> Array:
            return np.asarray(spectra * np.exp(log_gains[first : first + len(spectra)].astype("f") @ self._shares.T))

        return keeping_zeros(samples, filtered(samples, self.rate, change))
