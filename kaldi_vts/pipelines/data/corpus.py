"""Training data: features with their alignments or clean partners, checked once and then read from temporary files."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from ...arrays import Array
from ...errors import KaldiVtsError, UsageError, UtteranceError
from ...io.mixes import NO_NOISE, read_mixes
from ...io.objects import INTEGERS, MATRIX, POSTERIOR, Codec, Posterior
from ...io.spool import Spool
from ...io.tables import KeyedTable
from ...io.writer import write_table
from ...models.system import System
from ...settings import Settings, option
from ..jobs.batch import Batch, NothingDone
from ._checksum import checksum
from .layout import Layout, to_pdfs
from .sources import Source, read_features


@dataclass(frozen=True)
class LabelOptions(Settings):
    alignments: str = option("", "rspecifier of alignments made with MODEL")
    posteriors: str = option("", "rspecifier of posteriors over transition-ids, in place of --alignments")
    mix: str = option("", "mix.tsv of the features; alignments or stereo features are then found under each source")
    clean_mix: str = option("", "mix.tsv of the clean data, if its keys are not the sources of --mix")

    def table(self) -> tuple[str, Codec[Any]]:
        if bool(self.alignments) == bool(self.posteriors):
            raise UsageError("give either --alignments=RSPECIFIER or --posteriors=RSPECIFIER")
        return (self.alignments, INTEGERS) if self.alignments else (self.posteriors, POSTERIOR)

    def partners(self) -> dict[str, str]:
        """The key of each noisy utterance's clean version."""
        mixes, clean = (read_mixes(name) if name else {} for name in (self.mix, self.clean_mix))
        keys = {mix.source: key for key, mix in clean.items() if mix.noise == NO_NOISE}
        return {key: keys.get(mix.source, mix.source) for key, mix in mixes.items()}


class Corpus:
    """Each utterance's features, and its entry in a second table once `check` has passed it."""

    def __init__(self, stack: contextlib.ExitStack, codec: Codec[Any]) -> None:
        self.features = stack.enter_context(Spool(MATRIX))
        self.labels = stack.enter_context(Spool(codec))
        self.checksum = 0

    def fill(
        self,
        source: Source,
        features: Iterable[tuple[str, Array]],
        layout: Layout,
        batch: Batch,
        table: tuple[str, Codec[Any]] | None = None,
        check: Callable[[str, Any, int], None] | None = None,
        partners: dict[str, str] | None = None,
    ) -> Corpus:
        def checked(key: str, entry: tuple[Array, Any]) -> tuple[Array, Any]:
            layout.check(key, entry[0], source)
            if check:
                check(key, entry[1], len(entry[0]))
            return entry

        with KeyedTable(*table) if table else contextlib.nullcontext() as second:
            entries = (
                (key, (matrix, second.get((partners or {}).get(key, key)) if second else None))
                for key, matrix in features
            )
            for key, (matrix, label) in batch.stage(checked, entries):
                if key in self.features:
                    raise KaldiVtsError(f"'{source}' has the key {key} twice; remove one")
                self.features.add(key, matrix)
                self.checksum = checksum(key, matrix, start=self.checksum)
                if table:
                    self.labels.add(key, label)
                    self.checksum = checksum(label.ids if isinstance(label, Posterior) else label, start=self.checksum)
        if table and batch.failed > len(self.features):
            raise KaldiVtsError(
                f"only {len(self.features)} of {len(self.features) + batch.failed} utterances of '{source}' fit "
                f"'{table[0]}'; see the warnings, and check that both have the same keys, frames and model"
            )
        if not len(self.features):
            raise NothingDone(f"'{source}' has no utterance that can be used")
        return self


class AlignedCorpus:
    """Features with posteriors over transition-ids. A single GMM needs none."""

    def __init__(
        self,
        stack: contextlib.ExitStack,
        system: System,
        source: Source,
        features: Iterable[tuple[str, Array]],
        layout: Layout,
        options: LabelOptions,
        batch: Batch,
    ) -> None:
        def check(_: str, label: Any, frames: int) -> None:
            to_pdfs(system, label, frames)

        self._system = system
        if system.model.transitions is None and (options.alignments or options.posteriors):
            raise UsageError(f"'{system.name}' is a single GMM, which has no use for alignments; drop them")
        table = options.table() if system.model.transitions else None
        self._corpus = Corpus(stack, table[1] if table else INTEGERS)
        self._corpus.fill(source, features, layout, batch, table, check if table else None, options.partners())
        self.features, self.checksum = self._corpus.features, self._corpus.checksum

    def labels(self, key: str) -> Posterior:
        label = self._corpus.labels[key]
        return label if isinstance(label, Posterior) else Posterior.from_alignment(label)

    def pdfs(self, key: str) -> Posterior | None:
        return self.labels(key).renamed(self._system.transitions.pdf_of) if key in self._corpus.labels else None

    def __iter__(self) -> Iterator[tuple[str, Array]]:
        return self.features.items()


def stereo_corpus(
    stack: contextlib.ExitStack, source: Source, clean: Source, layout: Layout, options: LabelOptions, batch: Batch
) -> Corpus:
    def check(key: str, partner: Array | None, frames: int) -> None:
        if partner is None:
            raise UtteranceError(f"it has no partner in '{clean}' (--mix pairs utterances whose keys differ)")
        layout.check(key, partner, clean)
        if len(partner) != frames:
            raise UtteranceError(f"it has {frames} frames but its clean partner has {len(partner)}")

    table = clean
    if not isinstance(table, str):
        table = f"ark:{stack.enter_context(tempfile.TemporaryDirectory())}/clean.ark"
        write_table(table, MATRIX, read_features(clean, Batch(batch.threads)))
    return Corpus(stack, MATRIX).fill(
        source, read_features(source, batch), layout, batch, (table, MATRIX), check, options.partners()
    )
