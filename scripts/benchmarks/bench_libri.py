"""Prints word error rates on noisy LibriSpeech: a large vocabulary, real noise and real rooms."""

from __future__ import annotations

import functools
from concurrent.futures import ThreadPoolExecutor

from noisy_an4 import Libri, against, header, parser, row

from kaldi_vts.reporting.error_rates import Errors

CONDITIONS = ("clean", "noisy", "room")
# Each row is compared with the first that has its model.
ROWS = {
    "none": ("tri1", "--method=none"),
    "fvts": ("tri1", "--method=fvts"),
    "jac": ("tri1", "--method=jac"),
    "steady": ("tri1", "--method=jac --track-noise=false"),
    "mvts": ("tri1", "--method=mvts"),
    "reverb": ("tri1", "--method=jac --reverb"),
    "audio": ("tri1", "--method=jac"),
    "wiener": ("tri1", "--method=jac --denoiser=wiener"),
    "fmllr": ("tri3b", "--method=none"),
    "best": ("tri3b", "--method=best"),
    "best_gmm": ("tri3b", "--method=best --gmm=exp/tri1"),
}
FROM_AUDIO = ("audio", "wiener")


def decode(bench: Libri, name: str, data: str) -> Errors:
    model, options = ROWS[name]
    source = bench.audio(data) if name in FROM_AUDIO else f"data/{data}"
    line = f"decode {options} {bench.search} exp/{model} exp/{model}/graph {{source}} {{out}}"
    return bench.errors([(data, bench.make(f"hyp/{name}.{data}", line, source=source))])


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--part", choices=("dev", "test"), default="test")
    arguments.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    arguments.add_argument("--conditions", nargs="+", choices=CONDITIONS, default=CONDITIONS)
    options = arguments.parse_args()
    bench, sets = Libri(options.bench, options.work), [f"{options.part}_{name}" for name in options.conditions]
    print(header("System", *map(str.capitalize, options.conditions)))
    firsts: dict[str, list[Errors]] = {}
    with ThreadPoolExecutor(options.jobs) as pool:
        pending = {name: pool.map(functools.partial(decode, bench, name), sets) for name in options.rows}
        for name, results in pending.items():
            found, (model, words) = list(results), ROWS[name]
            pairs = zip(found, firsts.setdefault(model, found), strict=True)
            cells = (f"{new.wer:.1f}" + f", {against(new, old)}" * (new is not old) for new, old in pairs)
            print(row(f"`{model}`, `{words}`" + ", from audio" * (name in FROM_AUDIO), *cells), flush=True)


if __name__ == "__main__":
    main()
