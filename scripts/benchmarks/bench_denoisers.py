"""Prints word error rates and CPU times from audio, beside DeepFilterNet3 alone. It needs the denoise extra.

BENCH is noisy AN4's folder or noisy LibriSpeech's. A neural recogniser hears every second utterance of the latter.
"""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
from noisy_an4 import Bench, Libri, against, header, parser, row

from kaldi_vts.features.deep_filter import DeepFilter
from kaldi_vts.io.audio import AUDIO, FULL_SCALE, Audio
from kaldi_vts.io.tables import read_table, read_word_table
from kaldi_vts.io.writer import write_table
from kaldi_vts.pipelines.data.directories import read_rows, write_rows
from kaldi_vts.reporting.error_rates import Errors, count_errors

# Each system, and how we decode with it.
AN4 = {"tri_cmn": "--method=jac", "tri_sat": "--method=best --gmm=exp/tri_raw/final.dubm"}
LIBRI = {"tri1": "--method=jac", "tri3b": "--method=best --gmm=exp/tri1"}
NEURAL_ROUTES = {"dfn3": "--denoiser=dfn3", "wiener": "", "fvts": "--gmm=exp/tri1"}
Result = tuple[Errors, float]
Hear = Callable[[Audio], str]


def like(data: Path, name: str, step: int = 1) -> Path:
    """A directory beside `data`, with the tables of every so many of its utterances."""
    other = data.with_name(f"{data.name}.{name}")
    other.mkdir(exist_ok=True)
    for table in ("utt2spk", "text", "wav.scp") if step > 1 else ("utt2spk", "text"):
        write_rows(f"{other}/{table}", list(read_rows(f"{data}/{table}").items())[::step])
    return other


def denoised_alone(bench: Bench, data: Path) -> tuple[Path, float]:
    """The network's own output, and its CPU seconds."""
    out = like(data, "alone")

    def work() -> None:
        network, table = DeepFilter(), read_table(f"scp:{data}/wav.scp", AUDIO)
        cleaned = ((key, Audio(network(x.samples[:, 0], x.rate)[:, None], x.rate)) for key, x in table)
        write_table(f"ark,scp:{out}/wav.ark,{out}/wav.scp", AUDIO, cleaned)

    return out, bench.timed(out.name, work)


def decode(bench: Bench, model: str, options: str, data: Path, before: float = 0) -> Result:
    name = "".join(filter(str.isalnum, f"{model}{options}{data.name}"))
    line = f"decode {options} {bench.search} exp/{model} exp/{model}/graph {{data}} {{out}}"
    seconds = bench.timed(name, lambda: bench.make(f"hyp/{name}", line, data=data))
    return bench.errors([(data.name.split(".")[0], bench.work / "hyp" / name)]), before + seconds


def load_vosk(model: str) -> Hear:
    import vosk

    vosk.SetLogLevel(-1)
    recogniser = vosk.KaldiRecognizer(vosk.Model(model), 16000)

    def hear(audio: Audio) -> str:
        recogniser.AcceptWaveform(audio.samples.astype(np.int16).tobytes())
        return str(json.loads(recogniser.FinalResult())["text"])

    return hear


def load_transformer(model: str) -> Hear:
    """Punctuation is dropped, and numbers stay as they were written."""
    import torch
    import transformers

    torch.set_num_threads(1)
    pipeline = transformers.pipeline("automatic-speech-recognition", model)
    multilingual = getattr(getattr(pipeline.model, "generation_config", None), "is_multilingual", False)
    options = {"generate_kwargs": {"language": "en", "num_beams": 1}} if multilingual else {}

    def hear(audio: Audio) -> str:
        text = pipeline({"raw": audio.samples[:, 0] / FULL_SCALE, "sampling_rate": audio.rate}, **options)["text"]
        return " ".join(re.findall(r"\w+(?:'\w+)*", text))

    return hear


def neural_on(bench: Bench, name: str, load: Callable[[], Hear], data: Path, before: float = 0) -> Result:
    def work() -> None:
        hear = load()
        write_rows(f"{data}/{name}", [(key, hear(x).upper()) for key, x in read_table(f"scp:{data}/wav.scp", AUDIO)])

    seconds, heard = bench.timed(f"{name}.{data.name}", work), read_word_table(f"{data}/{name}")
    return Errors.of(
        [count_errors(x, heard[key]) for key, x in read_word_table(f"{data}/text").items()]
    ), before + seconds


def enhanced(bench: Bench, name: str, data: Path) -> tuple[Path, float]:
    out = like(data, name)
    line = f"enhance-audio --neural {NEURAL_ROUTES[name]} {{data}} ark,scp:{{to}}/wav.ark,{{to}}/wav.scp"
    return out, bench.timed(out.name, lambda: bench.run(line, data=data, to=out))


def report(system: str, route: str, run: Callable[[Path], Result], sets: list[Path], bases: list[Result]) -> None:
    (noisy, seconds), (clean, _) = map(run, sets)
    cells = f"{noisy.wer:.1f}, {against(noisy, bases[0][0])}", f"{clean.wer:.1f}, {against(clean, bases[1][0])}"
    print(row(system, route, cells[0], seconds, cells[1]), flush=True)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--part", choices=("dev", "test"), default="test", help="of LibriSpeech")
    neural = arguments.add_mutually_exclusive_group()
    neural.add_argument("--vosk", help="a Vosk model's folder, to test in place of the GMM systems")
    neural.add_argument("--transformer", help="likewise a folder or a name for transformers, as openai/whisper-tiny")
    options = arguments.parse_args()
    is_libri = (options.bench / "exp/tri1").exists()
    bench = (Libri if is_libri else Bench)(options.bench, options.work)
    sets = [
        bench.audio(x)
        for x in ([f"{options.part}_noisy", f"{options.part}_clean"] if is_libri else ["test_b", "test_clean"])
    ]
    print(header("System", "Route", "Noisy, against DeepFilterNet3 alone", "CPU seconds", "Clean, against untouched"))
    if chosen := options.vosk or options.transformer:
        label, load = ("vosk", load_vosk) if options.vosk else (Path(chosen).name, load_transformer)
        hear = functools.partial(neural_on, bench, label, functools.partial(load, chosen))
        sets = [like(data, "half", 2) for data in sets]

        def after_enhancing(name: str, data: Path) -> Result:
            return hear(*enhanced(bench, name, data))

        bases, plain = [hear(*denoised_alone(bench, sets[0])), hear(sets[1])], hear(sets[0])
        print(row(label, "untouched", plain[0].wer, plain[1], bases[1][0].wer))
        print(row("", "DeepFilterNet3 alone", bases[0][0].wer, bases[0][1], ""))
        for name in NEURAL_ROUTES:
            report("", name, functools.partial(after_enhancing, name), sets, bases)
        return
    for model, method in (LIBRI if is_libri else AN4).items():
        plain_decode = functools.partial(decode, bench, model, "--method=none")
        bases = [plain_decode(*denoised_alone(bench, sets[0])), plain_decode(sets[1])]
        print(
            row(f"`{model}`", "DeepFilterNet3 alone", bases[0][0].wer, bases[0][1], f"untouched, {bases[1][0].wer:.1f}")
        )
        report(
            "",
            f"`{method} --denoiser=dfn3`",
            functools.partial(decode, bench, model, f"{method} --denoiser=dfn3"),
            sets,
            bases,
        )


if __name__ == "__main__":
    main()
