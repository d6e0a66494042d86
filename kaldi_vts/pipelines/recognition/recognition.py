"""From an utterance to adapted models, likelihoods and words, by any --method."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from ...arrays import Floats
from ...decoding.decoder import Decoder, Hypothesis
from ...methods.gmm.scores import BLOCK, Scores
from ...models.gmm import Gmm
from ...models.system import System
from ..data.sources import Source
from ..data.speakers import Speakers
from ..jobs.batch import Batch
from .best import Best
from .features import Fvts, Uncompensated
from .method import Finish, Method, R
from .models import Jac, Mvts
from .options import MethodOptions as MethodOptions
from .options import RecognitionOptions as RecognitionOptions

METHODS: dict[str, type[Method]] = {
    "auto": Jac,  # in options that were made without `choose_method`
    "none": Uncompensated,
    "fvts": Fvts,
    "jac": Jac,
    "lsi": Jac,
    "mvts": Mvts,
    "best": Best,
}

_NOT_SILENCE = -300.0  # log-likelihood of the other pdfs in digital silence, against 0
_MANY_PDFS = 1000  # from which blocks of scores are most of the memory that a thread takes
_EDGE_FRAMES = 5  # of digital silence at each end, which the search is shown


class Recognition:
    """Threads may share one. `decoder` gives the methods with several passes their earlier ones."""

    def __init__(
        self,
        stack: contextlib.ExitStack,
        system: System,
        features: Source,
        options: RecognitionOptions,
        decoder: Decoder | None = None,
    ) -> None:
        self.system, self._decoder = system, decoder
        _ = system.transitions  # refuses a bare GMM
        if options.method.adapts_model:
            system.require_cepstral()
        options.check(decoder is not None)
        self.method = METHODS[options.method.method](stack, system, features, options, decoder)

    def on(self, source: Source, speakers: Speakers) -> Recognition:
        """The same, for other features."""
        other = copy.copy(self)
        other.method = self.method.on(source, speakers)
        return other

    @cached_property
    def _silence(self) -> Floats:
        return np.where(np.isin(np.arange(self.system.gmm.num_pdfs), self.system.silence_pdfs), 0, _NOT_SILENCE).astype(
            np.float32
        )

    def models(self, batch: Batch, finish: Callable[[Gmm], R]) -> Iterator[tuple[str, R]]:
        """Each utterance's model. A compensated one takes features with deltas and without mean normalisation."""
        return self.method.models(batch, finish)

    def scores(self, batch: Batch, finish: Finish[R]) -> Iterator[tuple[str, R]]:
        """`finish` takes a key and the scores of all its frames, and runs on the worker threads."""

        def whole(key: str, scores: Scores) -> R:
            return finish(key, scores.with_rows(scores.gaps.in_pauses, self._silence) if scores.gaps else scores)

        return self.method.scores(batch, whole)

    def likelihoods(self, batch: Batch, finish: Callable[[str, Floats], R]) -> Iterator[tuple[str, R]]:
        """The same, with frames x pdfs."""
        return self.scores(batch, lambda key, scores: finish(key, scores.whole()))

    def _decode(self, batch: Batch, key: str, scores: Scores) -> Hypothesis:
        """The search skips digital silence, and the path waits meanwhile in the state that it has reached."""
        assert self._decoder
        block = BLOCK // 2 if self.system.gmm.num_pdfs > _MANY_PDFS else BLOCK
        if not (gaps := scores.gaps):
            return self._decoder(key, batch.ahead(scores.in_blocks(block)))
        shown = ~gaps.silent
        shown[:_EDGE_FRAMES] = shown[-_EDGE_FRAMES:] = True
        found = self._decoder(key, batch.ahead(scores.with_rows(gaps.silent[shown], self._silence).in_blocks(block)))
        # Self-loops follow the arc that leaves their state, or in a graph that is not reordered, precede it.
        before = np.cumsum(shown) - 1
        after = np.cumsum(shown) - shown
        alignment = found.alignment[before if self.system.transitions.is_reordered(found.alignment) else after]
        alignment[~shown] = self.system.transitions.self_loop_of[alignment[~shown]]
        return (
            Hypothesis([], alignment) if gaps.total else Hypothesis(found.words, alignment, found.numbers, gaps.silent)
        )

    def hypotheses(self, batch: Batch) -> Iterator[tuple[str, Hypothesis]]:
        return self.method.scores(batch, partial(self._decode, batch))
