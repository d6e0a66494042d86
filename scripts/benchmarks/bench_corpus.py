"""Prints how align-corpus, the Montreal Forced Aligner and Kaldi's align_fmllr.sh align noisy LibriSpeech, in one run.

Each has the model tri3b and one job. Errors are those of word boundaries, against Kaldi's on the clean audio.
"""

from __future__ import annotations

import csv
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import soundfile
from noisy_an4 import PROGRAM, Libri, header, parser, row

from kaldi_vts.io.scp import read_script
from kaldi_vts.io.tables import read_word_table

# From stored features, so unlike the others it does not pay for MFCCs. Turning alignments into words is not timed.
KALDI_SETUP = """
mkdir -p data/$set && cp $libri/data/$set/{text,utt2spk,spk2utt} data/$set
for table in feats cmvn; do sed "s| | $libri/|" $libri/data/$set/$table.scp > data/$set/$table.scp; done
ln -sfn $egs/steps steps && ln -sfn $egs/utils utils && touch path.sh
"""
KALDI_ALIGN = "steps/align_fmllr.sh --nj 1 data/$set $libri/data/lang $libri/exp/tri3b ali_$set"
KALDI_WORDS = "steps/get_train_ctm.sh --use-segments false data/$set $libri/data/lang ali_$set"


def lay_out(bench: Libri) -> Path:
    """The model's zip, the dictionary, and a corpus folder for each set."""
    audio = bench.work / "audio"
    folder = bench.work / "corpora"
    if not (audio / "test_noisy/wav.scp").exists():
        subprocess.run([sys.executable, bench.folder / "mix.py", audio], check=True)
    if not (folder / "libri.dict").exists():
        subprocess.run([sys.executable, bench.folder / "align/as_mfa.py", audio, folder], check=True)
    return folder


def word_lines(out_dir: Path) -> Iterator[str]:
    """Of a CTM file, from the CSV files of either aligner."""
    for path in sorted(out_dir.glob("*/*.csv")):
        with open(path, encoding="utf-8") as file:
            for word in (item for item in csv.DictReader(file) if item["Type"] == "words"):
                start = float(word["Begin"])
                yield f"{path.stem} 1 {start} {float(word['End']) - start} {word['Label']}\n"


def report(bench: Libri, label: str, name: str, ctm: Path, seconds: float, peak: float) -> None:
    reference = bench.folder / f"align/{name.partition('_')[0]}.words.ctm"
    mix = bench.folder / f"data/{name}/mix.tsv"
    scorer = [sys.executable, bench.folder / "align/boundaries.py", reference, ctm, "--mix", mix, "--json"]
    found = json.loads(subprocess.run(scorer, capture_output=True, check=True).stdout)  # type: ignore[arg-type]
    figures = (found["failed"], f"{found['mae_ms']:.1f}", f"{seconds:.1f}", f"{peak:.0f}")
    print(row(name, label, *map(str, figures)), flush=True)


def run_aligner(bench: Libri, label: str, name: str, program: list[str], **variables: str) -> None:
    corpora = lay_out(bench)
    out_dir = bench.work / "out"
    shutil.rmtree(out_dir, ignore_errors=True)
    arguments = map(str, [corpora / name, corpora / "libri.dict", corpora / "tri3b.zip", out_dir])
    seconds, _, peak = bench.measured([*program, "--output_format=csv", *arguments], **variables)
    ctm = bench.work / "words.ctm"
    ctm.write_text("".join(word_lines(out_dir)))
    report(bench, label, name, ctm, seconds, peak)


def run_kaldi(bench: Libri, name: str, kaldi_root: str) -> None:
    recipe = bench.work / "s5"
    recipe.mkdir(exist_ok=True)
    egs = os.path.abspath(f"{kaldi_root}/egs/wsj/s5")
    variables = {"set": name, "libri": str(bench.folder), "egs": egs, "recipe": str(recipe), "LC_ALL": "C"}
    variables |= {"PATH": f"{egs}/utils:{os.environ['PATH']}", "OPENBLAS_NUM_THREADS": "1"}
    runs = [
        bench.measured(["bash", "-ec", f'cd "$recipe"; {script}'], **variables)
        for script in (KALDI_SETUP, KALDI_ALIGN, KALDI_WORDS)
    ]
    seconds, _, peak = runs[1]
    report(bench, "`align_fmllr.sh`", name, recipe / f"ali_{name}/ctm", seconds, peak)


def run_long(bench: Libri, name: str, hours: float, options: list[str]) -> None:
    """The set's utterances end to end, over and over, as one recording with one transcript."""
    corpora = lay_out(bench)
    corpus = bench.work / "long"
    out_dir = bench.work / "long_out"
    shutil.rmtree(out_dir, ignore_errors=True)
    corpus.mkdir(exist_ok=True)
    waves = dict(read_script(str(bench.work / f"audio/{name}/wav.scp")))
    transcripts = read_word_table(str(bench.folder / f"data/{name}/text"))
    words: list[str] = []
    with soundfile.SoundFile(corpus / "all.wav", "w", 16000, 1, "PCM_16") as sound:
        while sound.frames < hours * 3600 * 16000:
            for key, path in waves.items():
                sound.write(soundfile.read(path, dtype="int16")[0])
                words += transcripts[key]
        length = sound.frames / 16000 / 3600
    (corpus / "all.lab").write_text(" ".join(words))
    arguments = map(str, [corpus, corpora / "libri.dict", corpora / "tri3b.zip", out_dir])
    seconds, _, peak = bench.measured([*PROGRAM, "align-corpus", *options, "--output-format=ctm", *arguments])
    aligned = len((out_dir / "all.words.ctm").read_text().splitlines())
    print(f"\n{length:.2f} hours in one file: {aligned} of {len(words)} words, {seconds:.0f} CPU s, {peak:.0f} MB")


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--sets", nargs="*", default=["test_noisy"])
    arguments.add_argument("--options", action="append", help="of align-corpus; repeat it for several rows")
    arguments.add_argument("--mfa", help="the Montreal Forced Aligner's program, for a row of its own")
    arguments.add_argument("--kaldi-root", help="for a row of Kaldi's, whose programs must be on the PATH")
    arguments.add_argument("--hours", type=float, default=0, help="also align one recording of this length")
    options = arguments.parse_args()
    bench = Libri(options.bench, options.work)
    print(header("Set", "Aligner", "Failed", "ms", "CPU s", "Peak MB"))
    for name in options.sets:
        if options.mfa:
            program = [options.mfa, "align", "--num_jobs=1", "--clean"]
            run_aligner(bench, "`mfa align`", name, program, MFA_ROOT_DIR=str(bench.work / "mfa"))
        if options.kaldi_root:
            run_kaldi(bench, name, options.kaldi_root)
        for line in options.options or [""]:
            label = f"align-corpus {line}".strip()
            run_aligner(bench, f"`{label}`", name, [*PROGRAM, *label.split()])
    if options.hours:
        run_long(bench, (options.sets or ["test_noisy"])[0], options.hours, (options.options or [""])[0].split())


if __name__ == "__main__":
    main()
