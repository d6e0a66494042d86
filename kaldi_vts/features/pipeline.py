"""What Kaldi does between stored features and a model: CMVN, then deltas or splicing and LDA."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array, Floats
from ..errors import UsageError
from ..io.objects import MATRIX
from ..kernels import native
from ..settings import Settings, option

_IMPULSE = 1024.0  # far above the rounding of single precision


@dataclass(frozen=True)
class CmvnOptions(Settings):
    norm_means: bool = option(True, "subtract the mean")
    norm_vars: bool = option(False, "divide by the standard deviation")
    skip_dims: str = option("", "columns to leave as they are, such as 13:14:15")
    reverse: bool = option(False, "only false is supported", choices=(False,))

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch(r"([0-9]{1,4}(:|$))*", self.skip_dims):
            raise UsageError(f"--skip-dims={self.skip_dims} is not a list of columns; write it like 13:14:15")

    def columns(self, dim: int) -> Array:
        """Whether each of `dim` columns is normalised."""
        skipped = [int(word) for word in self.skip_dims.split(":") if word]
        return ~np.isin(np.arange(dim), skipped) & (self.norm_means or self.norm_vars)

    def skipping(self, columns: Array) -> CmvnOptions:
        """Without those `columns` too."""
        kept = self.columns(len(columns)) & ~columns
        if not kept.any():
            return CmvnOptions(norm_means=False)
        return replace(self, skip_dims=":".join(map(str, np.flatnonzero(~kept))))


@dataclass(frozen=True)
class DeltaOptions(Settings):
    delta_order: int = option(2, "order of the deltas", low=0, high=8)
    delta_window: int = option(2, "frames on each side for each order of deltas", low=1, high=100)


@dataclass(frozen=True)
class SpliceOptions(Settings):
    left_context: int = option(4, "frames of left context", low=0, high=100)
    right_context: int = option(4, "frames of right context", low=0, high=100)

    @property
    def width(self) -> int:
        return self.left_context + self.right_context + 1


def add_deltas(statics: Array, order: int = 2, window: int = 2) -> Floats:
    return native.add_deltas(statics, order, window)


def cmvn_stats(features: Array) -> Array:
    """Kaldi's layout: sums and the count, above sums of squares and a zero. They add across utterances."""
    values = features.astype(np.float64)
    return np.array([[*values.sum(axis=0), len(values)], [*(values**2).sum(axis=0), 0]])


def apply_cmvn(features: Array, stats: Array, options: CmvnOptions) -> Floats:
    mean, square = stats[:, :-1] / stats[0, -1]
    result = features - mean if options.norm_means or options.norm_vars else features
    if options.norm_vars:
        result = result / np.sqrt(np.maximum(square - mean**2, 1e-20))
    if options.skip_dims:
        result = np.where(options.columns(len(mean)), result, features)
    return result.astype(np.float32)


def splice(features: Array, options: SpliceOptions) -> Array:
    context = np.arange(-options.left_context, options.right_context + 1)
    rows = (np.arange(len(features))[:, None] + context).clip(0, len(features) - 1)
    return features[rows].reshape(len(features), -1)


def apply_transform(features: Array, transform: Array) -> Floats:
    """Linear, or affine with the offset in one more column, as transform-feats takes it."""
    dim = features.shape[1]
    result = features @ transform[:, :dim].T
    return (result + transform[:, dim] if transform.shape[1] > dim else result).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Pipeline:
    cmvn: CmvnOptions = field(default_factory=CmvnOptions)
    deltas: DeltaOptions = field(default_factory=DeltaOptions)
    splice: SpliceOptions = field(default_factory=SpliceOptions)
    lda: Array | None = None

    @property
    def normalises(self) -> bool:
        return self.cmvn.norm_means or self.cmvn.norm_vars

    def files(self) -> dict[str, bytes | None]:
        """How a model directory records this pipeline. None marks a file that must not be there."""
        lda, deltas = self.lda is not None, self.deltas.spelt()
        return {
            "cmvn_opts": f"{self.cmvn.spelt()}\n".encode(),
            "delta_opts": f"{deltas}\n".encode() if deltas and not lda else None,
            "splice_opts": f"{self.splice.spelt()}\n".encode() if lda else None,
            "final.mat": None if self.lda is None else MATRIX.dump(self.lda),
        }

    @property
    def context(self) -> SpliceOptions:
        """The static frames that each of the model's is made of."""
        reach = self.deltas.delta_order * self.deltas.delta_window
        return SpliceOptions(reach, reach) if self.lda is None else self.splice

    def projection(self, stats: Array) -> Array:
        """The linear part of all this, from those frames spliced, under a speaker's `stats`."""
        context, dim = self.context, stats.shape[1] - 1
        responses = []
        for unit in np.eye(dim + 1, dim):
            impulse = np.zeros((context.width + 2, dim))
            impulse[context.right_context + 1] = _IMPULSE * unit
            responses.append(self(impulse, stats)[-2:0:-1].astype(np.float64))
        return (
            np.asarray(np.array(responses[:-1]) - responses[-1]).transpose(2, 1, 0).reshape(-1, context.width * dim)
            / _IMPULSE
        )

    def static_dim(self, model_dim: int) -> int:
        if self.lda is None:
            return model_dim // (self.deltas.delta_order + 1)
        return int(self.lda.shape[1]) // self.splice.width

    def __call__(self, statics: Array, stats: Array | None = None) -> Floats:
        """The model's features. Without a speaker's `stats`, the utterance is normalised alone."""
        if self.normalises:
            statics = apply_cmvn(statics, cmvn_stats(statics) if stats is None else stats, self.cmvn)
        if self.lda is None:
            return add_deltas(statics, self.deltas.delta_order, self.deltas.delta_window)
        return apply_transform(splice(statics, self.splice), self.lda)
