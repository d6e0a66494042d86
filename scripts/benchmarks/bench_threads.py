"""Prints what a second thread gives a decoding of noisy LibriSpeech, beside what a second process gives on the same
machine. Run it on an idle machine, with two cores or more."""

from __future__ import annotations

import compileall
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from noisy_an4 import PROGRAM, Libri, header, parser, ratios, row, subset

import kaldi_vts
from kaldi_vts.io.objects import MATRIX
from kaldi_vts.io.tables import read_table
from kaldi_vts.io.writer import write_table


def joined(bench: Libri) -> str:
    """All the utterances as one recording."""
    table, archive = subset(bench.folder / "data/test_noisy", bench.work / "all.scp", 1), f"ark:{bench.work}/joined.ark"
    write_table(archive, MATRIX, [("all", np.concatenate([features for _, features in read_table(table, MATRIX)]))])
    return archive


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--search", default=Libri.search, help="the options that prune it")
    arguments.add_argument("--joined", action="store_true", help="decode the set as one recording")
    arguments.add_argument("--turns", type=int, default=61, help="in which each way runs once")
    options = arguments.parse_args()
    compileall.compile_dir(kaldi_vts.__path__[0], quiet=1)  # as pip does, but not for an editable checkout
    bench = Libri(options.bench, options.work)
    features = joined(bench) if options.joined else "data/test_noisy"

    def decode(threads: int) -> tuple[float, float, float]:
        line = f"decode {options.search} --num-threads={threads} exp/tri1 exp/tri1/graph {{features}} /dev/null"
        return bench.measured([*PROGRAM, *bench.words(line, features=features)])

    ways = {"one thread": [1], "two threads": [2], "two processes, each with the whole set": [1, 1]}
    runs = np.empty((len(ways), 3, options.turns))
    with ThreadPoolExecutor(2) as pool:
        for turn in range(options.turns):
            for way in np.roll(range(len(ways)), turn):  # so that each takes every place in a turn
                runs[way, :, turn] = np.mean(list(pool.map(decode, list(ways.values())[way])), axis=0)
    print(header("Way", "Seconds", "Work in a second", "Cores busy", "Peak MB", "Memory"))
    _, base_clocks, base_peaks = runs[0]
    for (name, threads), (seconds, clocks, peaks) in zip(ways.items(), runs, strict=True):
        count = len(threads)
        speed, busy = ratios(count * base_clocks, clocks), f"{np.median(count * seconds / clocks):.2f}"
        print(
            row(name, np.median(clocks), speed, busy, f"{count * peaks.max():.0f}", ratios(count * peaks, base_peaks))
        )


if __name__ == "__main__":
    main()
