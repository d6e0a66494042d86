"""Seltzer and Acero's protocol on noisy AN4: enrol each test talker in one noise, and test in the others.

As in the paper, transforms are full and come from all the frames, and enrolment is unsupervised. It is in the babble
of set A; the test is the rest of A, and B. Means are normalised over one talker in one condition.

Environment transforms are "trained" for 32 clusters of the training set, or "predicted" from the noise
in the audio that is decoded: for each utterance, or for each of those clusters.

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
from kaldi_vts.pipelines.data.directories import read_rows, write_rows

MODEL, GRAPH = "exp/multi_cmn", "exp/multi_cmn/graph"
TESTS, ENROLMENT_NOISE = ("test_a", "test_b"), "babble"


@dataclasses.dataclass(frozen=True)
class Setup:
    label: str
    model: str = MODEL
    envs: str = ""  # a table of transforms; {name} is the set
    clustered: bool = False  # whether its keys are clusters, not utterances
    speakers: bool = True
    afresh: bool = False  # estimate the speakers' transforms in each test condition, in place of enrolment


SETUPS = {
    "cmllr": Setup("CMLLR"),
    "cmn": Setup("CMN alone", speakers=False),
    "sat": Setup("CMLLR and SAT", "{work}/sat"),
    "afresh": Setup("CMLLR estimated afresh in each test condition", afresh=True),
    "own_env": Setup("predicted: environment only", envs="{name}.own", speakers=False),
    "own": Setup("predicted: factored", envs="{name}.own"),
    "own_seat": Setup("predicted: factored and SEAT", "{work}/own_seat", "{name}.own"),
    "frames": Setup("predicted, `--fit=frames`: factored", envs="{name}.frames"),
    "pooled_env": Setup("predicted for 32 clusters: environment only", MODEL, "{name}.pooled", True, speakers=False),
    "pooled": Setup("predicted for 32 clusters: factored", MODEL, "{name}.pooled", True),
    "env": Setup("trained for 32 clusters: environment only", MODEL, "env.trans", True, speakers=False),
    "factored": Setup("trained for 32 clusters: factored", MODEL, "env.trans", True),
    "seat": Setup("trained for 32 clusters: factored and SEAT", "{work}/seat", "seat/env.trans", True),
}


def predict(bench: Bench, name: str, kind: str, options: str = "") -> None:
    features = f"--utt2spk=data/{name}/utt2spk {MODEL} scp:data/{name}/feats.scp"
    bench.make(f"{name}.{kind}", f"predict-cmllr {options} {features} ark:{{out}}")


def train(bench: Bench, rows: list[str]) -> None:
    options, envs = bench.multi_talkers(), "--utt2env={work}/train.utt2env"
    bench.make("train.utt2env", f"cluster-envs --num-envs=32 --write-envs={{work}}/envs.dubm {MULTI} {{out}}")
    # With the talkers' transforms taken out first, an environment's does not learn its few talkers.
    outputs = "--first=speaker --num-iters=3 --write-env-transforms=ark:{out}"
    if {"env", "factored"} & set(rows):
        bench.make("env.trans", f"est-cmllr {options} {envs} {outputs} {MODEL} {MULTI} ark:/dev/null")
    if "own_seat" in rows:
        predict(bench, "train_multi", "own")
    for name, more in {"sat": "", "seat": envs, "own_seat": "--env-transforms=ark:{work}/train_multi.own"}.items():
        if name in rows:
            bench.make(f"{name}/final.mdl", f"train-seat --num-iters=4 {options} {more} {MODEL} {MULTI} {{out}}")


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
    predict(bench, name, "own")
    predict(bench, name, "frames", "--fit=frames")
    predict(bench, name, "pooled", f"--utt2env={{work}}/{name}.utt2env")
    return set(tested)


def conditions(setup: Setup, name: str) -> str:
    options = f"--utt2spk=data/{name}/utt2spk"
    if setup.envs:
        options += f" --env-transforms=ark:{{work}}/{setup.envs.format(name=name)}"
    return options + (f" --utt2env={{work}}/{name}.utt2env" if setup.clustered else "")


def enrol(bench: Bench, setup: Setup, target: str, name: str, features: str, form: str) -> str:
    """Returns the option that applies the speakers' transforms."""
    common, model, paths = conditions(setup, name), setup.model, f"ark:{{work}}/{target}.ali"
    first_pass = f"decode --method=none --fmllr-passes=0 --write-alignments={paths}"
    bench.make(
        f"{target}.speakers",
        f"{first_pass} {common} {model} {GRAPH} {features} /dev/null",
        f"est-cmllr {common} {form} --alignments={paths} {model} {features} ark:{{out}}",
    )
    return f" --transforms=ark:{{work}}/{target}.speakers"


def decode(bench: Bench, key: str, enrolled: str, name: str) -> tuple[str, Path]:
    setup, features = SETUPS[key], f"scp:{{work}}/{name}.scp"
    options = conditions(setup, name)
    if setup.afresh:
        options += enrol(bench, setup, f"{key}.{name}", name, features, "")
    elif enrolled:
        options += f"{enrolled} --utt2transform={{work}}/{name}.utt2transform"
    line = f"decode --method=none {options} {setup.model} {GRAPH} {features} {{out}}"
    return name, bench.make(f"hyp/{key}.{name}", line)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--halves", action="store_true", help="enrol and test on different sentences")
    arguments.add_argument("--rows", nargs="+", choices=SETUPS, default=list(SETUPS))
    options = arguments.parse_args()
    bench = Bench(options.bench, options.work / ("halves" if options.halves else "whole"), options.jobs)
    train(bench, options.rows)
    tested = {name: divide(bench, name, 1 + options.halves) for name in TESTS}
    everything, first = set.union(*tested.values()), None
    form = f"--transform-type={'block' if options.halves else 'full'} --spk2utt={{work}}/spk2utt"
    print(header("System", "A", "B", "Both", "Against CMLLR"))
    for key in options.rows:
        setup = SETUPS[key]
        enrols = setup.speakers and not setup.afresh
        enrolled = enrol(bench, setup, key, "test_a", "scp:{work}/enrol.scp", form) if enrols else ""
        with ThreadPoolExecutor(options.jobs) as pool:
            files = list(pool.map(functools.partial(decode, bench, key, enrolled), tested))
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
