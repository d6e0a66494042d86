"""Prints how many words a minute each method hears where nobody speaks.

Each noise gives three clips of 5 s and one of 30 s. "Alone", each clip is a speaker by itself, at its recorded level.
"Among speech", a noise's clips join the utterances of a noisy speaker, at the level of that speaker's background.
"""

from __future__ import annotations

import shlex
from pathlib import Path

import numpy as np
from noisy_an4 import Bench, Libri, header, parser, row

from kaldi_vts.features.mfcc import resample
from kaldi_vts.features.mixing import stretch
from kaldi_vts.io.audio import AUDIO, Audio
from kaldi_vts.io.objects import read_object
from kaldi_vts.io.tables import read_map, read_table, read_word_table
from kaldi_vts.io.writer import write_table
from kaldi_vts.pipelines.data.directories import read_rows, write_rows

RATE = 16000
CLIPS = (0.0, 5), (0.3, 5), (0.6, 5), (0.0, 30)  # where in the noise each starts, as a share; its seconds
MINUTES = sum(seconds for _, seconds in CLIPS) / 60
SPEAKERS = 2  # among whom the noises are shared out


def clips(noise: Path) -> dict[str, np.ndarray]:
    audio = read_object(str(noise), AUDIO)
    samples = audio.samples.mean(axis=1)
    if audio.rate != RATE:
        samples = resample(samples, audio.rate, RATE)
    return {
        f"noise-{noise.stem}-{index}": stretch(samples, int(start * len(samples)), seconds * RATE)
        for index, (start, seconds) in enumerate(CLIPS)
    }


def write_data(folder: Path, samples: dict[str, np.ndarray], speakers: dict[str, str]) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    audio = ((key, Audio(samples[key].astype(np.float32)[:, None], RATE)) for key in sorted(samples))
    write_table(f"ark,scp:{folder}/wav.ark,{folder}/wav.scp", AUDIO, audio)
    write_rows(str(folder / "utt2spk"), sorted(speakers.items()))
    return folder


def background(utterances: list[np.ndarray]) -> float:
    """The root mean square of the quieter tenths of a second."""
    joined = np.concatenate(utterances)
    return float(np.percentile(joined[: len(joined) // 1600 * 1600].reshape(-1, 1600).std(axis=1), 10))


def make_sets(bench: Bench, noises: list[Path], speech_set: str) -> dict[str, Path]:
    by_noise = [clips(noise) for noise in noises]
    alone = {key: samples for own in by_noise for key, samples in own.items()}
    data = bench.audio(speech_set)
    utt2spk, places = read_map(str(data / "utt2spk")), read_rows(str(data / "wav.scp"))
    everyone = sorted(set(utt2spk.values()))
    chosen = everyone[:: -(-len(everyone) // SPEAKERS)]
    speakers = {key: speaker for key, speaker in utt2spk.items() if speaker in chosen}
    write_rows(str(bench.work / "speech.scp"), ((key, places[key]) for key in speakers))
    among = {key: audio.samples[:, 0] for key, audio in read_table(f"scp:{bench.work}/speech.scp", AUDIO)}
    levels = [background([among[key] for key in among if speakers[key] == speaker]) for speaker in chosen]
    for index, own in enumerate(by_noise):
        for key, samples in own.items():
            among[key] = samples * levels[index % len(chosen)] / samples.std()
            speakers[key] = chosen[index % len(chosen)]
    return {
        "Alone": write_data(bench.work / "alone", alone, {key: key for key in alone}),
        "Among speech": write_data(bench.work / "among", among, speakers),
    }


def words_a_minute(bench: Bench, model: str, options: str, data: Path, noises: list[Path]) -> np.ndarray:
    """In each noise."""
    name = "".join(filter(str.isalnum, options))
    line = f"decode --method={options} {bench.search} exp/{model} exp/{model}/graph {shlex.quote(str(data))} {{out}}"
    heard = read_word_table(str(bench.make(f"hyp/{model}.{name}.{data.name}", line)))
    counts = [sum(len(heard[f"noise-{noise.stem}-{index}"]) for index in range(len(CLIPS))) for noise in noises]
    return np.array(counts) / MINUTES


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("model", help="a folder of exp/, such as tri1")
    arguments.add_argument("noises", nargs="+", type=Path, help="audio files without speech")
    arguments.add_argument("--methods", nargs="+", default=["fvts", "jac", "mvts", "best"], help="with any options")
    options = arguments.parse_args()
    is_libri = (options.bench / "exp" / Libri.marker).is_dir()
    bench = (Libri if is_libri else Bench)(options.bench, options.work)
    sets = make_sets(bench, options.noises, "test_noisy" if is_libri else "test_b")
    print(header("Method", *(f"{name}: {figure}" for name in sets for figure in ("all noises", "most beyond none"))))
    for method in ["none", *options.methods]:
        cells: list[object] = []
        for data in sets.values():
            rates, plain = (words_a_minute(bench, options.model, one, data, options.noises) for one in (method, "none"))
            worst = int(np.argmax(rates - plain))
            excess = rates[worst] - plain[worst]
            cells += [float(rates.mean()), f"{excess:.1f} ({options.noises[worst].stem})" if excess > 0 else 0]
        print(row(method, *cells), flush=True)


if __name__ == "__main__":
    main()
