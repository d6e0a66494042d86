"""Makes tests/fixtures/sat and lang: a small LDA+MLLT and SAT system of triphones, trained by Kaldi's stock scripts.

The speech is synthetic: digit strings from espeak-ng, in the training voices of the built-in model. So the system
recognises the built-in speech, with its mfcc.conf. Kaldi's programs must be on the PATH.
"""

from __future__ import annotations

import argparse
import math
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from make_demo_data import DIGITS, RATE, TRAINING_VOICES, utterance

from kaldi_vts.commands.demo import DATA

UTTERANCES_PER_VOICE = 20
LEXICON = """\
!SIL SIL
<unk> SPN
eight EY T
five F AY V
four F AO R
nine N AY N
one W AH N
seven S EH V AH N
six S IH K S
three TH R IY
two T UW
zero Z IH R OW
zero Z IY R OW
"""
RECIPE = """
export PATH=$PWD/utils:$PATH LC_ALL=C
utils/fix_data_dir.sh train
steps/make_mfcc.sh --nj 1 train
steps/compute_cmvn_stats.sh train
utils/prepare_lang.sh dict '<unk>' lang_work lang
fstcompile --isymbols=lang/words.txt --osymbols=lang/words.txt grammar.txt | fstarcsort >lang/G.fst
steps/train_mono.sh --nj 1 --totgauss 150 --num-iters 16 --max-iter-inc 12 --boost-silence 1.25 train lang mono
steps/train_lda_mllt.sh --num-iters 14 --realign-iters "5 10" --mllt-iters "2 4 6 12" \
  --splice-opts "--left-context=3 --right-context=3" 130 400 train lang mono lda
steps/train_sat.sh --num-iters 14 --max-iter-inc 10 --realign-iters "5 10" 130 400 train lang lda sat
utils/mkgraph.sh lang sat sat/graph
"""
MODEL_FILES = (
    "final.mdl",
    "final.alimdl",
    "final.mat",
    "full.mat",
    "final.occs",
    "splice_opts",
    "cmvn_opts",
    "tree",
    "phones.txt",
)


def write_lines(path: Path, lines: list[str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines))


def write_training_data(folder: Path) -> None:
    folder.mkdir()
    rng = np.random.default_rng(0)
    tables: dict[str, list[str]] = {"wav.scp": [], "text": [], "utt2spk": []}
    for voice in TRAINING_VOICES:
        for number in range(UTTERANCES_PER_VOICE):
            samples, spans = utterance(voice, rng)
            key = f"{voice}-{number:02d}"
            soundfile.write(folder / f"{key}.wav", samples.clip(-32768, 32767).astype(np.int16), RATE)
            tables["wav.scp"].append(f"{key} {folder / key}.wav")
            tables["text"].append(" ".join([key, *(DIGITS[unit - 1] for unit, *_ in spans if unit)]))
            tables["utt2spk"].append(f"{key} {voice}")
    for name, lines in tables.items():
        write_lines(folder / name, sorted(lines))


def write_dictionary(folder: Path) -> None:
    silences = ["SIL", "SPN"]
    phones = {phone for line in LEXICON.splitlines() for phone in line.split()[1:]}
    write_lines(folder / "lexicon.txt", LEXICON.splitlines())
    write_lines(folder / "silence_phones.txt", silences)
    write_lines(folder / "optional_silence.txt", ["SIL"])
    write_lines(folder / "nonsilence_phones.txt", sorted(phones - set(silences)))


def write_grammar(path: Path) -> None:
    """A flat loop of the digits, in OpenFst's text form."""
    cost = math.log(len(DIGITS) + 1)
    write_lines(path, [*(f"0 0 {word} {word} {cost}" for word in DIGITS), f"0 {cost}"])


def keep_results(work: Path, out: Path) -> None:
    for name in ("sat", "lang"):
        shutil.rmtree(out / name, ignore_errors=True)
    shutil.copytree(work / "lang", out / "lang", ignore=shutil.ignore_patterns("tmp"))
    shutil.copy(work / "dict/lexicon.txt", out / "lang")
    shutil.copytree(work / "sat/graph", out / "sat/graph")
    for name in MODEL_FILES:
        shutil.copy(work / "sat" / name, out / "sat")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kaldi_root", type=Path, help="a clone of Kaldi, for its scripts")
    parser.add_argument("out", type=Path, help="the folder that gets sat/ and lang/")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        for name in ("steps", "utils"):
            (work / name).symlink_to(arguments.kaldi_root.resolve() / "egs/wsj/s5" / name)
        (work / "path.sh").touch()
        write_lines(work / "conf/mfcc.conf", (DATA / "mfcc.conf").read_text().splitlines())
        write_training_data(work / "train")
        write_dictionary(work / "dict")
        write_grammar(work / "grammar.txt")
        subprocess.run(["bash", "-e", "-o", "pipefail", "-c", RECIPE], cwd=work, check=True)
        keep_results(work, arguments.out)


if __name__ == "__main__":
    main()
