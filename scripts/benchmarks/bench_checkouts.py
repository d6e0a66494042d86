"""Compares `decode` in this checkout and in another: its time and memory on one thread and on two, and its outputs.

Each ratio is this checkout's figure over the other's. Run it in the folder that the paths in DATA start from. Times by
the clock need an idle machine.
"""

from __future__ import annotations

import argparse
import shlex
import tempfile
from pathlib import Path

import numpy as np
from checkouts import THIS_CHECKOUT, Run, measure, program
from noisy_an4 import header, ratios, row

from kaldi_vts.io.objects import INTEGERS, MATRIX
from kaldi_vts.io.tables import read_table

NEAR_THE_BEST = 50.0  # log-likelihoods further below their frame's best decide nothing, and are rounded more coarsely


def compare_speeds(programs: list[list[str]], arguments: list[str], turns: int) -> None:
    print(header("Threads", "CPU seconds", "CPU time", "Time by the clock", "Peak MB", "Memory"))
    for threads in (1, 2):
        ours: list[Run] = []
        theirs: list[Run] = []
        order = list(zip(programs, (ours, theirs), strict=True))
        for _ in range(turns):
            for start, runs in order:
                runs.append(measure([*start, "decode", f"--num-threads={threads}", *arguments, "-"]))
            order.reverse()
        cpu = ratios((run.cpu_seconds for run in ours), (run.cpu_seconds for run in theirs))
        clock = ratios((run.clock_seconds for run in ours), (run.clock_seconds for run in theirs))
        memory = ratios((run.peak_mb for run in ours), (run.peak_mb for run in theirs))
        print(row(threads, ours[0].cpu_seconds, cpu, clock, round(ours[0].peak_mb), memory))


def compare_outputs(programs: list[list[str]], options: list[str], model: str, data: str) -> None:
    graph = f"{model}/graph"
    with tempfile.TemporaryDirectory() as work:
        texts, alignments, likelihoods = [], [], []
        for number, start in enumerate(programs):
            table = f"ark:{work}/{number}.ali"
            texts.append(measure([*start, "decode", *options, f"--write-alignments={table}", model, graph, data, "-"]))
            alignments.append(np.concatenate([alignment for _, alignment in read_table(table, INTEGERS)]))
            scoring = [*start, "compute-likes", "--print-args=false", "--verbose=-1", *options, f"--graph={graph}"]
            likelihoods.append(read_table(f"ark:{shlex.join([*scoring, model, data, 'ark:-'])} |", MATRIX))
        differences = []
        for (_, ours), (_, theirs) in zip(*likelihoods, strict=True):
            near = theirs > theirs.max(axis=1, keepdims=True) - NEAR_THE_BEST
            differences.append(np.abs(ours - theirs)[near].max())
    other_words = sum(ours != theirs for ours, theirs in zip(texts[0].lines, texts[1].lines, strict=True))
    print(f"utterances with other words: {other_words} of {len(differences)}")
    print(f"frames aligned otherwise: {np.sum(alignments[0] != alignments[1])} of {len(alignments[0])}")
    print(f"greatest difference of a log-likelihood within {NEAR_THE_BEST:g} of the best: {max(differences):.2g}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="another checkout, with its kernels built in place")
    parser.add_argument("model", help="a model's folder, with graph/ in it")
    parser.add_argument("data", help="a data directory or an rspecifier")
    parser.add_argument("--options", default="", help="options of decode, such as --options=--method=best")
    parser.add_argument("--turns", type=int, default=5, help="in which each checkout runs once")
    parser.add_argument("--only", choices=("speeds", "outputs"))
    arguments = parser.parse_args()
    programs = [program(THIS_CHECKOUT), program(arguments.other)]
    options = shlex.split(arguments.options)
    if arguments.only != "outputs":
        inputs = [arguments.model, f"{arguments.model}/graph", arguments.data]
        compare_speeds(programs, [*options, *inputs], arguments.turns)
    if arguments.only != "speeds":
        compare_outputs(programs, options, arguments.model, arguments.data)


if __name__ == "__main__":
    main()
