import os
import shlex
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._aligner import Aligner
from ..arrays import Array
from ..decoding._alignment.result import AlignedResult
from ..features.config import read_mfcc_config
from ..io.audio import AUDIO, FULL_SCALE, Audio
from ..io.objects import MATRIX, write_object
from ..io.streams import write_file
from ..io.tables import read_map, read_table, read_word_table
from ..io.text import to_bytes
from ..log import logger
from ..methods.noise.basis import Basis
from ..pipelines.data.corruption import Corrupter, CorruptionOptions
from ..pipelines.data.recordings import AudioOptions, read_audio
from ..reporting.evaluation import evaluate
from ..settings import Settings, option
from ._demo_recipe import holds_other_work, write_recipe
from .command import Call, Command
from .program import load_command

DATA = Path(__file__).resolve().parent.parent / "demo_data"

_DECODE = "{data}/model/final.mdl {data}/model/graph"
_STEPS = (
    "compute-mfcc {config} --segments={data}/segments scp:{out}/wav.scp ark:{out}/clean.ark",
    "add-noise --noise={out}/noise.wav --snr={snr} --segments={data}/segments scp:{out}/wav.scp ark:{out}/mixed.ark",
    "compute-mfcc {config} ark:{out}/mixed.ark ark:{out}/noisy.ark",
    "enhance-feats {config} {data}/model/final.mdl ark:{out}/noisy.ark ark:{out}/enhanced.ark",
    f"decode --method=none {_DECODE} ark:{{out}}/clean.ark {{out}}/clean.txt",
    f"decode --method=none {_DECODE} ark:{{out}}/noisy.ark {{out}}/noisy.txt",
    f"decode --method=none {_DECODE} ark:{{out}}/enhanced.ark {{out}}/enhanced.txt",
    f"decode --method=jac {{config}} {_DECODE} ark:{{out}}/noisy.ark {{out}}/jac.txt",
)
_RESULTS = {
    "clean": "clean speech",
    "noisy": "noisy, before compensation",
    "enhanced": "noisy, after enhance-feats",
    "jac": "noisy, after decode --method=jac",
}


@dataclass(frozen=True)
class DemoOptions(Settings):
    snr: float = option(10.0, "signal-to-noise ratio, in dB", low=-30, high=100)


def _noise(rate: int) -> Audio:
    """Twenty seconds of pink noise."""
    white = np.random.default_rng(0).standard_normal(20 * rate)
    pink = np.fft.irfft(np.fft.rfft(white) / np.sqrt(np.maximum(np.fft.rfftfreq(len(white), 1 / rate), 100)))
    return Audio((pink * 3000 / pink.std()).astype(np.float32)[:, None], rate)


def _make_sets(call: Call, out: str) -> dict[str, dict[str, Audio]]:
    """The built-in utterances: clean, in the noise that was decoded, and in other stretches of it."""
    speech = f"scp:{out}/wav.scp"
    segments = str(DATA / "segments")
    other_mix = Corrupter(CorruptionOptions(f"{out}/noise.wav", snr="20,10,5"), AudioOptions(segments, seed=1))
    return {
        "clean": dict(read_audio(speech, segments, call.batch)),
        "test": dict(read_table(f"ark:{out}/mixed.ark", AUDIO)),
        "train": {key: audio for key, (audio, _) in other_mix.run(speech, call.batch)},
    }


def _align(recordings: dict[str, Audio], method: str) -> dict[str, AlignedResult]:
    """The first speaker's utterances."""
    speakers = read_map(str(DATA / "utt2spk"))
    first = next(iter(speakers.values()))
    text = {
        key: " ".join(words) for key, words in read_word_table(str(DATA / "text")).items() if speakers[key] == first
    }
    aligner = Aligner(
        DATA / "model", DATA / "dictionary.txt", method=method, mfcc_config=DATA / "mfcc.conf", allow_errors=False
    )
    return aligner.align({key: (recordings[key].samples / FULL_SCALE, recordings[key].rate) for key in text}, text)


