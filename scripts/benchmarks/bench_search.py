"""Prints the CPU time and memory of decoding noisy LibriSpeech, as ratios within one run, beside kaldi-decoder's search
and, if it is on the PATH, Kaldi's gmm-decode-faster. Run it on an idle machine. It needs the package's test extra."""

from __future__ import annotations

import compileall
import shutil
import struct
import time
from pathlib import Path

import kaldi_decoder
import kaldifst
import numpy as np
from noisy_an4 import PROGRAM, Libri, header, parser, ratios, row, subset

import kaldi_vts
from kaldi_vts import Compensator
from kaldi_vts.compat._search import Search, Task
from kaldi_vts.io.objects import MATRIX
from kaldi_vts.io.tables import read_table
from kaldi_vts.models.system import load_system
from kaldi_vts.reporting.error_rates import count_errors

SCALE = 1 / 15


def against_library(model: Path, table: str, beam: float, max_active: int) -> tuple[float, int, int]:
    """Seconds of the library's search on ready likelihoods, the words in which ours differs, and all the words."""
    compensator, path = Compensator(model), str(model / "graph/HCLG.fst")
    pdf_of, graph = load_system(str(model)).transitions.pdf_of, kaldifst.StdConstFst.read(path)
    theirs = kaldi_decoder.FasterDecoder(graph, kaldi_decoder.FasterDecoderOptions(beam, max_active))
    ours, seconds, different, total = Search(Task(path, "", pdf_of, SCALE, beam, max_active)), 0.0, 0, 0
    for _, features in read_table(table, MATRIX):
        likelihoods = compensator.likelihoods(features)
        ready = kaldi_decoder.DecodableCtc(np.ascontiguousarray((likelihoods * np.float32(SCALE))[:, pdf_of[1:]]))
        start = time.process_time()
        theirs.decode(ready)
        seconds += time.process_time() - start
        words = kaldifst.get_linear_symbol_sequence(theirs.get_best_path()[1])[2], ours.decode(likelihoods).words
        *errors, count = count_errors(*([str(word) for word in own] for own in words))
        different, total = different + sum(errors), total + count
    return seconds, different, total


def enlarged(graph: Path, folder: Path, copies: int) -> Path:
    """A const graph, followed by copies of itself."""
    data = (graph / "HCLG.fst").read_bytes()
    at = data.index(b"standard") + 32
    num_states, num_arcs = struct.unpack_from("<qq", data, at)
    states = np.frombuffer(data, "<u4", 5 * num_states, at + 16).reshape(-1, 5)
    arcs = np.frombuffer(data, "<u4", 4 * num_arcs, at + 16 + states.nbytes).reshape(-1, 4)
    folder.mkdir(exist_ok=True)
    shutil.copyfile(graph / "words.txt", folder / "words.txt")
    with open(folder / "HCLG.fst", "wb") as file:
        file.write(data[:at] + struct.pack("<qq", copies * num_states, copies * num_arcs))
        for table, step in ((states, [0, num_arcs, 0, 0, 0]), (arcs, [0, 0, 0, num_states])):
            file.writelines((table + copy * np.array(step, "<u4")).tobytes() for copy in range(copies))
    return folder


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--speakers", type=int, default=4, help="of test_noisy's 16, how many are decoded")
    arguments.add_argument("--an4", type=Path, help="the noisy AN4 folder, to compare words there too")
    arguments.add_argument("--quick", action="store_true", help="only the narrower beam")
    arguments.add_argument("--turns", type=int, default=3, help="in which each command runs once")
    options = arguments.parse_args()
    compileall.compile_dir(kaldi_vts.__path__[0], quiet=1)  # as pip does, but not for an editable checkout
    bench, data = Libri(options.bench, options.work), options.bench.resolve() / "data/test_noisy"
    table = subset(data, bench.work / "some.scp", 1)
    lines = (bench.work / "some.scp").read_text().splitlines(True)
    chosen = np.linspace(0, 15, options.speakers).astype(int)
    (bench.work / "some.scp").write_text("".join(line for index, line in enumerate(lines) if index // 6 in chosen))
    speakers = f"--utt2spk={data}/utt2spk"

    def ours(line: str) -> list[str]:
        return [*PROGRAM, "decode", speakers, *bench.words(line), "/dev/null"]

    print(header("Beam, max-active", "Work", "CPU seconds", "Ratio", "Peak MB"))
    different = total = 0
    for beam, most in ((11, 2000), (13, 7000))[: 1 if options.quick else 2]:
        pruning, label = f"--beam={beam} --max-active={most}", f"{beam}, {most}"
        commands = {
            "`decode --method=jac`": ours(f"{pruning} exp/tri1 exp/tri1/graph {table}"),
            "`decode --method=best`, `tri3b`": ours(
                f"{pruning} --method=best --gmm=exp/tri1 exp/tri3b exp/tri3b/graph {table}"
            ),
        }
        if shutil.which("gmm-decode-faster"):
            features = f"ark:apply-cmvn --utt2spk=ark:{data}/utt2spk scp:{data}/cmvn.scp {table} ark:- |"
            features += " add-deltas ark:- ark:- |"
            inputs = ["exp/tri1/final.mdl", "exp/tri1/graph/HCLG.fst", features, "ark:/dev/null"]
            kaldis = ["gmm-decode-faster", *pruning.split(), f"--acoustic-scale={SCALE}", *inputs]
            commands["Kaldi's `gmm-decode-faster`"] = kaldis
        library, runs = [], []
        for _ in range(options.turns):
            library.append(against_library(bench.folder / "exp/tri1", table, beam, most))
            runs.append([bench.measured(words) for words in commands.values()])
        bases, wrong, counts = np.transpose(library)
        different, total = different + int(wrong[0]), total + int(counts[0])
        print(row(label, "`kaldi-decoder`'s search alone", np.median(bases), "1.00", ""))
        for name, (seconds, _, peaks) in zip(commands, np.transpose(runs, (1, 2, 0)), strict=True):
            print(row("", name, np.median(seconds), ratios(seconds, bases), f"{peaks.max():.0f}"), flush=True)
    print(f"\nLibriSpeech: {different} of {total} words differ from the library's.")
    if options.an4:
        some = subset(options.an4.resolve() / "data/test_b", bench.work / "an4.scp", 3)
        print("AN4: {} of {} words differ.".format(*against_library(options.an4 / "exp/tri_cmn", some, 16, 7000)[1:]))
    large = enlarged(bench.folder / "exp/tri1/graph", bench.work / "large", 10)
    peak = bench.measured(ours(f"{bench.search} exp/tri1 {large} {subset(data, bench.work / 'one.scp', 96)}"))[2]
    size = (large / "HCLG.fst").stat().st_size / 2**20
    print(f"With a graph of {size:.0f} MB, the whole process peaks at {peak / size:.2f} times that.")


if __name__ == "__main__":
    main()
