"""Supervised linear regression with three amounts of speech, cross-validated. Times are CPU times.

In the task an4, each test talker's sentences form two folds. A fold is tested in all ten conditions of sets A and
B, with transforms from the talker's other sentences in a random choice of those conditions. The model is multi_cmn,
and the prior is learnt from its training talkers. fsdd.py and libri_folds.py describe the other tasks.
"""

from __future__ import annotations

import dataclasses
import functools
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from fsdd import Fsdd
from libri_folds import LibriFolds
from noisy_an4 import MULTI, Bench, Libri, against, header, parser, row

from kaldi_vts.io.mixes import read_mixes
from kaldi_vts.io.tables import read_map
from kaldi_vts.pipelines.data.directories import read_rows, write_rows
from kaldi_vts.reporting.error_rates import Errors

CRITERIA = ("mllr", "plain", "maplr", "mcelr", "aaplr")  # "plain" is MAPLR without the learnt prior
STARTS = {"mcelr": "plain", "aaplr": "maplr"}
TESTS, FOLDS = ("test_a", "test_b"), 2
TASKS = ("an4", "fsdd", "dev_clean", "dev_room", "test_clean", "test_room")
SYSTEM = "--method=none --utt2spk={work}/utt2spk exp/multi_cmn exp/multi_cmn/graph"


class An4:
    amounts, unit = (10, 20, 60), "Utterances"
    inputs = "--prior={work}/prior --utt2spk={work}/utt2spk --alignments=ark:{work}/ali.ark exp/multi_cmn"
    features = "scp:{work}/feats.scp"

    def __init__(self, bench: Bench) -> None:
        self._bench, folders = bench, [bench.folder / "data" / name for name in TESTS]
        for table in ("feats.scp", "text", "utt2spk"):
            write_rows(f"{bench.work}/{table}", (r for data in folders for r in read_rows(f"{data}/{table}").items()))
        self._sentences: dict[str, dict[str, list[str]]] = {}
        for data in folders:
            talkers = read_map(f"{data}/utt2talker")
            for key, mix in read_mixes(f"{data}/mix.tsv").items():
                self._sentences.setdefault(talkers[key], {}).setdefault(mix.source, []).append(key)
        write_rows(
            f"{bench.work}/utt2transform",
            (
                (key, f"{talker}{number % FOLDS}")
                for talker, sentences in self._sentences.items()
                for number, keys in enumerate(sentences.values())
                for key in keys
            ),
        )
        bench.make("prior", f"est-lr {bench.multi_talkers()} --write-prior={{out}} exp/multi_cmn {MULTI} ark:/dev/null")
        bench.make("ali.ark", f"align {SYSTEM} {self.features} {{work}}/text ark:{{out}}")

    def speakers(self, count: int) -> dict[str, list[str]]:
        """No sentence comes again until each has come."""
        rng, speakers = np.random.default_rng(0), {}
        for talker, sentences in self._sentences.items():
            for fold in range(FOLDS):
                others = [rng.permutation(keys) for n, keys in enumerate(sentences.values()) if n % FOLDS != fold]
                speakers[f"{talker}{fold}"] = np.transpose(others).ravel()[:count].tolist()
        return speakers

    def _decode(self, name: str, options: str, test_set: str) -> tuple[str, Path]:
        line = f"decode {options} {SYSTEM} scp:data/{test_set}/feats.scp {{out}}"
        return test_set, self._bench.make(f"hyp/{name}.{test_set}", line)

    def score(self, name: str, transforms: str = "") -> Errors:
        options = f"--mllr={transforms} --utt2transform={{work}}/utt2transform" if transforms else ""
        with ThreadPoolExecutor(len(TESTS)) as pool:
            return self._bench.errors(list(pool.map(functools.partial(self._decode, name, options), TESTS)))


Task = An4 | Fsdd | LibriFolds


def estimate(bench: Bench, task: Task, speakers: dict[str, list[str]], name: str, criterion: str) -> None:
    """Writes the transforms. Folds that overlap take a run each."""
    runs, tables = list[dict[str, list[str]]](), []
    for speaker, keys in speakers.items():
        free = [run for run in runs if not any(set(keys) & set(others) for others in run.values())]
        runs += [] if free else [{}]
        (free or runs)[-1][speaker] = keys
    for run in runs:
        write_rows(f"{bench.work}/spk2utt", ((speaker, " ".join(keys)) for speaker, keys in run.items()))
        options = "--criterion=maplr --prior=" if criterion == "plain" else f"--criterion={criterion}"
        bench.run(f"est-lr {task.inputs} {options} --spk2utt={{work}}/spk2utt {task.features} ark:{{work}}/part.ark")
        tables.append((bench.work / "part.ark").read_bytes())
    (bench.work / f"{name}.ark").write_bytes(b"".join(tables))


def report(amount: object, results: dict[str, Errors], seconds: dict[str, float]) -> None:
    for kind, errors in results.items():
        changes = (against(errors, results[base]) if base in results else "" for base in ("mllr", STARTS.get(kind)))
        print(row(amount, kind.upper(), errors.spelt(), *changes, seconds[kind]), flush=True)


def pooled(parts: list[Errors]) -> Errors:
    """The same utterances under each amount, which the bootstrap therefore draws together."""
    return dataclasses.replace(parts[0], counts=np.sum([part.counts for part in parts], axis=0))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument(
        "--tasks", nargs="+", choices=TASKS, default=TASKS[:2], help="the last four need LibriSpeech"
    )
    arguments.add_argument("--criteria", nargs="+", choices=CRITERIA, default=CRITERIA)
    arguments.add_argument("--amounts", nargs="+", type=int, help="in place of the task's own")
    options = arguments.parse_args()
    for name in options.tasks:
        bench = (Bench if name in ("an4", "fsdd") else Libri)(options.bench, options.work / name)
        task = LibriFolds(bench, name) if isinstance(bench, Libri) else An4(bench) if name == "an4" else Fsdd(bench)
        print(f"{name} without adaptation: {task.score('none').spelt()}\n")
        print(header(task.unit, "Criterion", "WER", "Against MLLR", "Against its start", "CPU seconds"))
        results, seconds = [], []
        for count in options.amounts or task.amounts:
            speakers = task.speakers(count)
            names = {kind: f"{kind}.{count}" for kind in options.criteria}
            seconds.append(
                {
                    kind: bench.timed(
                        names[kind], functools.partial(estimate, bench, task, speakers, names[kind], kind)
                    )
                    for kind in names
                }
            )
            results.append({kind: task.score(names[kind], f"ark:{{work}}/{names[kind]}.ark") for kind in names})
            report(count, results[-1], seconds[-1])
        totals = {kind: pooled([one[kind] for one in results]) for kind in options.criteria}
        report("all", totals, {kind: sum(one[kind] for one in seconds) for kind in totals})
        print(flush=True)


if __name__ == "__main__":
    main()
