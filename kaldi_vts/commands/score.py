import dataclasses
import json
from dataclasses import dataclass
from typing import Any

from ..errors import UsageError
from ..io.streams import write_lines
from ..log import logger
from ..reporting._comparison import ScoredSet, read_sets, spell_table, systems_of, table_caption, table_figures
from ..reporting._decode_dirs import WEIGHTS_HELP, read_hypotheses
from ..reporting.error_rates import FEWEST_UNITS, Errors
from ..reporting.evaluation import MODES, labels_of
from ..settings import Settings, option
from .command import Call, Command


@dataclass(frozen=True)
class ScoreOptions(Settings):
    mode: str = option("all", "an utterance without a hypothesis: all deleted, left out, or an error", choices=MODES)
    by: str = option("", "table such as utt2spk or utt2env, to score each of its values apart")
    bootstrap: bool = option(False, "add 95% bootstrap intervals")
    resample_by: str = option("", "table that maps utterances to the units that the bootstrap draws together")
    baseline: str = option("", "other hypotheses to compare with; in a table, one of its systems, and else the first")
    json: bool = option(False, "print JSON")
    weights: str = option("", WEIGHTS_HELP, kw_only=True)


def _figures(errors: Errors, baseline: Errors | None, bootstrap: bool) -> dict[str, Any]:
    insertions, deletions, substitutions, words = errors.counts.sum(axis=0).tolist()
    figures: dict[str, Any] = {
        "line": errors.kaldi_line(),
        "wer": errors.wer,
        "errors": insertions + deletions + substitutions,
        "words": words,
        "insertions": insertions,
        "deletions": deletions,
        "substitutions": substitutions,
        "sentences": len(errors.counts),
        "wrong_sentences": int((errors.errors > 0).sum()),
    }
    if bootstrap:
        figures["interval"] = errors.interval()
    if baseline is not None:
        figures["baseline"] = {"wer": baseline.wer, **dataclasses.asdict(errors.compare(baseline))}
    return figures


def _line(figures: dict[str, Any]) -> str:
    line = str(figures["line"])
    if "interval" in figures:
        line += " 95% interval {:.2f} to {:.2f}".format(*figures["interval"])
    if "baseline" in figures:
        line += " against {wer:.2f}: {difference:+.2f} ({low:+.2f} to {high:+.2f})".format(**figures["baseline"])
    return line


def _warn_of_few_units(errors: Errors, members: dict[str, list[int]], options: ScoreOptions) -> None:
    units = f"values of '{options.resample_by}'" if options.resample_by else "utterances"
    effect = f"fewer than {FEWEST_UNITS} {units} to draw from, so"
    if errors.too_few_units:
        remedy = "give --resample-by smaller units" if options.resample_by else "cut long recordings into utterances"
        logger.warning(f"the bootstrap has {effect} its intervals are too narrow; score more data, or {remedy}")
    elif small := [label for label in sorted(members) if errors.select(members[label]).too_few_units]:
        logger.warning(
            f"{len(small)} group(s) of '{options.by}', first {small[0]}, have {effect} their intervals are too narrow; "
            "give --by larger groups"
        )


def _members(test_set: ScoredSet, keys: list[str], by: str) -> dict[str, list[int]]:
    """The rows of each value of the table `by`, in the values' order."""
    members: dict[str, list[int]] = {}
    for row, label in enumerate(labels_of(keys, test_set.table(by)) if by else []):
        members.setdefault(label, []).append(row)
    return dict(sorted(members.items()))


def _score_one(call: Call, ref: str, hyp: str, options: ScoreOptions) -> list[str]:
    test_set = ScoredSet.read(ref)
    test_set.systems["system"] = read_hypotheses(hyp, options.weights)
    if options.baseline:
        test_set.systems["baseline"] = read_hypotheses(options.baseline, options.weights)
    keys, results = test_set.evaluate(options.mode, options.resample_by)
    call.batch.done = len(keys)

    def figures(rows: list[int]) -> dict[str, Any]:
        baseline = results["baseline"].select(rows) if options.baseline else None
        return _figures(results["system"].select(rows), baseline, options.bootstrap)

    members = _members(test_set, keys, options.by)
    if options.bootstrap or options.baseline:
        _warn_of_few_units(results["system"], members, options)
    total = figures(list(range(len(keys))))
    groups = {label: figures(rows) for label, rows in members.items()}
    if options.json:
        return json.dumps({**total, "groups": groups}, indent=2).splitlines()
    wrong = total["wrong_sentences"]
    lines = [_line(total), f"%SER {100 * wrong / len(keys):.2f} [ {wrong} / {len(keys)} ]"]
    return lines + [f"{label} {_line(group)}" for label, group in groups.items()]


def _score_several(call: Call, sets: list[ScoredSet], options: ScoreOptions) -> list[str]:
    table = {}
    for test_set in sets:
        keys, results = test_set.evaluate(options.mode, options.resample_by)
        call.batch.done += len(keys)
        members = _members(test_set, keys, options.by)
        _warn_of_few_units(next(iter(results.values())), members, options)
        table[test_set.name] = results
        for label, rows in members.items():
            table[f"{test_set.name}/{label}"] = {system: errors.select(rows) for system, errors in results.items()}
    systems = systems_of(table)
    baseline = options.baseline.rstrip("/") or systems[0]
    if baseline not in systems:
        raise UsageError(f"in a table, --baseline names one of the systems; choose from {', '.join(systems)}")
    if options.json:
        figures = {"sets": list(table), "baseline": baseline, "systems": table_figures(table, baseline)}
        return json.dumps(figures, indent=2).splitlines()
    cells = spell_table(table, baseline)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    return [table_caption(table, baseline), *lines]


def run(call: Call, ref: str, hyp: str, *more: str) -> None:
    """Prints the word error rate of HYP, as Kaldi's compute-wer does.

    REF is a data directory or a file of `key word word ...` lines. HYP is such a file or a decode directory, ours or
    Kaldi's. Where local/score.sh has tried several language-model weights, the best is taken.

    With MORE hypotheses or data directories, each as PATH or NAME=PATH, it prints one table of systems by test sets,
    with paired intervals. Hypotheses belong to the data directory before them. If all the data directories come
    first, each hypothesis goes to the set that has its keys, or whose name is in its path.
    """
    options = call.get(ScoreOptions)
    if more:
        write_lines(_score_several(call, read_sets(ref, [hyp, *more], options.weights), options))
    else:
        write_lines(_score_one(call, ref, hyp, options))


COMMAND = Command(run, (ScoreOptions,))
