"""The features and network of Vosk's small English model in JAX, so that its posteriors can be differentiated.

The weights come from the model's folder, but the layers are those of that one model.
"""

from __future__ import annotations

import io
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from kaldi_vts.arrays import Array
from kaldi_vts.features.config import read_mfcc_config
from kaldi_vts.features.stft import mel
from kaldi_vts.io.matrices import read_integer_list, read_matrix, read_vector
from kaldi_vts.io.objects import MATRIX, read_object
from kaldi_vts.io.reader import Reader
from kaldi_vts.models.acoustic import MODEL

RATE, LENGTH, SHIFT, FFT = 16000, 400, 160, 512  # the last three in samples
BINS = mel(np.fft.rfftfreq(FFT, 1 / RATE))
_BLOCKS, _BYPASS, _SUBSAMPLING = range(2, 13), 0.75, 3
_MIN_POSTERIOR, _POSTERIOR_SCALE, _MAX_COUNT = 0.025, 0.1, 100  # of the i-vector's statistics


def power_spectra(samples: Array) -> Array:
    """Frames x BINS, with dither, pre-emphasis and Povey's window."""
    dithered = samples + np.random.default_rng(0).standard_normal(len(samples))
    emphasised = dithered - 0.97 * np.append(dithered[0], dithered[:-1])
    frames = np.lib.stride_tricks.sliding_window_view(emphasised, LENGTH)[::SHIFT]
    return np.square(np.abs(np.fft.rfft(frames * np.hanning(LENGTH) ** 0.85, FFT)), dtype=np.float32)


def _at(frames: Array, offset: int) -> Array:
    """The edges repeat."""
    padded = jnp.pad(frames, ((abs(offset), abs(offset)), (0, 0)), "edge")
    return padded[abs(offset) + offset :][: len(frames)]


def _after(data: bytes, *marks: str) -> Reader:
    """At what follows the marks, which are sought in turn."""
    place = 0
    for mark in marks:
        place = data.index(f"{mark} ".encode(), place) + len(mark) + 1
    reader = Reader(io.BytesIO(data[place:]), f"the model's {marks[0]}")
    reader.binary = True
    return reader


