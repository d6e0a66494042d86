"""Noisy AN4 as other features than the stored ones, for bench_wer.py. Each function fills WORK/VARIANT/SET.ark."""

from __future__ import annotations

import dataclasses
from pathlib import Path

import numpy as np
from noisy_an4 import SETS, Bench, aligned

from kaldi_vts.features.config import MfccConfig
from kaldi_vts.io.objects import MATRIX
from kaldi_vts.io.tables import read_table
from kaldi_vts.io.writer import write_table
from kaldi_vts.models.saving import TrainedModel
from kaldi_vts.models.system import load_system

FORTY_BINS = "--num-mel-bins=40"


def remade(variant: str, option: str, bench: Bench) -> None:
    """Features of another kind from the audio, and tri_raw and its GMM retrained on them."""
    (bench.work / f"{variant}.conf").write_text(f"--use-energy=false\n{option}\n")
    config = f"--mfcc-config={{work}}/{variant}.conf"
    for name in ("train_clean", *bench.sets):
        bench.make(
            f"{variant}/{name}.ark", f"compute-mfcc {config} scp:{{data}}/wav.scp ark:{{out}}", data=bench.audio(name)
        )
    # EM needs a start on the scale of the new features.
    system, features = load_system(str(bench.folder / "exp/tri_raw")), f"ark:{bench.work}/{variant}/train_clean.ark"
    new, old = (
        np.vstack([x for _, x in read_table(t, MATRIX)])
        for t in (features, f"ark:{bench.folder}/data/train_clean/feats.ark")
    )
    scale = np.tile(new.std(axis=0) / old.std(axis=0), 3)
    start = dataclasses.replace(system.gmm, means=system.gmm.means * scale, variances=system.gmm.variances * scale**2)
    start = start.shifted(new.mean(axis=0) - scale[:13] * old.mean(axis=0))
    TrainedModel(system, start, system.pooled.weights).save(f"{bench.work}/{variant}/start")
    inputs = f"{{work}}/{variant}/start ark:{{work}}/{variant}/train_clean.ark"
    bench.make(f"{variant}/final.mdl", f"retrain-model --num-iters=2 {aligned('tri_raw')} {inputs} {{out}}")


def with_gain(variant: str, decibels: float, bench: Bench) -> None:
    """A gain adds a constant to every log mel bin."""
    offset = MfccConfig().dct().sum(axis=1) * decibels * np.log(10) / 10
    (bench.work / variant).mkdir(exist_ok=True)
    for name in SETS:
        features = read_table(f"ark:{bench.folder}/data/{name}/feats.ark", MATRIX)
        write_table(f"ark:{bench.work}/{variant}/{name}.ark", MATRIX, ((key, x + offset) for key, x in features))


def online(bench: Bench) -> None:
    for name in bench.sets:
        bench.make(
            f"online/{name}.ark", f"enhance-feats --online exp/tri_raw/final.dubm scp:data/{name}/feats.scp ark:{{out}}"
        )


def enhanced_wide(variant: str, bench: Bench) -> None:
    """Enhances 40 cepstra (hires) or 40 log mel bins (fbank), and then reduces them to the 13 cepstra of bins40."""
    remade("bins40", FORTY_BINS, bench)
    (bench.work / "hires.conf").write_text(f"--use-energy=false\n{FORTY_BINS}\n--num-ceps=40\n")
    (bench.work / "fbank.conf").write_text(f"{FORTY_BINS}\n")
    from_hires = np.eye(40) if variant == "hires" else np.linalg.inv(MfccConfig(num_mel_bins=40, num_ceps=40).dct())
    option = f"--{'mfcc' if variant == 'hires' else 'fbank'}-config={{work}}/{variant}.conf"

    def convert(source: Path, matrix: np.ndarray, target: str) -> None:
        features = read_table(f"ark:{source}", MATRIX)
        write_table(
            f"ark:{bench.work}/{target}", MATRIX, ((key, (x @ matrix.T).astype(np.float32)) for key, x in features)
        )

    (bench.work / variant).mkdir(exist_ok=True)
    for name in ("train_clean", *bench.sets):
        line = f"compute-mfcc --mfcc-config={{work}}/hires.conf scp:{{work}}/audio/{name}/wav.scp ark:{{out}}"
        convert(bench.make(f"cepstra40/{name}.ark", line), from_hires, "wide.ark")
        if name == "train_clean":
            bench.make(f"{variant}/gmm", f"train-gmm {option} ark:{{work}}/wide.ark {{out}}")
            continue
        line = f"enhance-feats {option} {{work}}/{variant}/gmm ark:{{work}}/wide.ark ark:{{out}}"
        convert(bench.make(f"{variant}/wide.{name}.ark", line), np.linalg.inv(from_hires)[:13], f"{variant}/{name}.ark")
