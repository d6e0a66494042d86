"""Prints the errors of word boundaries on noisy LibriSpeech, and the CPU time and memory that aligning takes.

The reference is what stock align_fmllr.sh finds on the clean audio. With --kaldi-recipe, a folder that has Kaldi's
steps/ and utils/, that script is run too; its programs must be on the PATH.
"""

from __future__ import annotations

import csv
import importlib.util
import json
import random
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from noisy_an4 import PROGRAM, Libri, header, parser, row

from kaldi_vts.io.scp import read_script
from kaldi_vts.io.tables import read_word_table
from kaldi_vts.pipelines.data.directories import write_rows

Tokens = dict[str, list[tuple[int, int, str]]]  # by key: start and end in ms, and the word

ROWS = {  # the set, whether it is read as audio, and the options
    "noisy": ("noisy", False, ""),
    "denoiser": ("noisy", True, "--denoiser=dfn3"),
    "room": ("room", False, "--reverb"),
    "clean": ("clean", False, ""),
}
OTHERS = ("faults", "long", "hours")
FAULT_RATE = 0.05
HOURS = 3
STOCK_CTM = (
    'linear-to-nbest "ark:gunzip -c $1/ali.1.gz|" "ark:utils/sym2int.pl --map-oov $(cat lang/oov.int) -f 2- '
    "lang/words.txt $2/text|\" '' '' ark:- | lattice-align-words lang/phones/word_boundary.int $1/final.mdl ark:- "
    "ark:- | nbest-to-ctm ark:- - | utils/int2sym.pl -f 5 lang/words.txt >$1/ctm"
)


