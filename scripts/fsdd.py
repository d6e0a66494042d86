"""Supervised linear regression with 10, 20 and 60 utterances: FSDD's spoken digits against an 8 kHz AN4 model.

Each talker's 50 takes of the ten digits form five folds. A fold is tested with transforms from the first one, two or
six takes of the fold before it, so every recording is tested once. The prior is learnt from AN4's training talkers.
"""

from __future__ import annotations

import time
from pathlib import Path

import kaldifst
from noisy_an4 import Bench, against, header, parser, row

from kaldi_vts.io.text import read_symbols
from kaldi_vts.methods.scoring import Errors
from kaldi_vts.pipelines.data_dirs import read_rows, write_rows
from kaldi_vts.pipelines.evaluation import evaluate

DIGITS = ["ZERO", "ONE", "TWO", "THREE", "FOUR", "FIVE", "SIX", "SEVEN", "EIGHT", "NINE"]
CRITERIA = ("mllr", "maplr", "mcelr", "aaplr")
FOLDS, TAKES, TURNS = 5, 10, 3
MFCC = "compute-mfcc --sample-frequency=8000 --allow-downsample"
SYSTEM = "--method=none --utt2spk={work}/utt2spk {work}/model {work}/graph ark:{work}/fsdd.ark"


def make_model(bench: Bench) -> None:
    waves = {path.name[:-6]: path for path in (bench.folder.parent / "data/an4/wav").glob("*/*/*.wav")}
    sources = {key: rest.split()[0] for key, rest in read_rows(str(bench.folder / "data/train_clean/mix.tsv")).items()}
    write_rows(
        f"{bench.work}/an4.scp", ((key, str(waves[source])) for key, source in sources.items() if source in waves)
    )
    bench.make("an4.ark", f"{MFCC} scp:{{work}}/an4.scp ark:{{out}}")
    data = "--utt2spk=data/train_clean/utt2spk '--alignments=ark:gunzip -c exp/tri_cmn/ali.*.gz |'"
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


def score(bench: Bench, name: str, options: str = "") -> Errors:
    hypotheses = bench.make(f"hyp/{name}", f"decode {options} {SYSTEM} {{out}}")
    return evaluate(f"{bench.work}/text", [str(hypotheses)], "all")[1][0]


def main() -> None:
    options = parser(__doc__).parse_args()
    bench = Bench(options.bench, options.work)
    make_model(bench)
    make_graph(bench)
    takes = make_data(bench)
    print(f"Without adaptation: {score(bench, 'none').spelt()}\n")
    print(header("Utterances", "Criterion", "WER", "Against MLLR", "Against MAPLR", "Time against MLLR's"))
    for count in (10, 20, 60):
        speakers: dict[str, list[str]] = {}
        for key, (talker, take) in takes.items():
            if take % TAKES < count // len(DIGITS):
                speakers.setdefault(f"{talker}{take // TAKES}", []).append(key)
        write_rows(f"{bench.work}/spk2utt", ((name, " ".join(keys)) for name, keys in speakers.items()))
        seconds, results = dict.fromkeys(CRITERIA, float("inf")), {}
        for criterion in CRITERIA * TURNS:
            start = time.perf_counter()
            bench.run(
                f"est-lr --criterion={criterion} --prior={{work}}/prior --spk2utt={{work}}/spk2utt "
                "--utt2spk={work}/utt2spk "
                f"--alignments=ark:{{work}}/ali.ark {{work}}/model ark:{{work}}/fsdd.ark ark:{{work}}/{criterion}.ark"
            )
            seconds[criterion] = min(seconds[criterion], time.perf_counter() - start)
        for criterion in CRITERIA:
            stored = f"--mllr=ark:{{work}}/{criterion}.ark --utt2transform={{work}}/utt2transform"
            results[criterion] = score(bench, f"{criterion}.{count}", stored)
        for criterion, errors in results.items():
            changes = against(errors, results["mllr"]), against(errors, results["maplr"])
            print(
                row(count, criterion.upper(), errors.spelt(), *changes, f"{seconds[criterion] / seconds['mllr']:.2f}"),
                flush=True,
            )


if __name__ == "__main__":
    main()
