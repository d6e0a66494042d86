"""Prints tables of word error rates on noisy AN4: for methods, options, other features and training."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from noisy_an4 import MULTI, NOISY, SETS, Bench, against, aligned, header, parser, row
from other_features import FORTY_BINS, enhanced_wide, online, remade, with_gain

FVTS = "--method=fvts --gmm=exp/tri_raw/final.dubm"
SPEAKERS = "--utt2spk=data/{set}/utt2spk"
PAIRED = "--mix=data/train_multi/mix.tsv --clean-mix=data/train_clean/mix.tsv"
FIXED, EDGES = "--update=none", "--init=edges"


def nat(bench: Bench) -> None:
    bench.make("nat/final.mdl", f"train-nat {aligned('multi_cmn')} exp/multi_cmn {MULTI} {{out}}")


def nat_fvts(bench: Bench) -> None:
    bench.make("multi.dubm", "collapse-model exp/multi_cmn {out}")
    bench.make("nat.dubm", f"train-nat {{work}}/multi.dubm {MULTI} {{out}}")
    speakers = SPEAKERS.format(set="train_multi")
    bench.make(
        "nat_fvts/final.mdl",
        f"enhance-feats {speakers} {{work}}/nat.dubm {MULTI} ark:{{work}}/nat_enhanced.ark",
        f"retrain-model {speakers} {aligned('multi_cmn')} exp/multi_cmn ark:{{work}}/nat_enhanced.ark {{out}}",
    )


def sat_enhanced(bench: Bench) -> None:
    speakers = SPEAKERS.format(set="train_multi")
    bench.make(
        "sat_enhanced/final.mdl",
        f"enhance-feats {speakers} exp/tri_raw/final.dubm {MULTI} ark:{{work}}/enhanced.ark",
        f"train-seat {speakers} {PAIRED} {aligned('tri_sat')} exp/tri_sat ark:{{work}}/enhanced.ark {{out}}",
    )


def stereo(bench: Bench) -> None:
    bench.make("stereo.lsi", f"train-lsi {PAIRED} --stereo=scp:data/train_clean/feats.scp exp/tri_raw {MULTI} {{out}}")


def likeliest(bench: Bench, name: str = "ml", noise: str = FIXED) -> None:
    stereo(bench)
    options = f"{noise} {PAIRED} {aligned('tri_raw')} --splines={{work}}/stereo.lsi"
    bench.make(f"{name}.lsi", f"train-lsi {options} exp/tri_raw {MULTI} {{out}}")


def with_noise(bench: Bench) -> None:
    likeliest(bench, "em", "")


def nat_lsi(bench: Bench) -> None:
    with_noise(bench)
    bench.make(
        "nat_lsi/final.mdl", f"train-nat --splines={{work}}/em.lsi {aligned('multi_cmn')} exp/multi_cmn {MULTI} {{out}}"
    )


@dataclasses.dataclass(frozen=True)
class Row:
    """`graph` is the stock system whose graph is used, and whose model unless `model` names one in the work folder."""

    label: str
    graph: str
    options: str
    model: str = ""
    features: str = ""
    prepare: Callable[[Bench], None] | None = None


def variant_rows(variant: str, option: str, *methods: str) -> dict[str, Row]:
    prepare, config = functools.partial(remade, variant, option), f"--mfcc-config={{work}}/{variant}.conf"
    return {
        f"{variant}_{method}": Row(
            f"`{option}`, {method}", "tri_raw", f"--method={method} {config}", variant, variant, prepare
        )
        for method in methods
    }


BEST = f"--method=best --gmm=exp/tri_raw/final.dubm {SPEAKERS}"
ROWS = {
    "raw": Row("`tri_raw`, none", "tri_raw", "--method=none"),
    "fvts": Row("`tri_raw`, fvts", "tri_raw", FVTS),
    "jac": Row("`tri_raw`, jac", "tri_raw", "--method=jac"),
    "mvts": Row("`tri_raw`, mvts", "tri_raw", "--method=mvts"),
    "cmn": Row("`tri_cmn`, none", "tri_cmn", f"--method=none {SPEAKERS}"),
    "cmn_jac": Row("`tri_cmn`, jac", "tri_cmn", "--method=jac"),
    "cmn_jac_speakers": Row("`tri_cmn`, jac with `--utt2spk`", "tri_cmn", f"--method=jac {SPEAKERS}"),
    "lda": Row("`tri_lda`, none", "tri_lda", f"--method=none {SPEAKERS}"),
    "sat": Row("`tri_sat`, none (fMLLR)", "tri_sat", f"--method=none {SPEAKERS}"),
    "best": Row("`tri_sat`, best", "tri_sat", f"--method=best {SPEAKERS}"),
    "best_gmm": Row("`tri_sat`, best with `--gmm`", "tri_sat", BEST),
    "multi": Row("`multi_cmn`, none", "multi_cmn", f"--method=none {SPEAKERS}"),
    "nat_mvts": Row("NAT, mvts", "multi_cmn", "--method=mvts", "nat", prepare=nat),
    "nat_mvts_speakers": Row(
        "NAT, mvts with `--utt2spk`", "multi_cmn", f"--method=mvts {SPEAKERS}", "nat", prepare=nat
    ),
    "nat_fvts": Row(
        "NAT, fvts", "multi_cmn", f"--method=fvts --gmm={{work}}/nat.dubm {SPEAKERS}", "nat_fvts", prepare=nat_fvts
    ),
    "raw_best": Row("`tri_raw`, best", "tri_raw", BEST),
    "lsi_best": Row("`tri_raw`, best under LSI", "tri_raw", f"{BEST} --splines={{work}}/em.lsi", prepare=with_noise),
    "nat_best": Row("NAT, best", "multi_cmn", f"--method=best {SPEAKERS}", "nat", prepare=nat),
    "multi_fvts": Row("`multi_cmn`, fvts without NAT", "multi_cmn", f"--method=fvts {SPEAKERS}"),
    "nat_lsi": Row(
        "NAT under LSI, lsi", "multi_cmn", "--method=lsi --splines={work}/em.lsi", "nat_lsi", prepare=nat_lsi
    ),
    "multi_best": Row(
        "`tri_sat` retrained on enhanced data, best", "tri_sat", BEST, "sat_enhanced", prepare=sat_enhanced
    ),
    "vts0": Row("VTS with a phase factor of 0", "tri_raw", f"--method=jac --alpha=0 {FIXED}"),
    "stereo": Row(
        "LSI from stereo data", "tri_raw", f"--method=lsi --splines={{work}}/stereo.lsi {FIXED}", prepare=stereo
    ),
    "ml": Row(
        "LSI by maximum likelihood", "tri_raw", f"--method=lsi --splines={{work}}/ml.lsi {FIXED}", prepare=likeliest
    ),
    "vts0_edges": Row("VTS with a phase factor of 0", "tri_raw", f"--method=jac --alpha=0 {FIXED} {EDGES}"),
    "stereo_edges": Row(
        "LSI from stereo data", "tri_raw", f"--method=lsi --splines={{work}}/stereo.lsi {FIXED} {EDGES}", prepare=stereo
    ),
    "ml_edges": Row(
        "LSI by maximum likelihood",
        "tri_raw",
        f"--method=lsi --splines={{work}}/edges.lsi {FIXED} {EDGES}",
        prepare=functools.partial(likeliest, name="edges", noise=f"{FIXED} {EDGES}"),
    ),
    "ml_em": Row("the same, noise re-estimated", "tri_raw", "--method=lsi --splines={work}/em.lsi", prepare=with_noise),
    "means": Row("fvts, `--update=means`", "tri_raw", f"{FVTS} --update=means"),
    "order1": Row("fvts, `--order=1`", "tri_raw", f"{FVTS} --order=1"),
    "power": Row("fvts, `--alpha=0`", "tri_raw", f"{FVTS} --alpha=0"),
    "online": Row("`enhance-feats --online`", "tri_raw", "--method=none", features="online", prepare=online),
    **variant_rows("magnitude", "--use-power=false", "fvts"),
    **variant_rows("energy", "--use-energy=true", "none", "fvts", "jac"),
    **variant_rows("bins40", FORTY_BINS, "none", "fvts"),
    **{
        variant: Row(
            f"`enhance-feats` on {label}",
            "tri_raw",
            "--method=none",
            "bins40",
            variant,
            functools.partial(enhanced_wide, variant),
        )
        for variant, label in (("hires", "40 cepstra"), ("fbank", "40 log mel bins"))
    },
    "loud": Row(
        "fvts, audio 20 dB louder", "tri_raw", FVTS, features="loud", prepare=functools.partial(with_gain, "loud", 20)
    ),
    "soft": Row(
        "jac, audio 20 dB softer",
        "tri_raw",
        "--method=jac",
        features="soft",
        prepare=functools.partial(with_gain, "soft", -20),
    ),
}
# Each row is compared with the first of its table.
TABLES = {
    "main": ["raw", "fvts", "jac", "mvts", "cmn", "cmn_jac", "cmn_jac_speakers", "lda", "sat", "best", "best_gmm"],
    "noisy-training": [
        "multi",
        "multi_fvts",
        "nat_fvts",
        "nat_mvts",
        "nat_mvts_speakers",
        "nat_lsi",
        "nat_best",
        "multi_best",
    ],
    "lsi": ["vts0", "stereo", "ml", "ml_em"],
    "lsi-edges": ["vts0_edges", "stereo_edges", "ml_edges"],
    "front-end": ["fvts", "means", "order1", "power", "magnitude_fvts", "loud", "energy_fvts", "energy_none"],
    "model": ["jac", "soft", "energy_jac"],
    "wide": ["bins40_none", "bins40_fvts", "hires", "fbank"],
    "online": ["fvts", "online"],
    "further": ["mvts", "raw_best", "lsi_best"],
}


def decode(bench: Bench, name: str, test_set: str) -> tuple[str, Path]:
    spec = ROWS[name]
    model = f"{{work}}/{spec.model}" if spec.model else f"exp/{spec.graph}"
    features = f"ark:{{work}}/{spec.features}/{{set}}.ark" if spec.features else "scp:data/{set}/feats.scp"
    line = f"decode {spec.options} {model} exp/{spec.graph}/graph {features} {{out}}"
    return test_set, bench.make(f"hyp/{name}.{test_set}", line, set=test_set)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--tables", nargs="+", choices=TABLES, default=["main"])
    arguments.add_argument("--rows", nargs="+", choices=ROWS, help="a table of your own")
    arguments.add_argument("--sets", nargs="+", choices=SETS, default=SETS, help="fewer test sets, for a quicker run")
    options = arguments.parse_args()
    bench = Bench(options.bench, options.work, options.jobs, options.sets)
    for names in [options.rows] if options.rows else map(TABLES.get, options.tables):
        print(header("System", *(name[5:].capitalize() for name in options.sets), "Noisy", "Against the first row"))
        first = None
        for name in names or ():
            if prepare := ROWS[name].prepare:
                prepare(bench)
            with ThreadPoolExecutor(options.jobs) as pool:
                files = dict(pool.map(functools.partial(decode, bench, name), options.sets[::-1]))
            noisy = bench.errors([(test_set, files[test_set]) for test_set in NOISY if test_set in files])
            first = first or noisy
            rates = [bench.errors([(test_set, files[test_set])]).wer for test_set in options.sets]
            print(row(ROWS[name].label, *rates, noisy.spelt(), against(noisy, first)), flush=True)
        print()


if __name__ == "__main__":
    main()
