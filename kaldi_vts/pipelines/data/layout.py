"""Checks of features and alignments as users give them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._host import all_within
from ...arrays import Array, Floats, Ints
from ...errors import KaldiVtsError, UtteranceError
from ...features.config import MfccConfig
from ...features.pipeline import DeltaOptions, add_deltas
from ...io.objects import Posterior
from ...models.system import System

MAX_MAGNITUDE = 1e5  # far above any cepstrum; squares of larger values lose all precision
_MAX_UNSTATED_ORDER = 3


def check_values(features: Array) -> None:
    if not features.size:
        raise UtteranceError("it is empty")
    if not all_within(features, MAX_MAGNITUDE):
        kind = (
            f"values above the limit of {MAX_MAGNITUDE:g}" if np.isfinite(features).all() else "NaN or infinite values"
        )
        raise UtteranceError(f"it has {kind}; compute its features again")


@dataclass(frozen=True, eq=False)
class Layout:
    """The features that a model takes: `dim` static values, with or without their deltas."""

    model: str
    dim: int
    deltas: DeltaOptions
    projected: int = 0  # the width after LDA, which is taken as well
    dct: Array | None = None  # when the input is log mel bins: from those to the static values
    extra: int = 0  # of the static values, how many at the end are not cepstra

    @classmethod
    def of_cepstra(
        cls, system: System, config: MfccConfig, window: int = 0, dct: Array | None = None, extra: int = 0
    ) -> Layout:
        """For a model that will be compensated. A `window` of 0 is the model's own."""
        system.require_cepstral()
        stated = system.pipeline.deltas
        streams, rest = divmod(system.gmm.dim, config.num_ceps + extra)
        if rest or not 0 <= streams - 1 <= max(stated.delta_order, _MAX_UNSTATED_ORDER):
            spare = system.pipeline.static_dim(system.gmm.dim) - config.num_ceps
            or_pitch = f", or --extra-dims={spare} if it has that many of pitch" if spare > 0 else ""
            raise KaldiVtsError(
                f"'{system.name}' has dimension {system.gmm.dim}, which is not {config.num_ceps} cepstra, {extra} "
                f"other columns and their deltas; give the model's own mfcc.conf with --mfcc-config{or_pitch}"
            )
        deltas = DeltaOptions(streams - 1, window or stated.delta_window)
        return cls(system.name, config.num_ceps + extra, deltas, dct=dct, extra=extra)

    @property
    def width(self) -> int:
        return self.dim * (self.deltas.delta_order + 1)

    @property
    def widths(self) -> tuple[int, ...]:
        """That the input may have."""
        return (self.dim, self.width, self.projected) if self.dct is None else self.dct.shape[1:]

    def check(self, key: str, features: Array, source: object) -> None:
        widths = self.widths
        if features.size and features.shape[1] not in widths:
            kind = "mfcc" if self.dct is None else "fbank"
            wanted = f"{self.dim} (or {self.width} with deltas)" if self.width > self.dim else str(self.dim)
            if self.dct is not None:
                wanted = f"{widths[0]} mel bins"
            pitch = " (--extra-dims counts any columns of pitch)" if 0 < features.shape[1] - widths[0] < 5 else ""
            raise KaldiVtsError(
                f"'{source}', key {key}: the features have dimension {features.shape[1]}, but '{self.model}' needs "
                f"{wanted}; give static features made with the model's {kind}.conf, and pass that as "
                f"--{kind}-config{pitch}"
            )
        check_values(features)

    def statics(self, features: Array) -> Array:
        return features[:, : self.dim] if self.dct is None else features @ self.dct.T

    def with_deltas(self, features: Array) -> Floats:
        if self.dct is None and features.shape[1] == self.width:
            return features.astype(np.float32, copy=False)
        return add_deltas(self.statics(features), self.deltas.delta_order, self.deltas.delta_window)

    def like(self, given: Array, statics: Floats) -> Floats:
        """New static values in the form that `given` came in. Mel bins keep the detail that the cepstra lack, and
        extra columns stay as they came."""
        if self.extra:
            statics[:, -self.extra :] = self.statics(given)[:, -self.extra :]
        if self.dct is not None:
            back = self.dct.T / np.maximum((self.dct**2).sum(axis=1), 1e-12)
            return (given + (statics - self.statics(given)) @ back.T).astype(np.float32)
        return statics if given.shape == statics.shape else self.with_deltas(statics)


def to_pdfs(system: System, labels: Ints | Posterior | None, num_frames: int) -> Posterior:
    """An alignment or posteriors over transition-ids, checked against the model, as posteriors over pdfs."""
    if labels is None:
        raise UtteranceError("it has no alignment")
    posterior = labels if isinstance(labels, Posterior) else Posterior.from_alignment(labels)
    if posterior.num_frames != num_frames:
        raise UtteranceError(f"its alignment has {posterior.num_frames} frames but its features have {num_frames}")
    transitions, ids = system.transitions, posterior.ids
    in_range = not len(ids) or 0 < ids.min() <= ids.max() <= transitions.num_ids
    if not in_range or (not isinstance(labels, Posterior) and not transitions.allows(ids)):
        if len(ids) and 0 <= ids.min() <= ids.max() < system.gmm.num_pdfs:
            raise UtteranceError(
                f"its alignment is for another model than '{system.name}', or holds pdf-ids where transition-ids "
                "belong; give ali.*.gz without ali-to-pdf, after convert-ali if need be"
            )
        raise UtteranceError(f"its alignment is for another model than '{system.name}'; convert it with convert-ali")
    if not ((posterior.weights >= 0) & (posterior.weights < MAX_MAGNITUDE)).all():
        raise UtteranceError("its posteriors have negative, NaN or huge weights")
    return posterior.renamed(transitions.pdf_of)
