"""Diagonal Gaussian mixtures: Kaldi's DiagGmm and AmDiagGmm."""

from __future__ import annotations

import itertools
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..arrays import Array, Floats, Ints
from ..io.matrices import encode_integer, encode_matrix, encode_vector, read_matrix, read_vector
from ..io.objects import Codec
from ..io.reader import Reader
from ..kernels import native

_TINY_WEIGHT = 1e-30
_USUAL_START = b"<DiagGMM> <GCONSTS> "
_MAX_AT_ONCE = 1 << 15  # values in a pdf's means


@dataclass(frozen=True, eq=False)
class Gmm:
    """One mixture, or one for each pdf, with all the Gaussians in one list.

    Pdf p owns rows `offsets[p]` to `offsets[p + 1]`, and its weights sum to one.
    """

    weights: Array  # Gaussians
    means: Array  # Gaussians x dim
    variances: Array  # Gaussians x dim
    offsets: Ints  # pdfs + 1

    @classmethod
    def single(cls, weights: Array, means: Array, variances: Array) -> Gmm:
        return cls(weights, means, variances, np.array([0, len(weights)], np.int32))

    @classmethod
    def joined(cls, pdfs: Sequence[Gmm]) -> Gmm:
        """A model whose pdfs are these single mixtures."""
        return cls(
            np.concatenate([pdf.weights for pdf in pdfs]),
            np.concatenate([pdf.means for pdf in pdfs]),
            np.concatenate([pdf.variances for pdf in pdfs]),
            np.cumsum([0] + [pdf.num_gaussians for pdf in pdfs], dtype=np.int32),
        )

    @property
    def dim(self) -> int:
        return int(self.means.shape[1])

    @property
    def num_gaussians(self) -> int:
        return len(self.weights)

    @property
    def num_pdfs(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def pdf_of_gaussian(self) -> Array:
        return np.repeat(np.arange(self.num_pdfs), np.diff(self.offsets))

    @cached_property
    def packed(self) -> native.Gaussians:
        """The Gaussians as the kernels hold them."""
        return native.Gaussians(np.log(np.maximum(self.weights, _TINY_WEIGHT)), self.means, self.variances)

    def __reduce__(self) -> tuple[type[Gmm], tuple[Array, ...]]:
        """Without what is cached, since the kernels' objects do not pickle."""
        return Gmm, (self.weights, self.means, self.variances, self.offsets)

    def log_likelihoods(self, features: Array, wanted: Array | None = None) -> Floats:
        """Frames x pdfs. With `wanted`, a mask of that shape, the others may be left at a very low value."""
        return self.packed.log_likelihoods(self.offsets, features, wanted)

    def pooled(self, pdf_counts: Array | None = None) -> Gmm:
        """All the Gaussians as one mixture. Without counts, pdfs with more Gaussians count for more."""
        counts = np.diff(self.offsets).astype(float) ** 2 if pdf_counts is None else np.maximum(pdf_counts, 1e-3)
        weights = self.weights * counts[self.pdf_of_gaussian]
        return Gmm.single(weights / weights.sum(), self.means, self.variances)

    def overall(self) -> tuple[Array, Array]:
        """The mean and variance of a single mixture."""
        weights = self.weights / self.weights.sum()
        mean = weights @ self.means
        return mean, weights @ (self.variances + (self.means - mean) ** 2)

    @cached_property
    def centred(self) -> bool:
        """Whether the model looks trained on mean-normalised features."""
        mean, variance = self.pooled().overall()
        return bool((mean**2 / variance).sum() < 3)

    def shifted(self, offset: Array) -> Gmm:
        """With `offset` added to the first features of every mean."""
        return Gmm(self.weights, self.means + np.pad(offset, (0, self.dim - len(offset))), self.variances, self.offsets)


def _read_fields(reader: Reader) -> tuple[Array, Array, Array]:
    """The weights, scaled means and precisions of a DiagGmm whose opening token has been read."""
    token = reader.token()
    if token == "<GCONSTS>":
        read_vector(reader)
        token = reader.token()
    if token != "<WEIGHTS>":
        reader.unexpected(token, "<WEIGHTS>")
    weights = read_vector(reader)
    reader.expect("<MEANS_INVVARS>")
    scaled_means = read_matrix(reader)
    reader.expect("<INV_VARS>")
    precisions = read_matrix(reader)
    if (token := reader.token()) not in ("</DiagGMM>", "<DiagGMMEnd>"):
        reader.unexpected(token, "</DiagGMM>")
    if not (0 < len(weights) == len(precisions) and precisions.shape == scaled_means.shape):
        reader.fail("a mixture's weights, means and variances differ in size; the model is damaged, so restore it")
    return weights, scaled_means, precisions


def _of_fields(reader: Reader, pdfs: list[tuple[Array, Array, Array]]) -> Gmm:
    offsets = np.cumsum([0, *(len(pdf[0]) for pdf in pdfs)], dtype=np.int32)
    with np.errstate(all="ignore"):
        weights, means, variances = (np.concatenate(field, dtype=np.float64) for field in zip(*pdfs, strict=True))
        means *= np.reciprocal(variances, out=variances)
        totals = np.add.reduceat(weights, offsets[:-1])
        sound = (weights >= 0).all() and ((totals > 0) & (totals < np.inf)).all() and (np.abs(means) < 1e9).all()
    if not (sound and ((variances > 1e-12) & (variances < 1e12)).all()):
        reader.fail("a mixture has an impossible weight, mean or variance; the model is damaged, so restore it")
    return Gmm(weights, means, variances, offsets)


def read_gmm_body(reader: Reader) -> Gmm:
    """Reads a DiagGmm whose opening token has been read."""
    return _of_fields(reader, [_read_fields(reader)])


GMM_OPENINGS = ("<DiagGMM>", "<DiagGMMBegin>")


@lru_cache(256)
def _usual_form(count: int, dim: int) -> tuple[tuple[bytes, ...], struct.Struct]:
    """Of a binary mixture in single precision: what stands around its four fields, and the layout of the whole."""
    vector = b"FV " + encode_integer(count, True)
    matrix = b"FM " + encode_integer(count, True) + encode_integer(dim, True)
    marks = (
        _USUAL_START + vector,
        b"<WEIGHTS> " + vector,
        b"<MEANS_INVVARS> " + matrix,
        b"<INV_VARS> " + matrix,
        b"</DiagGMM> ",
    )
    sizes = 4 * count, 4 * count, 4 * count * dim, 4 * count * dim, 0
    return marks, struct.Struct("".join(f"{len(mark)}s{size}s" for mark, size in zip(marks, sizes, strict=True)))


def _read_pdf(reader: Reader, dim: int) -> tuple[Array, Array, Array]:
    """A model has thousands, so one in the usual form is taken whole. Any other is read token by token."""
    head = reader.peek(len(_USUAL_START) + 8) if reader.binary else b""
    count = int.from_bytes(head[-4:], "little")
    if head.startswith(_USUAL_START) and 0 < count * dim <= _MAX_AT_ONCE:
        marks, form = _usual_form(count, dim)
        if len(data := reader.peek(form.size)) == form.size and (parts := form.unpack(data))[::2] == marks:
            reader.read(form.size)
            weights, scaled_means, precisions = (np.frombuffer(part, "<f4") for part in parts[3:8:2])
            return weights, scaled_means.reshape(count, dim), precisions.reshape(count, dim)
    return _read_mixture(reader)


def _read_mixture(reader: Reader) -> tuple[Array, Array, Array]:
    if (token := reader.token()) not in GMM_OPENINGS:
        reader.unexpected(token, "<DiagGMM>")
    return _read_fields(reader)


def _read_gmm(reader: Reader) -> Gmm:
    return _of_fields(reader, [_read_mixture(reader)])


def read_pdfs_body(reader: Reader) -> Gmm:
    """Reads an AmDiagGmm whose opening token has been read."""
    dim = reader.integer()
    reader.expect("<NUMPDFS>")
    pdfs = [_read_pdf(reader, dim) for _ in range(reader.count())]
    if not pdfs or any(pdf[1].shape[1] != dim for pdf in pdfs):
        reader.fail(f"the pdfs do not all have the model's dimension, {dim}; the model is damaged, so restore it")
    return _of_fields(reader, pdfs)


def _read_pdfs(reader: Reader) -> Gmm:
    reader.expect("<DIMENSION>")
    return read_pdfs_body(reader)


def _encode_mixtures(gmm: Gmm, binary: bool) -> bytes:
    precisions = 1 / gmm.variances
    scaled_means = gmm.means * precisions
    terms = np.log(gmm.variances * (2 * np.pi)) + gmm.means * scaled_means
    gconsts = np.log(np.maximum(gmm.weights, _TINY_WEIGHT)) - 0.5 * terms.sum(axis=1, dtype=np.float64)
    fields = [
        (b"<GCONSTS> ", encode_vector, gconsts.astype(np.float32)),
        (b"<WEIGHTS> ", encode_vector, gmm.weights.astype(np.float32)),
        (b"<MEANS_INVVARS> ", encode_matrix, scaled_means.astype(np.float32)),
        (b"<INV_VARS> ", encode_matrix, precisions.astype(np.float32)),
    ]
    end_of_line = b"" if binary else b"\n"
    parts = []
    for first, last in itertools.pairwise(gmm.offsets.tolist()):
        parts += [b"<DiagGMM> ", end_of_line]
        for token, encode, values in fields:
            parts += [token, encode(values[first:last], binary)]
        parts += [b"</DiagGMM> ", end_of_line]
    return b"".join(parts)


def _encode_gmm(gmm: Gmm, binary: bool) -> bytes:
    if gmm.num_pdfs != 1:
        raise ValueError("a DiagGmm is a single mixture; pool the pdfs first")
    return _encode_mixtures(gmm, binary)


def _encode_pdfs(gmm: Gmm, binary: bool) -> bytes:
    sizes = b"<DIMENSION> " + encode_integer(gmm.dim, binary) + b"<NUMPDFS> " + encode_integer(gmm.num_pdfs, binary)
    return sizes + _encode_mixtures(gmm, binary)


DIAG_GMM: Codec[Gmm] = Codec(_read_gmm, _encode_gmm)
AM_DIAG_GMM: Codec[Gmm] = Codec(_read_pdfs, _encode_pdfs)
