"""Supervised linear regression with 10, 20 and 60 utterances, cross-validated. Run it on an idle machine.

In the task an4, each test talker's sentences form two folds. A fold is tested in all ten conditions of sets A and
B, with transforms from the talker's other sentences in a random choice of those conditions. The model is multi_cmn,
and the prior is learnt from its training talkers. fsdd.py describes the other task.
"""

from __future__ import annotations

import functools
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from fsdd import Fsdd
from noisy_an4 import MULTI, Bench, against, header, parser, row

from kaldi_vts.io.mixes import read_mixes
from kaldi_vts.io.tables import read_map
from kaldi_vts.pipelines.data.directories import read_rows, write_rows
from kaldi_vts.reporting.error_rates import Errors

CRITERIA = ("mllr", "maplr", "mcelr", "aaplr")
TESTS, FOLDS, TURNS = ("test_a", "test_b"), 2, 5
SYSTEM = "--method=none --utt2spk={work}/utt2spk exp/multi_cmn exp/multi_cmn/graph"


class An4:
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


def estimate(bench: Bench, task: An4 | Fsdd, count: int) -> dict[str, float]:
    """Writes each criterion's transforms, and returns the seconds of its quickest turn."""
    write_rows(f"{bench.work}/spk2utt", ((name, " ".join(keys)) for name, keys in task.speakers(count).items()))
    seconds = dict.fromkeys(CRITERIA, float("inf"))
    for criterion in CRITERIA * TURNS:
        start, options = time.perf_counter(), f"--criterion={criterion} --spk2utt={{work}}/spk2utt"
        bench.run(f"est-lr {options} {task.inputs} {task.features} ark:{{work}}/{criterion}.ark")
        seconds[criterion] = min(seconds[criterion], time.perf_counter() - start)
    return seconds


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--tasks", nargs="+", choices=("an4", "fsdd"), default=("an4", "fsdd"))
    options = arguments.parse_args()
    for name in options.tasks:
        bench = Bench(options.bench, options.work / name)
        task = An4(bench) if name == "an4" else Fsdd(bench)
        print(f"{name} without adaptation: {task.score('none').spelt()}\n")
        print(header("Utterances", "Criterion", "WER", "Against MLLR", "Against MAPLR", "Time against MLLR's"))
        for count in (10, 20, 60):
            seconds = estimate(bench, task, count)
            results = {kind: task.score(f"{kind}.{count}", f"ark:{{work}}/{kind}.ark") for kind in CRITERIA}
            for kind, errors in results.items():
                changes = against(errors, results["mllr"]), against(errors, results["maplr"])
                print(row(count, kind.upper(), errors.spelt(), *changes, f"{seconds[kind] / seconds['mllr']:.2f}"))
        print(flush=True)


if __name__ == "__main__":
    main()
