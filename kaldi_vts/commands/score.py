import dataclasses
import json
from dataclasses import dataclass
from typing import Any

from ..io.streams import write_lines
from ..log import logger
from ..reporting.error_rates import FEWEST_UNITS, Errors
from ..reporting.evaluation import MODES, evaluate, labels_of
from ..settings import Settings, option
from .command import Call, Command


@dataclass(frozen=True)
class ScoreOptions(Settings):
    mode: str = option("all", "an utterance without a hypothesis: all deleted, left out, or an error", choices=MODES)
    by: str = option("", "table such as utt2spk or utt2env, for a line for each of its values")
    bootstrap: bool = option(False, "add 95% bootstrap intervals")
    resample_by: str = option("", "table that maps utterances to the units that the bootstrap draws together")
    baseline: str = option("", "other hypotheses, for a paired bootstrap comparison")
    json: bool = option(False, "print JSON")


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


def run(call: Call, ref: str, hyp: str) -> None:
    """Prints the word error rate of HYP, as Kaldi's compute-wer does. Both files have `key word word ...` lines."""
    options = call.get(ScoreOptions)
    keys, results = evaluate(ref, [hyp, *filter(None, [options.baseline])], options.mode, options.resample_by)

    def figures(rows: list[int]) -> dict[str, Any]:
        return _figures(
            results[0].select(rows), results[1].select(rows) if options.baseline else None, options.bootstrap
        )

    members: dict[str, list[int]] = {}
    for row, label in enumerate(labels_of(keys, options.by) if options.by else []):
        members.setdefault(label, []).append(row)
    if options.bootstrap or options.baseline:
        _warn_of_few_units(results[0], members, options)
    total, groups = figures(list(range(len(keys)))), {label: figures(members[label]) for label in sorted(members)}
    if options.json:
        lines = json.dumps({**total, "groups": groups}, indent=2).splitlines()
    else:
        wrong, sentences = total["wrong_sentences"], total["sentences"]
        lines = [_line(total), f"%SER {100 * wrong / sentences:.2f} [ {wrong} / {sentences} ]"]
        lines += [f"{label} {_line(group)}" for label, group in groups.items()]
    write_lines(lines)
    call.batch.done = len(keys)


COMMAND = Command(run, (ScoreOptions,))
