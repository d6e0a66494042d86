"""Word error rates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array

FEWEST_UNITS = 10  # for an interval that can be trusted
_RESAMPLES = 10000
_DRAWS_AT_ONCE = 1 << 17  # which stay in the cache


def count_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> tuple[int, int, int, int]:
    """Insertions, deletions, substitutions and reference words, split as Kaldi's compute-wer splits them."""
    if not reference or not hypothesis:
        return len(hypothesis), len(reference), 0, len(reference)
    import kaldialign

    errors = kaldialign.edit_distance(reference, hypothesis)
    return errors["ins"], errors["del"], errors["sub"], len(reference)


@dataclass(frozen=True, eq=False)
class Errors:
    """A row of `count_errors` for each utterance. Utterances of one `unit` are resampled together."""

    counts: Array
    units: Array

    @classmethod
    def of(cls, counts: Sequence[Sequence[int]], units: Sequence[str] | None = None) -> Errors:
        labels = np.arange(len(counts)) if units is None else np.array(units)
        return cls(np.array(counts, int).reshape(-1, 4), labels)

    def select(self, rows: Array | Sequence[int]) -> Errors:
        return Errors(self.counts[rows], self.units[rows])

    @property
    def errors(self) -> Array:
        return self.counts[:, :3].sum(axis=1)

    @property
    def words(self) -> int:
        return int(self.counts[:, 3].sum())

    @property
    def wer(self) -> float:
        """In percent. With no reference words, each error counts as if against one."""
        return float(100 * self.errors.sum() / max(self.words, 1))

    def kaldi_line(self) -> str:
        insertions, deletions, substitutions, _ = self.counts.sum(axis=0)
        kinds = f"{insertions} ins, {deletions} del, {substitutions} sub"
        return f"%WER {self.wer:.2f} [ {self.errors.sum()} / {self.words}, {kinds} ]"

    def spelt(self) -> str:
        return "{:.1f} ({:.1f} to {:.1f})".format(self.wer, *self.interval())

    def _resampled(self, errors: Array) -> Array:
        _, unit = np.unique(self.units, return_inverse=True)
        unit_errors = np.bincount(unit, errors)
        unit_words = np.bincount(unit, self.counts[:, 3])
        count = len(unit_words)
        step = max(_DRAWS_AT_ONCE // count, 1)
        rng = np.random.default_rng(0)
        rates = []
        for first in range(0, _RESAMPLES, step):
            draws = rng.integers(count, size=(min(step, _RESAMPLES - first), count))
            words = np.einsum("ij->i", unit_words.take(draws))
            rates.append(100 * np.einsum("ij->i", unit_errors.take(draws)) / np.maximum(words, 1))
        return np.concatenate(rates)

    @property
    def too_few_units(self) -> bool:
        """Whether a bootstrap interval is clearly too narrow. With one unit it has no width at all."""
        return len(np.unique(self.units)) < FEWEST_UNITS

    def interval(self) -> tuple[float, float]:
        """The 95% bootstrap interval of the WER."""
        low, high = np.percentile(self._resampled(self.errors), [2.5, 97.5])
        return float(low), float(high)

    def compare(self, baseline: Errors) -> Comparison:
        """A paired bootstrap, against other results for the same utterances in the same order."""
        differences = self._resampled(self.errors - baseline.errors)
        low, high = np.percentile(differences, [2.5, 97.5])
        return Comparison(self.wer - baseline.wer, float(low), float(high), float((differences < 0).mean()))


@dataclass(frozen=True)
class Comparison:
    difference: float  # in points of WER; below zero is better than the baseline
    low: float
    high: float
    chance_better: float

    def spelt(self) -> str:
        return f"{self.difference:+.1f} ({self.low:+.1f} to {self.high:+.1f})"