def _boundaries(results: dict[str, AlignedResult]) -> Array:
    """Words x 2: each one's start and end, in milliseconds."""
    return 1000 * np.array([(word.start, word.end) for result in results.values() for word in result.words])


def _show_alignment(out: str, sets: dict[str, dict[str, Audio]]) -> None:
    from ..reporting._alignment_picture import alignment_picture
    from ..reporting.plots import to_png

    clean = _boundaries(_align(sets["clean"], "none"))
    plain = _align(sets["test"], "none")
    compensated = _align(sets["test"], "jac")
    print("One speaker's word boundaries, against those that are found in the clean speech")
    for label, results in (("noisy, before compensation", plain), ("noisy, after align --method=jac", compensated)):
        print(f"  {label:<34}{np.abs(_boundaries(results) - clean).mean():5.1f} ms off")
    key, result = next(iter(compensated.items()))
    audio = sets["test"][key]
    picture = alignment_picture(audio.samples[:, 0], audio.rate, result.words, result.phones, "Synthetic speech")
    write_file(f"{out}/alignment.png", to_png(picture))


def run(call: Call, dir: str = "kaldi-vts-demo") -> None:
    """Adds noise to built-in synthetic speech, and recognises and aligns it with and without compensation.

    DIR (kaldi-vts-demo if not given) gets the features, the transcripts and two pictures. It also becomes a small
    recipe, in which the examples of the manual and of --help run. --verbose=1 shows the commands that decode.
    """
    from ..reporting.plots import spectrograms, to_png

    out, snr = os.path.abspath(dir), call.get(DemoOptions).snr
    os.makedirs(out, exist_ok=True)
    config = read_mfcc_config(str(DATA / "mfcc.conf"))
    write_object(f"{out}/noise.wav", AUDIO, _noise(int(config.sample_frequency)))
    write_file(f"{out}/wav.scp", to_bytes(f"speech {DATA}/speech.flac\n"))
    for step in _STEPS:
        fields = {"config": f"--mfcc-config={DATA}/mfcc.conf", "data": DATA, "out": out, "snr": f"{snr:g}"}
        name, *words = (word.format(**fields) for word in step.split())
        logger.debug(shlex.join(["kaldi-vts", name, *words]))
        command = load_command(name)
        arguments, texts = command.parse(words)
        command.run(Call(texts, call.batch), *arguments)

    keys, results = evaluate(str(DATA / "text"), [f"{out}/{name}.txt" for name in _RESULTS], "all")
    panels = {
        name: dict(read_table(f"ark:{out}/{name}.ark", MATRIX))[keys[0]] for name in ("clean", "noisy", "enhanced")
    }
    title = f'Synthetic speech: "{" ".join(read_word_table(str(DATA / "text"))[keys[0]])}" at {snr:g} dB SNR'
    write_file(f"{out}/spectrograms.png", to_png(spectrograms(Basis(config), panels, title)))
    print(f"{len(keys)} synthetic digit strings (espeak-ng), in pink noise at {snr:g} dB SNR")
    for label, errors in zip(_RESULTS.values(), results, strict=True):
        print(f"  {label:<34}WER {errors.wer:5.1f}%")
    sets = _make_sets(call, out)
    _show_alignment(out, sets)
    print(f"Pictures: {os.path.join(dir, 'spectrograms.png')} and {os.path.join(dir, 'alignment.png')}")
    if holds_other_work(Path(out)):
        logger.warning(f"'{dir}' holds a recipe already, so the demo's was not written; give an empty folder for it")
    else:
        write_recipe(DATA, Path(out), sets)
        print(f"Try next: cd {shlex.quote(dir)} && kaldi-vts decode exp/tri1 exp/tri1/graph data/test hyp.txt")


COMMAND = Command(run, (DemoOptions,))
