"""Prints speeds and memory on noisy AN4, as ratios within one run. Run it on an idle machine.

Commands are timed as whole processes. They take turns, and each figure is the median, with the range of the ratios.
"""

from __future__ import annotations

import functools
import shutil
import time
from collections.abc import Callable

import numpy as np
from noisy_an4 import MULTI, PROGRAM, Bench, aligned, header, parser, ratios, row
from threadpoolctl import threadpool_limits

from kaldi_vts.features.config import MfccConfig
from kaldi_vts.features.pipeline import add_deltas
from kaldi_vts.io.objects import MATRIX
from kaldi_vts.io.tables import read_table
from kaldi_vts.io.writer import write_table
from kaldi_vts.kernels import INSTRUCTION_SET
from kaldi_vts.methods.noise.distortion import Lsi, Vts
from kaldi_vts.methods.noise.estimation import NoiseEstimator
from kaldi_vts.methods.noise.lsi import splines_of_vts
from kaldi_vts.models.gmm import Gmm
from kaldi_vts.models.system import load_system

ENHANCE = "enhance-feats exp/tri_raw/final.dubm {features} ark:{work}/out.ark"
ALIGNMENTS = "ark:gunzip -c exp/tri_raw/ali.*.gz |"
Work = Callable[[], object]


class Timer:
    def __init__(self, bench: Bench, turns: int) -> None:
        self.bench, self.turns = bench, turns
        self.peaks: dict[Work, float] = {}  # MB

    def process(self, words: list[str], kernels: str = INSTRUCTION_SET) -> Work:
        def work() -> None:
            self.peaks[work] = self.bench.measured(words, KALDI_VTS_KERNELS=kernels, OPENBLAS_NUM_THREADS="1")[2]

        return work

    def ours(self, line: str, kernels: str = INSTRUCTION_SET, **fields: object) -> Work:
        return self.process([*PROGRAM, *self.bench.words(line, **fields)], kernels)

    def compare(self, base_label: str, base: Work, others: dict[str, Work], once: bool = False) -> None:
        times: dict[Work, list[float]] = {work: [] for work in (base, *others.values())}
        for work in list(times) * (1 if once else self.turns):
            (self.bench.work / "out.ark").unlink(missing_ok=True)
            start = time.perf_counter()
            work()
            times[work].append(time.perf_counter() - start)
        for label, work in {base_label: base, **{f"&emsp;{label}": work for label, work in others.items()}}.items():
            peak = f"{self.peaks[work]:.0f}" if work in self.peaks else ""
            print(row(label, f"{np.median(times[work]):.2f}", ratios(times[work], times[base]), peak), flush=True)


def bare_product(utterances: list[np.ndarray], gaussians: int, copies: int) -> Work:
    """Frames x 78 x Gaussians in float32, one utterance at a time."""
    rng = np.random.default_rng(0)
    weights, inputs = (
        rng.random((78, gaussians), np.float32),
        [rng.random((len(x), 78), np.float32) for x in utterances],
    )
    return lambda: [len(frames @ weights) for frames in inputs * copies]


def time_kernels(timer: Timer, utterances: list[np.ndarray]) -> None:
    system, vts = load_system(str(timer.bench.folder / "exp/tri_raw")), Vts(MfccConfig())
    features = [add_deltas(x) for x in utterances]
    environments = [estimate.environment for estimate in map(NoiseEstimator(vts, system.pooled).start, features)]
    lsi, gmm = Lsi(MfccConfig(), splines_of_vts(23, 3)), system.gmm

    def adapt(kernel: Vts | Lsi, model: Gmm, step: int = 1) -> Work:
        return lambda: [kernel.packed.adapt(model.packed, at.values).count for at in environments[::step]]

    timer.compare("VTS adaptation of 3,606 Gaussians, `test_a`", adapt(vts, gmm), {"LSI adaptation": adapt(lsi, gmm)})
    copies = 28
    offsets = np.append(gmm.offsets[:-1] + gmm.num_gaussians * np.arange(copies)[:, None], copies * gmm.num_gaussians)
    large = Gmm(
        np.tile(gmm.weights, copies), np.tile(gmm.means, (copies, 1)), np.tile(gmm.variances, (copies, 1)), offsets
    )
    pairs = list(zip(environments, features, strict=True))[::20]
    timer.compare(
        f"bare product, {large.num_gaussians:,} Gaussians, {len(pairs)} utterances",
        bare_product(utterances[::20], large.num_gaussians, 1),
        {
            "adaptation and likelihoods": lambda: [len(vts.log_likelihoods(large, *pair)) for pair in pairs],
            "adaptation alone": adapt(vts, large, 20),
        },
    )


