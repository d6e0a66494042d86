"""The Free Spoken Digit Dataset against an 8 kHz AN4 model, as a task for bench_regression.py.

Each talker's 50 takes of the ten digits form five folds. A fold is tested with transforms from the first one, two or
six takes of the fold before it, so every recording is tested once. The prior is learnt from AN4's training talkers.
"""

from __future__ import annotations

from pathlib import Path

import kaldifst
from noisy_an4 import Bench, aligned

from kaldi_vts.io.text import read_symbols
from kaldi_vts.pipelines.data.directories import read_rows, write_rows
from kaldi_vts.reporting.error_rates import Errors
from kaldi_vts.reporting.evaluation import evaluate

DIGITS = ["ZERO", "ONE", "TWO", "THREE", "FOUR", "FIVE", "SIX", "SEVEN", "EIGHT", "NINE"]
FOLDS, TAKES = 5, 10
MFCC = "compute-mfcc --sample-frequency=8000 --allow-downsample"
SYSTEM = "--method=none --utt2spk={work}/utt2spk {work}/model {work}/graph ark:{work}/fsdd.ark"


def make_model(bench: Bench) -> None:
    waves = {path.name[:-6]: path for path in (bench.folder.parent / "data/an4/wav").glob("*/*/*.wav")}
    sources = {key: rest.split()[0] for key, rest in read_rows(str(bench.folder / "data/train_clean/mix.tsv")).items()}
    write_rows(
        f"{bench.work}/an4.scp", ((key, str(waves[source])) for key, source in sources.items() if source in waves)
    )
    bench.make("an4.ark", f"{MFCC} scp:{{work}}/an4.scp ark:{{out}}")
    data = f"--utt2spk=data/train_clean/utt2spk {aligned('tri_cmn')}"
    bench.make("model/final.mdl", f"retrain-model {data} exp/tri_cmn ark:{{work}}/an4.ark {{out}}")
    bench.make("prior", f"est-lr {data} --write-prior={{out}} {{work}}/model ark:{{work}}/an4.ark ark:/dev/null")


def make_graph(bench: Bench) -> None:
    """The word loop, narrowed to one digit."""
    source, folder = bench.folder / "exp/tri_cmn/graph", bench.work / "graph"
    numbers = {word: number for number, word in read_symbols(str(source / "words.txt")).items()}
    one_digit = kaldifst.compile("".join(f"0 1 {n} {n}\n" for n in sorted(numbers[word] for word in DIGITS)) + "1\n")
    folder.mkdir(exist_ok=True)
    kaldifst.compose(kaldifst.StdConstFst.read(str(source / "HCLG.fst")), one_digit, "right").write(
        str(folder / "HCLG.fst")
    )
    (folder / "words.txt").write_bytes((source / "words.txt").read_bytes())


def make_data(bench: Bench) -> dict[str, tuple[str, int]]:
    """Returns each recording's talker and take."""
    waves: dict[str, Path] = {
        path.stem: path for path in sorted((bench.folder.parent / "data/fsdd/recordings").glob("*.wav"))
    }
    takes = {key: (key.split("_")[1], int(key.split("_")[2])) for key in waves}
    write_rows(f"{bench.work}/fsdd.scp", ((key, str(path)) for key, path in waves.items()))
    write_rows(f"{bench.work}/text", ((key, DIGITS[int(key[0])]) for key in waves))
    write_rows(f"{bench.work}/utt2spk", ((key, talker) for key, (talker, _) in takes.items()))
    write_rows(
        f"{bench.work}/utt2transform", ((k, f"{who}{(take // TAKES - 1) % FOLDS}") for k, (who, take) in takes.items())
    )
    bench.make("fsdd.ark", f"{MFCC} scp:{{work}}/fsdd.scp ark:{{out}}")
    bench.make("ali.ark", f"align {SYSTEM} {{work}}/text ark:{{out}}")
    return takes


class Fsdd:
    amounts, unit = (10, 20, 60), "Utterances"
    inputs = (
        "--prior={work}/prior --graph={work}/graph --utt2spk={work}/utt2spk "
        "--alignments=ark:{work}/ali.ark {work}/model"
    )
    features = "ark:{work}/fsdd.ark"

    def __init__(self, bench: Bench) -> None:
        make_model(bench)
        make_graph(bench)
        self._bench, self._takes = bench, make_data(bench)

    def speakers(self, count: int) -> dict[str, list[str]]:
        speakers: dict[str, list[str]] = {}
        for key, (talker, take) in self._takes.items():
            if take % TAKES < count // len(DIGITS):
                speakers.setdefault(f"{talker}{take // TAKES}", []).append(key)
        return speakers

    def score(self, name: str, transforms: str = "") -> Errors:
        options = f"--mllr={transforms} --utt2transform={{work}}/utt2transform" if transforms else ""
        hypotheses = self._bench.make(f"hyp/{name}", f"decode {options} {SYSTEM} {{out}}")
        return evaluate(f"{self._bench.work}/text", [str(hypotheses)], "all")[1][0]
