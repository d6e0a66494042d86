"""Scores hypothesis files against a reference."""

from collections.abc import Sequence

from ..errors import KaldiVtsError
from ..io.tables import read_map, read_word_table
from ..log import logger
from .error_rates import Errors, count_errors

MODES = ("all", "present", "strict")


def labels_of(keys: Sequence[str], table: str) -> list[str]:
    """Each key's value in a table such as utt2spk."""
    labels = read_map(table)
    for key in keys:
        if key not in labels:
            raise KaldiVtsError(f"'{table}' has no line for {key}; add one for each utterance of the reference")
    return [labels[key] for key in keys]


def _evaluate_tables(
    reference: str, truth: dict[str, list[str]], tables: Sequence[tuple[str, dict[str, list[str]]]], mode: str
) -> tuple[list[str], list[list[tuple[int, int, int, int]]]]:
    """The keys that were scored, and for each named table a row of `count_errors` for each key."""
    keys = list(truth)
    for name, table in tables:
        missing = [key for key in truth if key not in table]
        if len(missing) == len(truth):
            raise KaldiVtsError(f"'{name}' has none of the {len(truth)} keys of '{reference}'; check both files")
        if missing and mode == "strict":
            raise KaldiVtsError(f"'{name}' lacks {missing[0]}; decode it, or score with --mode=all or --mode=present")
        if missing:
            fate = "count as deleted" if mode == "all" else "are left out"
            logger.warning(f"'{name}' lacks {len(missing)} utterance(s), first {missing[0]}; their words {fate}")
        if extra := [key for key in table if key not in truth]:
            logger.warning(f"'{reference}' lacks {len(extra)} utterance(s) of '{name}', first {extra[0]}; not scored")
        if mode == "present":
            keys = [key for key in keys if key in table]
    if not keys:
        raise KaldiVtsError("the hypothesis files share no utterance; score them one at a time, or with --mode=all")
    return keys, [[count_errors(truth[key], table.get(key, [])) for key in keys] for _, table in tables]


def evaluate(reference: str, hypotheses: Sequence[str], mode: str, units: str = "") -> tuple[list[str], list[Errors]]:
    """The keys that were scored, which are the same for every hypothesis file, and each file's errors."""
    truth = read_word_table(reference)
    keys, counts = _evaluate_tables(reference, truth, [(name, read_word_table(name)) for name in hypotheses], mode)
    labels = labels_of(keys, units) if units else None
    return keys, [Errors.of(rows, labels) for rows in counts]