def _symmetric(reader: Reader) -> Array:
    reader.expect("DP")
    matrix = np.zeros((size := reader.integer(), size))
    matrix[np.tril_indices(size)] = reader.array("<f8", size * (size + 1) // 2)
    return matrix + np.tril(matrix, -1).T


class Ivectors:
    """One for a whole utterance, from every second frame."""

    def __init__(self, folder: Path) -> None:
        data, gmm = (folder / "final.ie").read_bytes(), read_object(str(folder / "final.dubm"), MODEL).gmm
        reader = _after(data, "<M>")
        loadings = np.array([read_matrix(reader) for _ in range(reader.integer())])
        reader.expect("<SigmaInv>")
        weighted = np.array([_symmetric(reader) for _ in loadings]) @ loadings
        reader.expect("<IvectorOffset>")
        self._prior = reader.real() * np.eye(loadings.shape[2], dtype="f")[0]
        self._linear = weighted.reshape(-1, len(self._prior)).astype("f")
        self._quadratic = (loadings.swapaxes(1, 2) @ weighted).astype("f")
        self._lda = read_object(str(folder / "final.mat"), MATRIX).astype("f")
        constants = np.log(gmm.weights) - (np.log(gmm.variances) + gmm.means**2 / gmm.variances).sum(axis=1) / 2
        self._terms = np.vstack([(gmm.means / gmm.variances).T, -0.5 / gmm.variances.T, constants]).astype("f")

    def _projected(self, cepstra: Array) -> Array:
        spliced = jnp.hstack([_at(cepstra, offset) for offset in range(-3, 4)])[::2]
        return jnp.hstack([spliced, jnp.ones((len(spliced), self._lda.shape[1] - spliced.shape[1]))]) @ self._lda.T

    def __call__(self, cepstra: Array) -> Array:
        centred = self._projected(cepstra - cepstra.mean(axis=0))
        shares = jax.nn.softmax(jnp.hstack([centred, centred**2]) @ self._terms[:-1] + self._terms[-1])
        shares = jnp.where(shares < _MIN_POSTERIOR, 0, shares)
        shares *= min(2 * _POSTERIOR_SCALE, _MAX_COUNT / len(shares)) / (shares.sum(axis=1, keepdims=True) + 1e-9)
        precision = jnp.tensordot(shares.sum(axis=0), self._quadratic, 1) + jnp.eye(len(self._prior))
        linear = (shares.T @ self._projected(cepstra)).ravel() @ self._linear
        return jnp.linalg.solve(precision, linear + self._prior) - self._prior


class VoskNetwork:
    def __init__(self, folder: Path) -> None:
        self._data, self._ivectors = (folder / "am/final.mdl").read_bytes(), Ivectors(folder / "ivector")
        config = read_mfcc_config(str(folder / "conf/mfcc.conf"))
        edges, self._dct = mel(config.mel_edges()), config.dct().astype("f")
        self._mel = np.array([np.interp(BINS, edges, unit) for unit in np.eye(len(edges))[1:-1]], "f").T

    def _field(self, component: str, name: str) -> Reader:
        return _after(self._data, f"<ComponentName> {component}", f"<{name}>")

    def _normalised(self, component: str, frames: Array) -> Array:
        mean, variance = (read_vector(self._field(component, name)) for name in ("StatsMean", "StatsVar"))
        return (frames - mean) / np.sqrt(variance + self._field(component, "Epsilon").real())

    def _affine(self, component: str, frames: Array) -> Array:
        product = frames @ read_matrix(self._field(component, "LinearParams")).T
        return product + biases if len(biases := read_vector(self._field(component, "BiasParams"))) else product

    def _offsets(self, component: str) -> Array:
        return read_integer_list(self._field(component, "TimeOffsets"))

    def _rectified(self, layer: str, frames: Array) -> Array:
        return self._normalised(f"{layer}.batchnorm", jax.nn.relu(self._affine(f"{layer}.affine", frames)))

    def _block(self, layer: str, frames: Array, step: int) -> Array:
        def spliced(part: str, inputs: Array) -> Array:
            return jnp.hstack([_at(inputs, int(offset) // step) for offset in self._offsets(f"{layer}.{part}")])

        narrow = self._affine(f"{layer}.linear", spliced("linear", frames))
        return _BYPASS * frames + self._rectified(layer, spliced("affine", narrow))

    def log_posteriors(self, spectra: Array) -> Array:
        """Of every third frame of `power_spectra`, from the cross-entropy output."""
        cepstra = jnp.log(spectra @ self._mel + 1e-7) @ self._dct.T
        deltas = _at(cepstra, 1) - _at(cepstra, -1), _at(cepstra, 2) + _at(cepstra, -2) - 2 * cepstra
        ivectors, step = jnp.tile(self._ivectors(cepstra), (len(cepstra), 1)), 1
        frames = self._rectified(
            "tdnn1", jnp.hstack([self._normalised("delta", jnp.hstack([cepstra, *deltas])), ivectors])
        )
        for layer in (f"tdnnf{number}" for number in _BLOCKS):
            if step == 1 and np.abs(self._offsets(f"{layer}.linear")).max() != 1:
                frames, step = frames[::_SUBSAMPLING], _SUBSAMPLING
            frames = self._block(layer, frames, step)
        frames = self._affine("prefinal-xent.affine", frames @ read_matrix(self._field("prefinal-l", "Params")).T)
        frames = self._normalised("prefinal-xent.batchnorm1", jax.nn.relu(frames))
        frames = frames @ read_matrix(self._field("prefinal-xent.linear", "Params")).T
        frames = self._normalised("prefinal-xent.batchnorm2", frames)
        return jax.nn.log_softmax(self._affine("output-xent.affine", frames))
