"""Counts the Python files whose functions run in `decode`, and how often the deltas of an utterance are computed.

The first count is of the whole command on an archive of one utterance, so it includes parsing the options and
reading the model. The second is of the files that are called more often when a speaker who is adapted to has one
utterance more. Importing a file never counts. The speech and the model are the built-in ones.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import os
import sys
import tempfile
import threading
from collections import Counter
from pathlib import Path
from types import FrameType

import kaldi_vts
from kaldi_vts.commands.demo import DATA
from kaldi_vts.commands.program import run
from kaldi_vts.io.objects import MATRIX
from kaldi_vts.io.tables import read_table
from kaldi_vts.io.writer import write_table

PACKAGE = os.path.dirname(kaldi_vts.__file__) + os.sep
ENOUGH = 8  # utterances, from which a speaker goes through every step

Calls = Counter[tuple[str, str]]  # by file and function


def write_speaker(name: str, utterances: int) -> None:
    """A data directory in which every utterance is the same, so that they all take the same path."""
    features = next(iter(read_table("ark:demo/noisy.ark", MATRIX)))[1]
    keys = [f"speaker-{number}" for number in range(utterances)]
    os.mkdir(name)
    write_table(f"ark,scp:{name}/feats.ark,{name}/feats.scp", MATRIX, ((key, features) for key in keys))
    Path(name, "utt2spk").write_text("".join(f"{key} speaker\n" for key in keys))


def calls_of(words: list[str]) -> Calls:
    run(words)  # imports all that is needed
    calls: Calls = Counter()

    def count(frame: FrameType, event: str, _: object) -> None:
        code = frame.f_code
        if event == "call" and code.co_filename.startswith(PACKAGE):
            calls[code.co_filename.removeprefix(PACKAGE), code.co_name] += 1

    threading.setprofile(count)
    sys.setprofile(count)
    status = run(words)
    sys.setprofile(None)
    threading.setprofile(None)
    if status:
        sys.exit(status)
    return calls


def report(title: str, calls: Calls, names: bool) -> None:
    files = sorted({file for file, _ in calls})
    deltas = sum(count for (_, function), count in calls.items() if function == "add_deltas")
    print(f"{title}: {len(files)} files; calls of add_deltas: {deltas}")
    for file in files if names else ():
        print(f"  {file}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="jac")
    parser.add_argument("--list", action="store_true", help="name the files")
    arguments = parser.parse_args()
    quiet = ["--print-args=false", "--verbose=-1"]
    options = [*quiet, f"--method={arguments.method}", f"--mfcc-config={DATA}/mfcc.conf"]
    decode = ["decode", *options, f"{DATA}/model/final.mdl", f"{DATA}/model/graph"]
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        with contextlib.redirect_stdout(io.StringIO()):
            run(["demo", *quiet, "demo"])
        write_speaker("one", 1)
        write_speaker("enough", ENOUGH)
        write_speaker("more", ENOUGH + 1)
        whole = calls_of([*decode, "ark:one/feats.ark", "text"])
        added = calls_of([*decode, "more", "text"]) - calls_of([*decode, "enough", "text"])
    report("the whole command, on one utterance", whole, arguments.list)
    report("one more utterance of a speaker", added, arguments.list)


if __name__ == "__main__":
    main()
