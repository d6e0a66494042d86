"""Stops each trainer of the installed kaldi-vts in the middle, and keeps its inputs, checkpoint and final objectives.

tests/compat/test_checkpoints.py resumes them. Run it with a release installed, and not the checkout.
"""

from __future__ import annotations

import argparse
import contextlib
import itertools
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from kaldi_vts.commands.demo import DATA
from kaldi_vts.commands.program import run
from kaldi_vts.io.objects import MATRIX, write_object
from kaldi_vts.io.tables import read_table
from kaldi_vts.io.writer import write_table
from kaldi_vts.methods.gmm.ascent import Arrays, Ascent
from kaldi_vts.models.acoustic import MODEL, Model
from kaldi_vts.models.gmm import Gmm
from kaldi_vts.models.system import load_system
from kaldi_vts.pipelines.training.loop import Training

CONFIG = "--mfcc-config=mfcc.conf"
ALIGNED = "--utt2spk=utt2spk --alignments=ark:ali.ark --num-iters=3"
TRAINERS = {
    "nat": f"train-nat {CONFIG} --num-iters=3 gmm ark:noisy.ark nat",
    "lsi": f"train-lsi {CONFIG} --num-segments=8 --num-iters=3 gmm ark:noisy.ark lsi",
    "seat": f"train-seat --transform-type=diag --min-count=50 {ALIGNED} model.mdl ark:noisy.ark seat",
}
AS_JOBS = {"nat_jobs": f"train-nat {CONFIG} --num-iters=3 gmm ark:noisy.ark nat_jobs"}
PASSES_DONE = 2


class Stopped(BaseException):
    pass


def kaldi_vts(line: str) -> str:
    """Returns the log."""
    words = [sys.executable, "-m", "kaldi_vts", *line.split()]
    return subprocess.run(words, check=True, capture_output=True, text=True).stderr


def make_inputs() -> None:
    """They are small, since a checkpoint holds the model twice."""
    for name in ("mfcc.conf", "utt2spk"):
        shutil.copy(DATA / name, name)
    with tempfile.TemporaryDirectory() as demo:
        kaldi_vts(f"demo {demo}")
        some = itertools.islice(read_table(f"ark:{demo}/noisy.ark", MATRIX), 7, 11)
        write_table(f"ark:{demo}/some.ark", MATRIX, some)
        kaldi_vts(f"copy-feats --compress=true ark:{demo}/some.ark ark:noisy.ark")
    kaldi_vts(f"align {CONFIG} {DATA}/model {DATA}/model/graph ark:noisy.ark {DATA}/text ark:ali.ark")
    kaldi_vts(f"collapse-model --num-gauss=8 {DATA}/model/final.mdl gmm")
    system = load_system(str(DATA / "model"))
    gmm = system.gmm
    firsts = gmm.offsets[:-1]
    one_each = Gmm(
        np.ones(len(firsts)), gmm.means[firsts], gmm.variances[firsts], np.arange(len(firsts) + 1, dtype="i")
    )
    write_object("model.mdl", MODEL, Model(one_each, system.transitions))


def stop_in_the_middle(line: str) -> None:
    update = Training._update

    def update_or_stop(training: Training, ascent: Ascent, statistics: Arrays) -> Ascent:
        if ascent.passes == PASSES_DONE:
            raise Stopped
        return update(training, ascent, statistics)

    with mock.patch.object(Training, "_update", update_or_stop), contextlib.suppress(Stopped):
        run(line.split())


def objectives(line: str) -> list[float]:
    """Of each iteration of a whole training, in a copy of the working directory."""
    here = os.getcwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(shutil.copytree(here, f"{folder}/copy"))
        log = kaldi_vts(line)
        os.chdir(here)
    return [float(value) for value in re.findall(r"Iteration \d+: .* (\S+) a frame", log)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("archive", type=Path, help="the name of the .tar.xz to write, without that ending")
    archive = parser.parse_args().archive.resolve()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        make_inputs()
        lines = TRAINERS | AS_JOBS
        index = {name: {"line": line, "objectives": objectives(line)[PASSES_DONE:]} for name, line in lines.items()}
        Path("index.json").write_text(json.dumps(index, indent=1))
        for line in TRAINERS.values():
            stop_in_the_middle(line)
        for line in AS_JOBS.values():
            for step in ["accumulate", "update"] * PASSES_DONE + ["accumulate"]:
                kaldi_vts(f"{line} --step={step}")
        shutil.make_archive(str(archive), "xztar", folder)


if __name__ == "__main__":
    main()
