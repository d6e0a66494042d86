"""Several systems on several test sets."""

import dataclasses
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..errors import KaldiVtsError, UsageError
from ..io.mixes import read_mixes
from ..io.tables import read_word_table
from ..log import logger
from ._decode_dirs import Hypotheses, Words, read_hypotheses
from .error_rates import Errors, count_errors
from .evaluation import _evaluate_tables, labels_of

_OF_A_DATA_DIRECTORY = ("utt2spk", "spk2utt", "wav.scp", "segments")

Table = Mapping[str, Mapping[str, Errors]]  # by column, then by system; a column's systems have the same utterances


@dataclass
class ScoredSet:
    name: str
    path: str  # a data directory, or a file of transcripts
    truth: Words
    systems: dict[str, Hypotheses] = field(default_factory=dict)

    @classmethod
    def read(cls, path: str, name: str = "") -> "ScoredSet":
        is_folder = os.path.isdir(path)
        folder, file = os.path.split(os.path.abspath(path))
        name = name or (os.path.basename(folder) if file == "text" and not is_folder else file)
        return cls(name, path, read_word_table(os.path.join(path, "text") if is_folder else path))

    def table(self, name: str) -> str:
        """A table such as utt2spk, which is sought in the data directory first."""
        inside = os.path.join(self.path, name)
        return inside if os.path.isfile(inside) else name

    def _reference(self) -> Words:
        """A recipe may filter a data directory's transcripts. That is followed if every system was scored so."""
        filtered = [system.reference for system in self.systems.values()]
        first = filtered[0]
        if not (first and os.path.isdir(self.path) and all(other == first for other in filtered)):
            return self.truth
        reference = {key: first.get(key, words) for key, words in self.truth.items()}
        if reference != self.truth:
            logger.info(f"{self.name}: scoring against the recipe's test_filt.txt; give '{self.path}/text' for that")
        return reference

    def _sources(self, keys: Sequence[str]) -> list[str] | None:
        """Noisy copies of one recording are not independent, so the bootstrap draws them together."""
        mix = os.path.join(self.path, "mix.tsv")
        if not os.path.isfile(mix):
            return None
        mixes = read_mixes(mix)
        return [mixes[key].source if key in mixes else key for key in keys]

    def evaluate(self, mode: str = "all", resample_by: str = "") -> tuple[list[str], dict[str, Errors]]:
        """The keys that were scored, and each system's errors on them."""
        reference = self._reference()
        tables = [(system.name, system.words) for system in self.systems.values()]
        keys, counts = _evaluate_tables(self.path, reference, tables, mode)
        for system in self.systems.values():
            _warn_if_kaldi_differs(system, reference)
        units = labels_of(keys, self.table(resample_by)) if resample_by else self._sources(keys)
        return keys, {name: Errors.of(rows, units) for name, rows in zip(self.systems, counts, strict=True)}


def _warn_if_kaldi_differs(system: Hypotheses, reference: Words) -> None:
    if system.kaldi_errors is None or not system.words.keys() <= reference.keys():
        return
    errors = sum(sum(count_errors(reference[key], words)[:3]) for key, words in system.words.items())
    if errors != system.kaldi_errors:
        logger.warning(
            f"'{system.name}' has {errors} errors here and {system.kaldi_errors} in its wer_{system.weights}; "
            "its local/score.sh filters the words, or scored other transcripts"
        )


def _split_name(word: str) -> tuple[str, str]:
    """NAME=PATH, or a path without a name."""
    name, equals, path = word.partition("=")
    return (name, path) if equals and not os.path.exists(word) else ("", word)


def _is_data_directory(path: str) -> bool:
    return any(os.path.exists(os.path.join(path, name)) for name in _OF_A_DATA_DIRECTORY)


def _without_set(path: str, test_set: str) -> str:
    """exp/tri1/decode_dev_vts becomes exp/tri1/decode_vts. It stays as it is if it does not name the set."""
    found = list(re.finditer(rf"(?:^|[-_./]){re.escape(test_set)}(?=$|[-_./])", path))
    if not found:
        return path
    start, end = found[-1].span()
    if path[start] == "/" or start == 0:  # the set's name begins a file's name, so the separator after it goes
        start += path[start] == "/"
        end += 1
    return (path[:start] + path[end:]).rstrip("/") or "."


