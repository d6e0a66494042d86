"""What the benchmark scripts share: running kaldi-vts inside a benchmark's folder, and scoring it."""

from __future__ import annotations

import argparse
import os
import shlex
import shutil
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from kaldi_vts.io.mixes import read_mixes
from kaldi_vts.io.scp import read_script
from kaldi_vts.io.tables import read_map, read_word_table
from kaldi_vts.pipelines.data.directories import write_rows
from kaldi_vts.reporting.error_rates import Errors, count_errors

PROGRAM = [sys.executable, "-m", "kaldi_vts"]
NOISY = ("test_a", "test_b", "test_c")
SETS = ("test_clean", *NOISY)
MULTI = "scp:data/train_multi/feats.scp"


def aligned(model: str) -> str:
    return f"'--alignments=ark:gunzip -c exp/{model}/ali.*.gz |'"


def parser(description: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument("bench", type=Path, help="the benchmark's folder, with data/ and exp/")
    result.add_argument("work", type=Path, help="folder for outputs; what is already there is not made again")
    result.add_argument("--jobs", type=int, default=2, help="processes or threads at once")
    return result


class Bench:
    marker, search = "tri_raw", ""

    def __init__(self, folder: Path, work: Path, threads: int = 1, sets: Sequence[str] = SETS) -> None:
        if not (folder / f"exp/{self.marker}/final.mdl").is_file():
            sys.exit(f"{folder} is not the benchmark's folder: it has no exp/{self.marker}/final.mdl")
        self.folder, self.work = folder.resolve(), work.resolve()
        self.threads, self.sets = threads, sets
        self.work.mkdir(parents=True, exist_ok=True)

    def words(self, line: str, **fields: object) -> list[str]:
        """Fields are filled in after splitting, so paths may hold spaces."""
        return [word.format(work=self.work, **fields) for word in shlex.split(line)]

    def run(self, line: str, **fields: object) -> None:
        """Decodings run side by side, so only the other commands get the threads."""
        words = self.words(line if line.startswith("decode") else f"{line} --num-threads={self.threads}", **fields)
        done = subprocess.run([*PROGRAM, *words], cwd=self.folder, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)

    def make(self, target: str, *lines: str, **fields: object) -> Path:
        """Runs the lines, the last of which writes `{out}`, unless that file exists."""
        out = self.work / target
        out.parent.mkdir(parents=True, exist_ok=True)
        for line in () if out.exists() else lines:
            self.run(line, out=out, **fields)
        return out

    def timed(self, name: str, work: Callable[[], object]) -> float:
        """The CPU seconds of `work` and of its programs. It is done once, and nothing else may run in this process."""
        record = self.work / f"{name}.seconds"
        if not record.exists():
            start = sum(os.times()[:4])
            work()
            record.write_text(str(sum(os.times()[:4]) - start))
        return float(record.read_text())

    def measured(self, words: Sequence[str], **variables: str) -> tuple[float, float, float]:
        """CPU seconds, seconds on the clock, and peak MB of a whole process."""
        if not shutil.which("time"):
            sys.exit("this needs GNU time (Debian's package 'time')")
        # GNU time is a small parent, so the child's peak does not start from this script's.
        timed = ["time", "-f", "%U %S %e %M", *words]
        done = subprocess.run(timed, cwd=self.folder, env=os.environ | variables, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        user, system, clock, peak = map(float, done.stderr.split()[-4:])
        return user + system, clock, peak / 1024

    def audio(self, name: str) -> Path:
        """A data directory with only wav.scp, utt2spk and text."""
        data = self.work / "audio" / name
        if not (data / "text").exists():
            data.mkdir(parents=True, exist_ok=True)
            self._mix(name, data)
            for table in ("utt2spk", "text"):
                (data / table).write_bytes((self.folder / "data" / name / table).read_bytes())
        return data

    def _mix(self, name: str, data: Path) -> None:
        waves = sorted((self.folder.parent / "data/an4/wav").glob("*/*/*.wav"))
        write_rows(f"{self.work}/an4.scp", ((path.name[:-6], str(path)) for path in waves))
        options = f"--mix=data/{name}/mix.tsv --noise=../data/noise"
        options += " --filter=data/test_c/channel.txt" * (name == "test_c")
        self.run(f"add-noise {options} scp:{{work}}/an4.scp ark,scp:{{data}}/wav.ark,{{data}}/wav.scp", data=data)

    def multi_talkers(self) -> str:
        """Options that give multi_cmn its aligned training data, with each talker as one speaker in all conditions."""
        talkers: dict[str, list[str]] = {}
        for key, talker in read_map(str(self.folder / "data/train_multi/utt2talker")).items():
            talkers.setdefault(talker, []).append(key)
        write_rows(str(self.work / "talker2utt"), ((talker, " ".join(keys)) for talker, keys in talkers.items()))
        return f"{aligned('multi_cmn')} --utt2spk=data/train_multi/utt2spk --spk2utt={{work}}/talker2utt"

    def errors(self, hypotheses: Sequence[tuple[str, Path]], keep: set[str] | None = None) -> Errors:
        """Of (set, file) pairs together. The bootstrap resamples source utterances, which the sets repeat."""
        counts, sources = [], []
        for name, path in hypotheses:
            data = self.folder / "data" / name
            found, mixes = read_word_table(str(path)), read_mixes(str(data / "mix.tsv"))
            for key, words in read_word_table(str(data / "text")).items():
                if keep is None or key in keep:
                    counts.append(count_errors(words, found.get(key, [])))
                    sources.append(mixes[key].source)
        return Errors.of(counts, sources)


class Libri(Bench):
    """Noisy LibriSpeech, whose test sets repeat no utterance."""

    marker = "tri1"
    search = "--beam=11 --max-active=2000"

    def _mix(self, name: str, data: Path) -> None:
        subprocess.run([sys.executable, str(self.folder / "mix.py"), str(data.parent), name], check=True)

    def errors(self, hypotheses: Sequence[tuple[str, Path]], keep: set[str] | None = None) -> Errors:
        return scored((self.folder / "data" / name / "text", path) for name, path in hypotheses)


def subset(data: Path, path: Path, step: int) -> str:
    """An rspecifier for every `step`-th utterance of a benchmark's set, which serves from any folder."""
    entries = list(read_script(str(data / "feats.scp")))[::step]
    write_rows(str(path), ((key, f"{data.parents[1]}/{place}") for key, place in entries))
    return f"scp:{path}"


def scored(pairs: Iterable[tuple[Path, Path]]) -> Errors:
    """Of (reference, hypotheses) pairs together."""
    tables = ((read_word_table(str(text)), read_word_table(str(path))) for text, path in pairs)
    return Errors.of([count_errors(words, found.get(key, [])) for text, found in tables for key, words in text.items()])


def row(*cells: object) -> str:
    return "| " + " | ".join(f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |"


def ratios(own: Iterable[float], base: Iterable[float]) -> str:
    """Turn by turn, since a shared machine's speed drifts: the median, and the range."""
    each = [first / second for first, second in zip(own, base, strict=True)]
    return f"{statistics.median(each):.2f}" + f" ({min(each):.2f} to {max(each):.2f})" * (len(each) > 1)


def header(*names: str) -> str:
    return row(*names) + "\n" + row(*["---"] * len(names))


def against(errors: Errors, baseline: Errors) -> str:
    return "" if errors is baseline else errors.compare(baseline).spelt()
