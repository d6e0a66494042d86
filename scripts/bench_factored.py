"""Seltzer and Acero's protocol on noisy AN4: enrol each test talker in one noise, and test in the others.

As in the paper there are 32 environments, transforms are full and come from all the frames, and enrolment is
unsupervised. It is in the babble of set A; the test is the rest of A, and B. Means are normalised over one talker in
one condition.

A talker says the same sentences in every noise. With --halves, a transform from half of them is tested on the other
half. That leaves about 20 seconds for each, so the speakers' transforms are then block-diagonal.
"""

from __future__ import annotations

import dataclasses
import functools
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from noisy_an4 import MULTI, Bench, against, header, parser, row

from kaldi_vts.io.mixes import read_mixes
from kaldi_vts.io.tables import read_map
from kaldi_vts.pipelines.data_dirs import read_rows, write_rows

GRAPH = "exp/multi_cmn/graph"
TESTS, ENROLMENT_NOISE = ("test_a", "test_b"), "babble"


@dataclasses.dataclass(frozen=True)
class Setup:
    label: str
    model: str = "exp/multi_cmn"
    envs: str = ""
    speakers: bool = True


SETUPS = {
    "cmllr": Setup("CMLLR"),
    "cmn": Setup("CMN alone", speakers=False),
    "env": Setup("environment only", envs="{work}/env.trans", speakers=False),
    "factored": Setup("factored", envs="{work}/env.trans"),
    "sat": Setup("CMLLR and SAT", "{work}/sat"),
    "seat": Setup("factored and SEAT", "{work}/seat", "{work}/seat/env.trans"),
}


def train(bench: Bench) -> None:
    options, envs = bench.multi_talkers(), "--utt2env={work}/train.utt2env"
    bench.make("train.utt2env", f"cluster-envs --num-envs=32 --write-envs={{work}}/envs.dubm {MULTI} {{out}}")
    # With the talkers' transforms taken out first, an environment's does not learn its few talkers.
    outputs = "--first=speaker --num-iters=3 --write-env-transforms=ark:{out}"
    bench.make("env.trans", f"est-cmllr {options} {envs} {outputs} exp/multi_cmn {MULTI} ark:/dev/null")
    bench.make("sat/final.mdl", f"train-seat --num-iters=4 {options} exp/multi_cmn {MULTI} {{out}}")
    bench.make("seat/final.mdl", f"train-seat --num-iters=4 {options} {envs} exp/multi_cmn {MULTI} {{out}}")


def divide(bench: Bench, name: str, parts: int) -> set[str]:
    """Writes the set's tables for enrolment and testing, and returns the keys that are tested."""
    data = bench.folder / "data" / name
    mixes, talkers, feats = (
        read_mixes(f"{data}/mix.tsv"),
        read_map(f"{data}/utt2talker"),
        read_rows(f"{data}/feats.scp"),
    )
    sentences = sorted({(talkers[key], mix.source) for key, mix in mixes.items()})
    enrolled: dict[str, list[str]] = {}
    tested = {}
    for key, mix in mixes.items():
        half = sentences.index((talkers[key], mix.source)) % parts
        if mix.noise == ENROLMENT_NOISE:
            enrolled.setdefault(f"{talkers[key]}{half}", []).append(key)
        else:
            tested[key] = f"{talkers[key]}{parts - 1 - half}"
    if enrolled:
        write_rows(f"{bench.work}/spk2utt", ((speaker, " ".join(keys)) for speaker, keys in enrolled.items()))
        write_rows(f"{bench.work}/enrol.scp", ((key, feats[key]) for key in feats if key not in tested))
    write_rows(f"{bench.work}/{name}.utt2transform", tested.items())
    write_rows(f"{bench.work}/{name}.scp", ((key, feats[key]) for key in feats if key in tested))
    bench.make(f"{name}.utt2env", f"cluster-envs --envs={{work}}/envs.dubm scp:data/{name}/feats.scp {{out}}")
    return set(tested)


def conditions(setup: Setup, name: str) -> str:
    envs = f" --utt2env={{work}}/{name}.utt2env --env-transforms=ark:{setup.envs}"
    return f"--utt2spk=data/{name}/utt2spk" + (envs if setup.envs else "")


def enrol(bench: Bench, key: str, kind: str) -> None:
    setup, paths, features = SETUPS[key], f"ark:{{work}}/{key}.ali", "scp:{work}/enrol.scp"
    common, model = conditions(setup, "test_a"), setup.model
    form = f"--transform-type={kind} --spk2utt={{work}}/spk2utt"
    first_pass = f"decode --method=none --fmllr-passes=0 --write-alignments={paths}"
    bench.make(
        f"{key}.speakers",
        f"{first_pass} {common} {model} {GRAPH} {features} /dev/null",
        f"est-cmllr {common} {form} --alignments={paths} {model} {features} ark:{{out}}",
    )


def decode(bench: Bench, key: str, name: str) -> tuple[str, Path]:
    setup = SETUPS[key]
    options = conditions(setup, name)
    if setup.speakers:
        options += f" --transforms=ark:{{work}}/{key}.speakers --utt2transform={{work}}/{name}.utt2transform"
    line = f"decode --method=none {options} {setup.model} {GRAPH} scp:{{work}}/{name}.scp {{out}}"
    return name, bench.make(f"hyp/{key}.{name}", line)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--halves", action="store_true", help="enrol and test on different sentences")
    options = arguments.parse_args()
    bench = Bench(options.bench, options.work / ("halves" if options.halves else "whole"), options.jobs)
    train(bench)
    tested = {name: divide(bench, name, 1 + options.halves) for name in TESTS}
    everything, first = set.union(*tested.values()), None
    print(header("System", "A", "B", "Both", "Against CMLLR"))
    for key, setup in SETUPS.items():
        if setup.speakers:
            enrol(bench, key, "block" if options.halves else "full")
        with ThreadPoolExecutor(options.jobs) as pool:
            files = list(pool.map(functools.partial(decode, bench, key), tested))
        both = bench.errors(files, everything)
        first = first or both
        print(
            row(
                setup.label,
                *(bench.errors([file], everything).wer for file in files),
                both.spelt(),
                against(both, first),
            ),
            flush=True,
        )


if __name__ == "__main__":
    main()