class Alignments(Libri):
    def __init__(self, folder: Path, work: Path, part: str, options: str) -> None:
        super().__init__(folder, work)
        self.part = part
        self.options = options
        sys.dont_write_bytecode = True
        spec = importlib.util.spec_from_file_location("boundaries", self.folder / "align/boundaries.py")
        assert spec and spec.loader
        self.scorer: Any = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(self.scorer)
        self.reference: Tokens = self.scorer.read_ctm(self.folder / f"align/{part}.words.ctm")
        self.vocabulary = {word.lower() for word in read_word_table(str(self.folder / "data/lang/words.txt"))}

    def once(self, name: str, words: list[str]) -> tuple[float, float]:
        """CPU seconds and peak MB."""
        record = self.work / f"{name}.json"
        if not record.exists():
            record.write_text(json.dumps(self.measured(words)))
        seconds, _, peak = json.loads(record.read_text())
        return seconds, peak

    def align(self, name: str, data: Path, options: str = "", text: Path | None = None) -> tuple[float, float]:
        line = (
            f"align {self.options} {options} --mfcc-config=conf/mfcc.conf --write-ctm={{work}}/{name}.ctm "
            f"--ctm-confidences exp/tri3b data/lang {{data}} {{text}} ark:/dev/null"
        )
        return self.once(name, [*PROGRAM, *self.words(line, data=data, text=text or data / "text")])

    def sources(self, name: str) -> dict[str, str]:
        with open(self.folder / "data" / name / "mix.tsv") as lines:
            return {mix["utt"]: mix["source"] for mix in csv.DictReader(lines, delimiter="\t")}

    def figures(self, ctm: Path, reference: Tokens, names: dict[str, str] | None = None) -> list[object]:
        """Utterances that failed, the mean error in ms, and the share of the words that were paired."""
        found = {
            key: [(start, end, word if word in self.vocabulary else "<unk>") for start, end, word in words]
            for key, words in self.scorer.read_ctm(ctm, names).items()
        }
        result = self.scorer.compare(reference, found)
        return [result["failed"], result["mae_ms"], result["paired"]]

    def stock(self, name: str, recipe: Path) -> list[object]:
        home = self.work / "stock"
        data = home / name
        if not data.exists():
            shutil.copytree(self.folder / "data" / name, data, ignore=shutil.ignore_patterns("*.ark"))
            for table in ("feats.scp", "cmvn.scp"):
                entries = list(read_script(str(data / table)))
                write_rows(str(data / table), ((key, f"{self.folder}/{place}") for key, place in entries))
        links = {"steps": recipe / "steps", "utils": recipe / "utils", "lang": self.folder / "data/lang"}
        for link, target in links.items():
            if not (home / link).exists():
                (home / link).symlink_to(target.resolve())
        script = 'cd "$1"; PATH=$PWD/utils:$PATH; steps/align_fmllr.sh --nj 1 "$2" lang "$3" "ali_$2"'
        cost = self.once(f"stock_{name}", ["bash", "-c", script, "-", str(home), name, f"{self.folder}/exp/tri3b"])
        subprocess.run(["bash", "-c", STOCK_CTM, "-", f"ali_{name}", name], cwd=home, capture_output=True, check=True)
        return [*self.figures(home / f"ali_{name}/ctm", self.reference, self.sources(name)), *cost]

    def utterances(self, label: str) -> list[object]:
        condition, from_audio, options = ROWS[label]
        name = f"{self.part}_{condition}"
        cost = self.align(label, self.audio(name) if from_audio else self.folder / "data" / name, options)
        return [*self.figures(self.work / f"{label}.ctm", self.reference, self.sources(name)), *cost]

    def faults(self) -> tuple[list[object], float]:
        """With words deleted, inserted or replaced; and the share of the replaced in the most doubtful tenth."""
        name = f"{self.part}_noisy"
        texts = read_word_table(str(self.folder / "data" / name / "text"))
        others = [word for words in read_word_table(str(self.folder / "data/train/text")).values() for word in words]
        rng = random.Random(0)
        faulty: dict[str, list[tuple[str, bool]]] = {}  # each word, and whether it has replaced the true one
        for key, words in texts.items():
            faulty[key] = []
            for word in words:
                fault = rng.choice(["deleted", "inserted", "replaced"]) if rng.random() < FAULT_RATE else ""
                if fault in ("inserted", "replaced"):
                    other = next(x for x in rng.sample(others, 100) if x != word)
                    faulty[key].append((other, fault == "replaced"))
                if fault in ("", "inserted"):
                    faulty[key].append((word, False))
        text = self.work / "faulty.txt"
        write_rows(str(text), ((key, " ".join(word for word, _ in words)) for key, words in faulty.items()))
        cost = self.align("faults", self.folder / "data" / name, text=text)

        lines: dict[str, list[list[str]]] = {}
        for fields in map(str.split, (self.work / "faults.ctm").read_text().splitlines()):
            lines.setdefault(fields[0], []).append(fields)
        scored = []  # a word that the CTM lacks was not found, and has the score 0
        for key, marked in faulty.items():
            found = lines.get(key, [])
            for word, replaced in marked:
                scored.append((float(found.pop(0)[5]) if found and found[0][4] == word else 0.0, replaced))
        marks = [replaced for _, replaced in sorted(scored)]
        share = sum(marks[: len(marks) // 10]) / sum(marks)
        return [*self.figures(self.work / "faults.ctm", self.reference, self.sources(name)), *cost], share

    def recordings(self) -> tuple[Path, Path, Tokens]:
        """The long recordings, the same with their true segments, and the reference in their own times."""
        whole, truth = (self.work / "audio" / f"{self.part}_long{ending}" for ending in ("", "_truth"))
        if not (truth / "text").exists():
            subprocess.run([sys.executable, "-B", self.folder / "long.py", whole.parent, self.part], check=True)
        name = f"{self.part}_noisy"
        sources = self.sources(name)
        by_text = {
            tuple(words): sources[key] for key, words in read_word_table(f"{self.folder}/data/{name}/text").items()
        }
        texts = read_word_table(str(truth / "text"))
        reference: Tokens = {}
        for key, (recording, start, _) in read_word_table(str(truth / "segments")).items():
            offset = round(1000 * float(start))
            words = self.reference[by_text[tuple(texts[key])]]
            reference.setdefault(recording, []).extend((a + offset, b + offset, word) for a, b, word in words)
        return whole, truth, {recording: sorted(words) for recording, words in reference.items()}

    def long(self, segmented: bool) -> list[object]:
        whole, truth, reference = self.recordings()
        name = "segmented" if segmented else "long"
        cost = self.align(name, truth if segmented else whole)
        return [*self.figures(self.work / f"{name}.ctm", reference), *cost]

    def hours(self) -> list[object]:
        """The long recordings again and again in one file. Each turn is scored as if it were alone."""
        whole, _, reference = self.recordings()
        data = self.work / "audio" / f"{self.part}_hours"
        texts, waves = read_word_table(str(whole / "text")), dict(read_script(str(whole / "wav.scp")))
        lengths = {name: soundfile.info(path).duration for name, path in waves.items()}
        turns = list(waves) * int(np.ceil(3600 * HOURS / sum(lengths.values())))
        starts = np.rint(1000 * np.cumsum([0, *map(lengths.__getitem__, turns)])).astype(int).tolist()
        if not (data / "text").exists():
            data.mkdir(exist_ok=True)
            with soundfile.SoundFile(data / "all.wav", "w", 16000, 1, "PCM_16") as out:
                for name in turns:
                    out.write(soundfile.read(waves[name], dtype="int16")[0])
            write_rows(str(data / "wav.scp"), [("all", str(data / "all.wav"))])
            write_rows(str(data / "text"), [("all", " ".join(word for name in turns for word in texts[name]))])
        cost = self.align("hours", data)
        with open(self.work / "turns.ctm", "w") as out:
            for _, channel, start, *rest in map(str.split, (self.work / "hours.ctm").read_text().splitlines()):
                print(np.searchsorted(starts, 1000 * float(start), "right") - 1, channel, start, *rest, file=out)
        shifted = {
            str(turn): [(a + starts[turn], b + starts[turn], word) for a, b, word in reference[name]]
            for turn, name in enumerate(turns)
        }
        return [*self.figures(self.work / "turns.ctm", shifted), *cost]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--part", choices=("dev", "test"), default="test")
    arguments.add_argument("--rows", nargs="+", choices=[*ROWS, *OTHERS], default=[*ROWS, *OTHERS])
    arguments.add_argument("--options", default="", help="further options for align")
    arguments.add_argument("--kaldi-recipe", type=Path, help="a folder with Kaldi's steps/ and utils/")
    options = arguments.parse_args()
    bench = Alignments(options.bench, options.work / options.part, options.part, options.options)
    print(header("Speech", "Failed", "Error, ms", "Words paired, %", "CPU s", "Peak MB"))
    for label in options.rows:
        if label in ROWS:
            print(row(label, *bench.utterances(label)), flush=True)
            if options.kaldi_recipe and label != "denoiser":
                print(row(f"{label}, stock", *bench.stock(f"{options.part}_{label}", options.kaldi_recipe)), flush=True)
        elif label == "faults":
            figures, share = bench.faults()
            print(row(f"noisy, with faults; {share:.0%} of the replaced in the most doubtful tenth", *figures))
        elif label == "long":
            print(row("long, with the true segments", *bench.long(segmented=True)), flush=True)
            print(row("long, one transcript a recording", *bench.long(segmented=False)), flush=True)
        else:
            print(row(f"{HOURS} hours in one file", *bench.hours()), flush=True)


if __name__ == "__main__":
    main()