def _set_of(system: Hypotheses, sets: Sequence[ScoredSet]) -> ScoredSet:
    """The one with most of its keys. Clean and noisy copies have the same keys, so then the one that it names."""
    shared = [len(system.words.keys() & one.truth.keys()) for one in sets]
    candidates = [one for one, count in zip(sets, shared, strict=True) if count == max(shared)]
    if len(candidates) == 1:
        return candidates[0]
    if not max(shared):
        raise KaldiVtsError(f"'{system.name}' has no key of any of the test sets; give its data directory too")
    if named := [one for one in candidates if _without_set(system.name, one.name) != system.name]:
        return max(named, key=lambda one: len(one.name))
    raise UsageError(
        f"'{system.name}' may belong to {' or '.join(one.name for one in candidates)}; "
        "put each data directory straight before its own hypotheses"
    )


def read_sets(reference: str, words: Sequence[str], weights: str = "") -> list[ScoredSet]:
    """`words` are hypotheses and further data directories, each as PATH or NAME=PATH.

    Hypotheses belong to the data directory before them. If all the data directories come first, they find their own.
    """
    name, path = _split_name(reference)
    sets = [ScoredSet.read(path, name)]
    systems = []
    for name, path in map(_split_name, words):
        if _is_data_directory(path):
            sets.append(ScoredSet.read(path, name))
        else:
            systems.append((name, read_hypotheses(path, weights), sets[-1]))
    if len({one.name for one in sets}) < len(sets):
        raise UsageError("two test sets have the same name; give each its own, as NAME=DATA_DIR")
    sets_come_first = len(sets) > 1 and all(before is sets[-1] for _, _, before in systems)
    for name, system, before in systems:
        test_set = _set_of(system, sets) if sets_come_first else before
        path = os.path.normpath(system.name) if os.path.isdir(system.name) else system.name
        name = name or (_without_set(path, test_set.name) if len(sets) > 1 else path)
        if name in test_set.systems:
            raise UsageError("two hypothesis files have the same name; give each its own, as NAME=FILE")
        test_set.systems[name] = system
    for empty in (one for one in sets if not one.systems):
        raise UsageError(f"there are no hypotheses for '{empty.path}'; put them after it, or leave it out")
    return sets


def systems_of(table: Table) -> list[str]:
    return list(dict.fromkeys(system for column in table.values() for system in column))


def spell_table(table: Table, baseline: str) -> list[list[str]]:
    """A heading, and for each system a row of error rates and one of paired differences from `baseline`."""
    rows = [["System", *table]]
    for system in systems_of(table):
        rows.append([system, *(column[system].spelt() if system in column else "" for column in table.values())])
        differences = [
            column[system].compare(column[baseline]).spelt() if {system, baseline} <= column.keys() else ""
            for column in (table.values() if system != baseline else ())
        ]
        if any(differences):
            rows.append(["  difference", *differences])
    return rows


def table_figures(table: Table, baseline: str) -> dict[str, dict[str, dict[str, object]]]:
    """The same as numbers, by system and then by column."""
    figures: dict[str, dict[str, dict[str, object]]] = {system: {} for system in systems_of(table)}
    for heading, column in table.items():
        for system, errors in column.items():
            cell = figures[system][heading] = {
                "wer": errors.wer,
                "errors": int(errors.errors.sum()),
                "words": errors.words,
                "interval": errors.interval(),
            }
            if system != baseline and baseline in column:
                cell["baseline"] = {"wer": column[baseline].wer, **dataclasses.asdict(errors.compare(column[baseline]))}
    return figures


def table_caption(table: Table, baseline: str) -> str:
    caption = "Word error rates in percent, with 95% bootstrap intervals."
    return caption + (f" Differences are from {baseline}, paired." if len(systems_of(table)) > 1 else "")
