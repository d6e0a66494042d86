"""Prints how soon `decode` writes its first line, and its peak memory, as a data directory grows.

The large directories repeat the utterances of DATA under new names, so they take little room. Run this in the folder
that the paths in DATA/feats.scp start from. Times are CPU times, which other work on the machine hardly changes.
"""

from __future__ import annotations

import argparse
import itertools
import math
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

from checkouts import THIS_CHECKOUT, Run, measure, program

FRAMES_PER_HOUR = 360_000
TURNS = 3
COUNT_FRAMES = """
import sys
from kaldi_vts.io.objects import MATRIX
from kaldi_vts.io.tables import read_table
print(*(len(features) for _, features in read_table(sys.argv[1], MATRIX)))
"""


class Bench:
    """A speaker is a list of the places where the features of its utterances are."""

    def __init__(self, decode: list[str], data: Path, work: Path) -> None:
        self._decode = decode
        self._data = data
        self._work = work
        self._places = dict(line.split(maxsplit=1) for line in (data / "feats.scp").read_text().splitlines())
        speakers: dict[str, list[str]] = {}
        for key, speaker in map(str.split, (data / "utt2spk").read_text().splitlines()):
            speakers.setdefault(speaker, []).append(self._places[key])
        self._speakers = list(speakers.values())

    def _write(self, name: str, speakers: Iterable[list[str]]) -> Path:
        folder = self._work / name
        folder.mkdir()
        if (self._data / "conf").is_dir():
            shutil.copytree(self._data / "conf", folder / "conf")
        with open(folder / "feats.scp", "w") as script, open(folder / "utt2spk", "w") as utt2spk:
            for speaker, places in enumerate(speakers):
                for number, place in enumerate(places):
                    key = f"speaker{speaker:06d}-{number:06d}"
                    print(key, place, file=script)
                    print(key, f"speaker{speaker:06d}", file=utt2spk)
        return folder

    def _run(self, data: Path, *options: str, first_line_only: bool = False) -> Run:
        return measure([*self._decode, *options, str(data), "-"], first_line_only)

    def many_speakers(self) -> None:
        seconds = {}
        for count in (10, 1000):
            data = self._write(f"speakers{count}", itertools.islice(itertools.cycle(self._speakers), count))
            seconds[count] = statistics.median(self._run(data, first_line_only=True).cpu_seconds for _ in range(TURNS))
            print(f"{count} speakers: the first line comes after {seconds[count]:.2f} s")
        print(f"ratio: {seconds[1000] / seconds[10]:.2f}")

    def long_speaker(self, hours: float) -> None:
        counting = [sys.executable, "-c", COUNT_FRAMES, f"scp:{self._data}/feats.scp"]
        frames = dict(zip(self._places.values(), map(int, subprocess.check_output(counting).split()), strict=True))
        repeats = hours * FRAMES_PER_HOUR / sum(frames[place] for place in self._speakers[0])
        run = self._run(self._write("long", [self._speakers[0] * math.ceil(repeats)]), "--method=best")
        print(f"{hours:g} hours of one speaker under best: {run.peak_mb:.0f} MB, {run.cpu_seconds:.0f} s")

    def many_utterances(self, count: int, whole: bool) -> None:
        speakers = math.ceil(count * len(self._speakers) / len(self._places))
        data = self._write("many", itertools.islice(itertools.cycle(self._speakers), speakers))
        run = self._run(data, first_line_only=True)
        print(f"{count} utterances, until the first line: {run.peak_mb:.0f} MB, {run.cpu_seconds:.1f} s")
        if whole:
            run = self._run(data)
            print(f"{len(run.lines)} utterances, to the end: {run.peak_mb:.0f} MB, {run.cpu_seconds:.0f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", help="a model's folder, with graph/ in it")
    parser.add_argument("data", type=Path, help="a data directory, with feats.scp and utt2spk")
    parser.add_argument("--only", choices=("speakers", "hours", "utterances"), help="one of the three measurements")
    parser.add_argument("--hours", type=float, default=3, help="of the one long speaker")
    parser.add_argument("--utterances", type=int, default=200_000, help="of the largest directory")
    parser.add_argument("--whole", action="store_true", help="also decode the largest directory to its end")
    parser.add_argument("--options", default="", help="further options of decode")
    parser.add_argument("--checkout", type=Path, default=THIS_CHECKOUT, help="another built checkout to measure")
    arguments = parser.parse_args()
    decode = [*program(arguments.checkout), "decode", *shlex.split(arguments.options)]
    with tempfile.TemporaryDirectory() as work:
        bench = Bench([*decode, arguments.model, f"{arguments.model}/graph"], arguments.data, Path(work))
        if arguments.only in (None, "speakers"):
            bench.many_speakers()
        if arguments.only in (None, "hours"):
            bench.long_speaker(arguments.hours)
        if arguments.only in (None, "utterances"):
            bench.many_utterances(arguments.utterances, arguments.whole)


if __name__ == "__main__":
    main()