def time_trainers(timer: Timer) -> None:
    lines = (timer.bench.folder / "data/train_multi/feats.scp").read_text().splitlines(True)
    (timer.bench.work / "quarter.scp").write_text("".join(lines[::4]))
    for command, label in (("train-nat", "6 iterations"), ("train-lsi", "50 iterations")):
        line = f"{command} --num-threads=2 {aligned('multi_cmn')} exp/multi_cmn {{features}} {{work}}/trained/{command}"
        timer.compare(
            f"`{command}`, {label} on `train_multi`, two threads",
            timer.ours(line, features=MULTI),
            {"a quarter of the data": timer.ours(line, features=f"scp:{timer.bench.work}/quarter.scp")},
            once=True,
        )


def time_against_kaldi(timer: Timer, some: str) -> None:
    deltas, model = "ark:add-deltas {} ark:- |", "exp/tri_raw/final.mdl"
    decode = "decode --method=mvts exp/tri_raw exp/tri_raw/graph {some} /dev/null"
    search = ["--beam=16", "--acoustic-scale=0.066667", model, "exp/tri_raw/graph/HCLG.fst"]
    timer.compare(
        "Kaldi's `gmm-decode-faster`, 50 utterances",
        timer.process(["gmm-decode-faster", *search, deltas.format(f"'{some}'"), "ark:/dev/null"]),
        {"`decode --method=mvts`": timer.ours(decode, some=some)},
    )
    speakers, features = "--spk2utt=ark:data/train_clean/spk2utt", "scp:data/train_clean/feats.scp"
    posteriors = f"ark:ali-to-post '{ALIGNMENTS}' ark:- |"
    timer.compare(
        "Kaldi's `gmm-est-fmllr`, `train_clean`",
        timer.process(["gmm-est-fmllr", speakers, model, deltas.format(features), posteriors, "ark:/dev/null"]),
        {
            "`est-cmllr`": timer.ours(
                f"est-cmllr {speakers} '--alignments={ALIGNMENTS}' {model} {features} ark:/dev/null"
            )
        },
    )


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--turns", type=int, default=3)
    arguments.add_argument("--quick", action="store_true", help="only enhance-feats and compute-likes")
    arguments.add_argument("--earlier", help="the kaldi-vts program of another installation, to time as well")
    options = arguments.parse_args()
    bench = Bench(options.bench, options.work)
    timer, lines = Timer(bench, options.turns), (bench.folder / "data/test_a/feats.scp").read_text().splitlines(True)
    utterances = [x for _, x in read_table(f"ark:{bench.folder}/data/test_a/feats.ark", MATRIX)]
    (bench.work / "ten.scp").write_text("".join(f"{copy}{line}" for copy in range(10) for line in lines))
    (bench.work / "some.scp").write_text("".join(lines[::13]))
    write_table(f"ark:{bench.work}/hour.ark", MATRIX, [("hour", np.concatenate(utterances * 3)[:360000])])
    enhance = functools.partial(timer.ours, features=f"scp:{bench.work}/ten.scp")

    def earlier(line: str) -> dict[str, Work]:
        words = bench.words(line, features=f"scp:{bench.work}/ten.scp")
        return {"the same, earlier": timer.process([options.earlier, *words])} if options.earlier else {}

    print(f"Kernels: {INSTRUCTION_SET}\n\n" + header("Work", "Seconds", "Ratio", "Peak MB"))
    with threadpool_limits(1):
        narrower = {"avx512": ["avx2", "portable"], "avx2": ["portable"]}.get(INSTRUCTION_SET, []) * (not options.quick)
        timer.compare(
            "bare product, 512 Gaussians, ten copies of `test_a`",
            bare_product(utterances, 512, 10),
            {"`enhance-feats`": enhance(ENHANCE)}
            | {f"the same, {name} kernels": enhance(ENHANCE, name) for name in narrower}
            | earlier(ENHANCE),
        )
        likes = "compute-likes --method=jac exp/tri_raw {features} ark:/dev/null"
        timer.compare(
            "bare product, 3,606 Gaussians",
            bare_product(utterances, 3606, 10),
            {"`compute-likes --method=jac`": enhance(likes)} | earlier(likes),
        )
        timer.compare(
            "`enhance-feats`, ten copies of `test_a`",
            enhance(ENHANCE),
            {
                "two threads": enhance(f"{ENHANCE} --num-threads=2"),
                "one copy": timer.ours(ENHANCE, features="scp:data/test_a/feats.scp"),
                "an hour in one piece": timer.ours(ENHANCE, features=f"ark:{bench.work}/hour.ark"),
                "the hour, `--online`": timer.ours(f"{ENHANCE} --online", features=f"ark:{bench.work}/hour.ark"),
            },
        )
        if options.quick:
            return
        time_kernels(timer, utterances)
    time_trainers(timer)
    if shutil.which("gmm-decode-faster"):
        time_against_kaldi(timer, f"scp:{bench.work}/some.scp")
    else:
        print("\nKaldi is not on the PATH, so it was not compared.")


if __name__ == "__main__":
    main()
