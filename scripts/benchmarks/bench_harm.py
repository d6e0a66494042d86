"""Prints what compensation costs where it is not needed: on clean speech, and on audio with zeros in it.

Clean speech is AN4, and FSDD under a CMN model of two talkers, tested on each of the others. --system adds any other.
Zeros go into each utterance of ten speakers of set A: before it, after it, in the quietest tenth of a second
of its middle third, or at its very middle, which is mostly inside a word.
"""

from __future__ import annotations

import functools
import itertools
import shlex
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import cast

import fsdd
import numpy as np
from noisy_an4 import Bench, against, header, parser, row, scored

from kaldi_vts.features.config import MfccConfig
from kaldi_vts.features.mfcc import compute_mfcc
from kaldi_vts.io.audio import AUDIO
from kaldi_vts.io.objects import MATRIX
from kaldi_vts.io.tables import read_table
from kaldi_vts.io.writer import write_table
from kaldi_vts.pipelines.data.directories import read_rows, write_rows
from kaldi_vts.reporting.error_rates import Errors

METHODS = ("none", "fvts", "jac", "mvts")
PAIRS = (("george", "jackson"), ("nicolas", "theo"), ("lucas", "yweweler"))
TEST_TAKES = 25  # the later takes served for choosing defaults
PLACES, SECONDS, RATE = ("before", "after", "pause", "middle"), (0.1, 0.5, 5), 16000
# What is decoded, and how it is made from the padded features.
ROUTES = {
    "jac": ("--method=jac exp/tri_cmn", ""),
    "mvts": ("--method=mvts exp/tri_cmn", ""),
    "fvts": ("--method=fvts exp/tri_cmn", ""),
    "best": ("--method=best --gmm=exp/tri_raw/final.dubm exp/tri_sat", ""),
    "`enhance-feats`": ("--method=none exp/tri_raw", "enhance-feats"),
    "`--online`": ("--method=none exp/tri_raw", "enhance-feats --online"),
}
System = tuple[str, str, str, str]  # label, model, graph and data directory


def subset(folder: Path, keys: list[str], tables: dict[str, dict[str, str]]) -> str:
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        write_rows(str(folder / name), ((key, rows[key]) for key in keys))
    return str(folder)


def fsdd_systems(bench: Bench) -> list[System]:
    fsdd.make_model(bench)
    fsdd.make_graph(bench)
    takes, systems = fsdd.make_data(bench), []
    bench.make("feats.scp", "copy-feats ark:{work}/fsdd.ark ark,scp:{work}/feats.ark,{out}")
    (bench.work / "conf").mkdir(exist_ok=True)
    (bench.work / "conf/mfcc.conf").write_text("--sample-frequency=8000\n--use-energy=false\n")
    tables = {name: read_rows(f"{bench.work}/{name}") for name in ("feats.scp", "text", "utt2spk")}
    for pair in PAIRS:
        data = subset(bench.work / "data" / pair[0], [k for k, (who, _) in takes.items() if who in pair], tables)
        line = "retrain-model --alignments=ark:{work}/ali.ark {work}/model {data} {out}"
        model = bench.make(f"{pair[0]}/final.mdl", line, data=data)
        for talker in sorted({who for who, _ in takes.values()} - set(pair)):
            keys = [key for key, (who, take) in takes.items() if who == talker and take < TEST_TAKES]
            data = subset(bench.work / "data" / f"test_{talker}", keys, tables)
            systems.append((f"FSDD, {talker} under {' and '.join(pair)}", str(model), f"{bench.work}/graph", data))
    return systems


def clean_table(bench: Bench, pool: ThreadPoolExecutor, others: list[System]) -> None:
    def decode(system: System, method: str) -> tuple[Path, Path]:
        name = "".join(filter(str.isalnum, system[0]))
        line = f"decode --method={method} {shlex.join(system[1:])} {{out}}"
        return bench.folder / system[3] / "text", bench.make(f"hyp/{name}.{method}", line)

    digits = fsdd_systems(Bench(bench.folder, bench.work / "fsdd", bench.threads))
    an4 = [(f"AN4, `{m}`", f"exp/{m}", f"exp/{m}/graph", "data/test_clean") for m in ("tri_raw", "tri_cmn")]
    groups = {system[0]: [system] for system in an4 + others + digits} | {"FSDD, all of those": digits}
    print(header("Clean speech", "Words", *METHODS))
    for label, systems in groups.items():
        pending = [pool.map(functools.partial(decode, method=method), systems) for method in METHODS]
        none, *rest = map(scored, pending)
        print(row(label, none.words, none.wer, *(against(errors, none) for errors in rest)), flush=True)


