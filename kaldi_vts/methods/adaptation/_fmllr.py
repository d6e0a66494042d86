"""A speaker's fMLLR transform, with the model that goes with it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Floats
from ...features.pipeline import apply_transform
from ...io.objects import Posterior
from ...models.gmm import Gmm
from ..gmm.scores import Scores, Wanted, every_pdf
from ..gmm.statistics import find_posteriors
from .cmllr import CmllrStatistics, TransformOptions, estimate_cmllr, identity


@dataclass(frozen=True, eq=False)
class Fmllr:
    """Before there is a transform, `gmm` is a SAT system's alignment model. Too little speech leaves it so."""

    gmm: Gmm
    transform: Floats  # dim x (dim + 1)

    @classmethod
    def start(cls, first_gmm: Gmm) -> Fmllr:
        return cls(first_gmm, identity(first_gmm.dim).astype(np.float32))

    def transformed(self, features: Array) -> Floats:
        return apply_transform(features, self.transform)

    def scores(self, features: Array, wanted: Wanted = every_pdf) -> Scores:
        """`features` are frames x dim, before the transform."""
        transformed = self.transformed(features)
        return Scores(len(transformed), lambda frames: self.gmm.log_likelihoods(transformed[frames], wanted(frames)))

    def updated(self, target: Gmm, kind: str, utterances: Iterable[tuple[Array, Posterior]]) -> Fmllr:
        """The transform of that `kind` for the model `target`, from features and the pdfs of their frames.

        As in Kaldi's decode_fmllr.sh, the model that is in use shares the frames out among the target's Gaussians.
        """
        if kind == "none":
            return self
        total = CmllrStatistics.zeros(target.dim)
        for features, pdfs in utterances:
            posteriors = find_posteriors(self.gmm, self.transformed(features), pdfs)
            total.add(CmllrStatistics.of(target.packed, posteriors, features))
        found = estimate_cmllr(total, TransformOptions(kind), self.transform)
        if found.kind not in (kind, "block"):
            return self
        return Fmllr(target, found.transform.astype(np.float32))
