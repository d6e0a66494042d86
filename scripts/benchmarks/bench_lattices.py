"""Prints what lattices cost and gain on noisy LibriSpeech: time, memory, error rates and the worth of confidences.

With --stock, it also times Kaldi's steps/decode_fmllr.sh. That needs KALDI_ROOT, and Kaldi's programs on the PATH.
"""

from __future__ import annotations

import argparse
import os
import shlex
from pathlib import Path

import kaldialign
import numpy as np
from checkouts import Run, measure
from noisy_an4 import PROGRAM, header, row, scored

from kaldi_vts.arrays import Array
from kaldi_vts.commands.link_steps import STAGES
from kaldi_vts.io.tables import read_word_table
from kaldi_vts.pipelines.data.directories import write_rows

METHODS = {"tri3b": "--method=best --gmm=exp/tri1/final.mdl", "tri1": "--method=jac"}
SEARCHES = {"narrow": "--beam=11 --max-active=2000", "wide": "--beam=13 --max-active=7000"}
WITHOUT_PENALTY = "--acoustic-scale=0.066667"


def make_recipe(bench: Path, name: str, step: int, stock: bool) -> None:
    """Here, with every `step`-th speaker of the set as data/NAME."""
    source, data = bench / "data" / name, Path("data", name)
    data.mkdir(parents=True, exist_ok=True)
    speakers = dict(list(read_word_table(str(source / "spk2utt")).items())[::step])
    kept = {*speakers, *(key for keys in speakers.values() for key in keys)}
    for table in ("feats.scp", "cmvn.scp", "text", "utt2spk", "spk2utt"):
        prefix = f"{bench}/" if table.endswith(".scp") else ""
        rows = read_word_table(str(source / table)).items()
        write_rows(str(data / table), ((key, prefix + " ".join(words)) for key, words in rows if key in kept))
    links = {Path("conf"): bench / "conf"}
    links |= {Path("exp", model, file.name): file for model in METHODS for file in (bench / "exp" / model).iterdir()}
    if stock:
        links |= {Path(folder): Path(os.environ["KALDI_ROOT"], "egs/wsj/s5", folder) for folder in ("steps", "utils")}
        os.environ["PATH"] += os.pathsep + os.path.abspath("utils")
    for link, target in links.items():
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(target)


def cross_entropy(text: str, ctm: str) -> float:
    """Normalised, as NIST's: 0 for giving every word the share that is right, and 1 for certainty that never errs."""
    found: dict[str, list[list[str]]] = {}
    for key, *fields in map(str.split, Path(ctm).read_text().splitlines()):
        found.setdefault(key, []).append(fields[-2:])
    references = read_word_table(text)
    pairs = (kaldialign.align(references[key], [word for word, _ in rows], "") for key, rows in found.items())
    right = np.array([said == word for aligned in pairs for said, word in aligned if word])
    confidences = np.array([float(confidence) for rows in found.values() for _, confidence in rows])

    def entropy(chances: Array) -> float:
        return float(-np.log(np.where(right, chances, 1 - chances)).mean())

    return 1 - entropy(confidences) / entropy(right.mean())


def decode(model: str, data: str, options: str) -> tuple[Run, float]:
    words = shlex.split(f"decode {METHODS[model]} {options} exp/{model} exp/{model}/graph {data} -")
    run = measure([*PROGRAM, *words])
    Path("hyp").write_bytes(b"".join(run.lines))
    return run, scored([(Path(data, "text"), Path("hyp"))]).wer


def print_errors(model: str, data: str, search: str) -> None:
    cells = [decode(model, data, f"{SEARCHES[search]} {more}")[1] for more in (WITHOUT_PENALTY, "--mbr")]
    _, usual = decode(model, data, f"{SEARCHES[search]} --write-ctm=ctm --ctm-confidences")
    print(row(model, search, cells[0], usual, cells[1], f"{cross_entropy(f'{data}/text', 'ctm'):.3f}"), flush=True)


def print_costs(model: str, data: str, search: str, stock: bool) -> None:
    """The peak memory of a stage is that of its largest process."""
    command, _ = decode(model, data, SEARCHES[search])
    options = ["--nj", "1", "--skip-scoring", "true", *SEARCHES[search].replace("=", " ").split()]
    places = [f"exp/{model}/graph", data, f"exp/{model}/decode_{search}_{Path(data).name}"]
    stage = measure([str(STAGES / "decode_fmllr.sh"), *options, "--lattices=true", *METHODS[model].split(), *places])
    ratios = [stage.cpu_seconds / command.cpu_seconds, stage.peak_mb / command.peak_mb]
    if stock and model == "tri3b":
        theirs = measure(["steps/decode_fmllr.sh", *options, *places[:2], f"{places[2]}_stock"])
        ratios.append(stage.cpu_seconds / theirs.cpu_seconds)
    print(row(model, search, command.cpu_seconds, command.peak_mb, *(f"{ratio:.3f}" for ratio in ratios)), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bench", type=Path, help="the benchmark's folder, with data/ and exp/")
    parser.add_argument("work", type=Path, help="folder for outputs")
    parser.add_argument("--set", default="test_noisy")
    parser.add_argument("--step", type=int, default=1, help="take one speaker in so many")
    parser.add_argument("--models", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--searches", nargs="+", choices=SEARCHES, default=list(SEARCHES))
    parser.add_argument("--only", choices=("errors", "costs"))
    parser.add_argument("--stock", action="store_true")
    options = parser.parse_args()
    bench = options.bench.resolve()
    options.work.mkdir(parents=True, exist_ok=True)
    os.chdir(options.work)
    make_recipe(bench, options.set, options.step, options.stock)
    runs = [(model, f"data/{options.set}", search) for model in options.models for search in options.searches]
    if options.only != "costs":
        print(header("Model", "Search", "WER at 1/15, no penalty", "WER", "WER with --mbr", "Cross entropy"))
        for run in runs:
            print_errors(*run)
    if options.only != "errors":
        print(header("Model", "Search", "CPU seconds", "MB", "Stage's time", "Stage's memory", "Time over stock's"))
        for run in runs:
            print_costs(*run, options.stock)


if __name__ == "__main__":
    main()
