"""Under a denoiser, --method=best compensates for the original audio too. That still has the speech which the denoiser
cut away, so the two err in different places, and their scores together do better than either."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np

from ...io.objects import MATRIX
from ...io.spool import Spool
from ...log import logger
from ...methods.noise.silence import Gaps
from ..data.sources import FeatureSource, Source
from ..jobs.batch import Batch

_SHARE = 0.35  # of the original's scores


class Quiet(Batch):
    """An utterance that fails here is merely decoded without its original."""

    def skip(self, key: str, reason: object) -> None:
        logger.debug(f"{key}: its original audio is not used: {reason}")


def same_frames(first: Gaps | None, second: Gaps | None) -> bool:
    return np.array_equal(first.silent, second.silent) if first and second else not (first or second)


@dataclass(frozen=True, eq=False)
class Streams:
    """`original` has only the utterances in which the denoiser was sure of some noise."""

    denoised: FeatureSource
    original: FeatureSource

    @classmethod
    def of(cls, stack: contextlib.ExitStack, source: Source, batch: Batch) -> Streams | None:
        """Reads all the audio. The features wait in temporary files."""
        if isinstance(source, str) or not source.read_pairs:
            return None
        after, before = (stack.enter_context(Spool(MATRIX)) for _ in range(2))
        for key, (denoised, original) in source.read_pairs(batch):
            after.add(key, denoised)
            if source.denoised.get(key):
                before.add(key, original)
        return cls(
            FeatureSource(source.name, lambda _: after.items(), source.denoised, speechless=source.speechless),
            FeatureSource(source.name, lambda _: before.items(), source.denoised, speechless=source.speechless),
        )

    def share(self, key: str) -> float:
        return _SHARE * self.denoised.denoised.get(key, 0)