def padded(samples: np.ndarray, place: str, seconds: float) -> np.ndarray:
    third, window = len(samples) // 3, RATE // 10
    power = np.cumsum(np.square(samples[third : 2 * third + window], dtype=float))
    pause = third + int(np.argmin(power[window:] - power[:-window])) + window // 2
    at = {"before": 0, "after": len(samples), "pause": pause, "middle": len(samples) // 2}[place]
    return np.insert(samples, at, np.zeros(round(seconds * RATE)))


def zeros_table(bench: Bench, pool: ThreadPoolExecutor, routes: list[str], name: str) -> None:
    tables = {table: read_rows(f"{bench.folder}/data/{name}/{table}") for table in ("text", "utt2spk")}
    everyone = sorted(set(tables["utt2spk"].values()))
    speakers = [group[n % len(group)] for n, group in enumerate(np.array_split(everyone, 10))]
    recordings = read_table(f"scp:{bench.audio(name)}/wav.scp", AUDIO)
    audio = {key: wave.samples[:, 0] for key, wave in recordings if tables["utt2spk"][key] in speakers}

    def measure(case: tuple[str, float, int]) -> list[Errors]:
        place, seconds, dither = case
        stem = f"{name}.{place}{seconds}.{dither}"
        data, config = subset(bench.work / stem, list(audio), tables), MfccConfig(dither=dither)
        features = (
            (key, compute_mfcc(padded(x, place, seconds), config, n)) for n, (key, x) in enumerate(audio.items())
        )
        write_table(f"ark,scp:{data}/feats.ark,{data}/feats.scp", MATRIX, features)
        results = []
        for route in routes:
            system, enhancer = ROUTES[route]
            lines = [f"{enhancer} exp/tri_raw/final.dubm {{data}} ark:{{data}}/enhanced.ark"] * bool(enhancer)
            source = "ark:{data}/enhanced.ark" if enhancer else "{data}"
            lines.append(f"decode {system} {system.split()[-1]}/graph {source} {{out}}")
            hypotheses = bench.make(f"{stem}/{route.strip('`-')}.txt", *lines, data=data)
            results.append(scored([(Path(data, "text"), hypotheses)]))
        return results

    plain = dict(zip((1, 0), pool.map(measure, [("before", 0, 1), ("before", 0, 0)]), strict=True))
    print(header("Zeros", *routes))
    print(row("none, WER", *(errors.wer for errors in plain[1])))
    for place in PLACES:
        cases = list(itertools.product([place], SECONDS, (1, 0)))
        columns = zip(
            *(
                zip(found, plain[case[2]], strict=True)
                for case, found in zip(cases, pool.map(measure, cases), strict=True)
            ),
            strict=True,
        )
        worst = (max(pairs, key=lambda pair: pair[0].wer - pair[1].wer) for pairs in columns)
        print(row(f"{place}, the worst of six", *(against(*pair) for pair in worst)), flush=True)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--tables", nargs="+", choices=("clean", "zeros"), default=("clean", "zeros"))
    arguments.add_argument(
        "--system", nargs=4, action="append", default=[], metavar=("LABEL", "MODEL", "GRAPH", "DATA")
    )
    arguments.add_argument("--routes", nargs="+", choices=ROUTES, default=list(ROUTES))
    arguments.add_argument("--set", default="test_a", help="the noisy set that gets zeros")
    options = arguments.parse_args()
    bench = Bench(options.bench, options.work)
    with ThreadPoolExecutor(options.jobs) as pool:
        if "clean" in options.tables:
            others = [(label, *(str(Path(path).resolve()) for path in paths)) for label, *paths in options.system]
            clean_table(bench, pool, cast(list[System], others))
        if "zeros" in options.tables:
            zeros_table(bench, pool, options.routes, options.set)


if __name__ == "__main__":
    main()
