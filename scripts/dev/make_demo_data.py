"""Makes kaldi_vts/demo_data: synthetic digit strings from espeak-ng, and a whole-word model trained on other voices."""

from __future__ import annotations

import argparse
import io
import subprocess
from pathlib import Path

import kaldifst
import numpy as np
import soundfile

from kaldi_vts.arrays import Array
from kaldi_vts.features.config import read_mfcc_config
from kaldi_vts.features.mfcc import compute_mfcc, resample
from kaldi_vts.features.pipeline import add_deltas
from kaldi_vts.io.objects import VECTOR, write_object
from kaldi_vts.methods.gmm.mixtures import maximise, single_gaussian, split
from kaldi_vts.methods.gmm.statistics import GmmStatistics, gather
from kaldi_vts.models.acoustic import MODEL, Model
from kaldi_vts.models.gmm import Gmm
from kaldi_vts.models.transitions import HmmState, Topology, TransitionModel

RATE, SHIFT = 8000, 80
DIGITS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
TRAINING_VOICES = ["m1", "m2", "m4", "m5", "m7", "m8", "f1", "f2", "f5", "Annie", "Andy", "linda", "john", "steph"]
TEST_VOICES = ["m3", "m6", "f3", "f4"]
STATES = [1] + [8] * len(DIGITS)  # silence is unit 0
FIRST_PDF = np.cumsum([0, *STATES])
STAY = 0.75
WORD_COST = 3.0

Span = tuple[int, int, int]  # unit, first frame, end frame


def speak(digit: int, voice: str, rng: np.random.Generator) -> Array:
    speed, pitch = rng.integers(150, 200), rng.integers(35, 65)
    command = ["espeak-ng", "-v", f"en-us+{voice}", "-s", str(speed), "-p", str(pitch), "--stdout", DIGITS[digit]]
    samples, rate = soundfile.read(io.BytesIO(subprocess.run(command, check=True, capture_output=True).stdout))
    samples = resample(samples, rate, RATE)
    audible = np.flatnonzero(np.abs(samples) > 0.02 * np.abs(samples).max())
    samples = samples[audible[0] : audible[-1]]
    return np.pad(samples, (0, -len(samples) % SHIFT)) * rng.uniform(1200, 1800) / samples.std()


def utterance(voice: str, rng: np.random.Generator) -> tuple[Array, list[Span]]:
    """Three or four digits between pauses, over the hiss of a quiet room."""
    parts = [(0, np.zeros(25 * SHIFT))]
    for digit in rng.integers(len(DIGITS), size=rng.integers(3, 5)):
        parts += [(digit + 1, speak(digit, voice, rng)), (0, np.zeros(rng.integers(4, 10) * SHIFT))]
    parts[-1] = parts[0]
    ends = np.cumsum([len(samples) // SHIFT for _, samples in parts]) - 1
    spans = [(unit, max(end - len(samples) // SHIFT, 0), end) for (unit, samples), end in zip(parts, ends, strict=True)]
    audio = np.concatenate([samples for _, samples in parts])
    return np.rint(audio + 4 * rng.standard_normal(len(audio))), spans


def fit(frames: Array, size: int, rng: np.random.Generator) -> Gmm:
    gmm = single_gaussian(frames)
    while gmm.num_gaussians < size:
        gmm = split(gmm, gmm.num_gaussians, rng)
        for _ in range(6):
            statistics = GmmStatistics.zeros(gmm)
            statistics.add(gather(gmm, frames))
            gmm = maximise(gmm, statistics)
    return gmm


def align(scores: Array) -> Array:
    """The best left-to-right path through frames x states."""
    best = np.full((len(scores), scores.shape[1] + 1), -np.inf)
    best[0, 1] = 0
    for t in range(1, len(scores)):
        best[t, 1:] = np.maximum(best[t - 1, 1:], best[t - 1, :-1]) + scores[t]
    path = [scores.shape[1]]
    for before in best[-2::-1]:
        path.append(path[-1] - (before[path[-1] - 1] > before[path[-1]]))
    return np.array(path[::-1]) - 1


def train(pieces: list[tuple[int, Array]], rng: np.random.Generator) -> tuple[Gmm, Array]:
    """Viterbi training from equal segments; `pieces` are units with their frames. Also returns each pdf's count."""
    frames = np.concatenate([x for _, x in pieces])
    pdfs = np.concatenate([FIRST_PDF[unit] + np.arange(len(x)) * STATES[unit] // len(x) for unit, x in pieces])
    for size in (1, 1, 2, 2, 4, 4):
        mixtures = [fit(frames[pdfs == pdf], size * (1 if pdf else 4), rng) for pdf in range(FIRST_PDF[-1])]
        gmm = Gmm.joined(mixtures)
        scores = [
            (FIRST_PDF[unit], gmm.log_likelihoods(x)[:, FIRST_PDF[unit] : FIRST_PDF[unit + 1]]) for unit, x in pieces
        ]
        pdfs = np.concatenate([first + align(score) for first, score in scores])
    return gmm, np.bincount(pdfs).astype(np.float32)


def transition_model() -> TransitionModel:
    """Pdf p has the self-loop 2p + 1 and the exit 2p + 2."""

    def chain(phones: range) -> Topology:
        states = [HmmState(s, s, ((s, STAY), (s + 1, 1 - STAY))) for s in range(STATES[phones[0] - 1])]
        return Topology(tuple(phones), (*states, HmmState(-1, -1, ())))

    tuples = [(unit + 1, s, *[FIRST_PDF[unit] + s] * 2) for unit, count in enumerate(STATES) for s in range(count)]
    log_probs = np.log([1, *[STAY, 1 - STAY] * len(tuples)]).astype(np.float32)
    return TransitionModel(
        (chain(range(1, 2)), chain(range(2, len(STATES) + 1))), np.array(tuples, np.int32), log_probs
    )


def write_graph(folder: Path) -> None:
    """A loop of digits and silence, with each self-loop after its state's exit as in Kaldi's graphs."""
    lines = []
    for unit, count in enumerate(STATES):
        for s, pdf in enumerate(range(FIRST_PDF[unit], FIRST_PDF[unit + 1])):
            lines.append(f"{pdf if s else 0} {pdf + 1} {2 * pdf + 2} {0 if s else unit} {WORD_COST * (unit and not s)}")
            lines.append(f"{pdf + 1} {pdf + 1} {2 * pdf + 1} 0 0")
        lines.append(f"{FIRST_PDF[unit] + count} 0 0 0 0")
    kaldifst.compile("\n".join([*lines, "0"])).write(str(folder / "HCLG.fst"))
    (folder / "words.txt").write_text("".join(f"{word} {n}\n" for n, word in enumerate(["<eps>", *DIGITS])))
    (folder / "phones").mkdir(exist_ok=True)
    (folder / "phones/silence.csl").write_text("1\n")


def write_lexicon(folder: Path) -> None:
    """What aligning and word times need. Each word is one phone, and the tree is that of a monophone system."""
    phones = ["SIL", *(digit.upper() for digit in DIGITS)]
    (folder / "dictionary.txt").write_text("".join(f"{digit} {digit.upper()}\n" for digit in sorted(DIGITS)))
    symbols = "".join(f"{phone} {n}\n" for n, phone in enumerate(["<eps>", *phones]))
    (folder / "model/phones.txt").write_text(symbols)
    (folder / "model/graph/phones.txt").write_text(symbols)
    places = ["nonword", *["singleton"] * len(DIGITS)]
    boundaries = "".join(f"{n} {place}\n" for n, place in enumerate(places, 1))
    (folder / "model/graph/phones/word_boundary.int").write_text(boundaries)
    tree = ["ContextDependency 1 0 ToPdf", f"TE 0 {len(phones) + 1} ( NULL"]
    for first, count in zip(FIRST_PDF, STATES, strict=False):
        leaves = " ".join(f"CE {pdf}" for pdf in range(first, first + count))
        tree.append(f"TE -1 {count} ( {leaves} )")
    (folder / "model/tree").write_text("\n".join([*tree, ") EndContextDependency\n"]))


def write_test_set(folder: Path, rng: np.random.Generator) -> None:
    audio, start, tables = [], 0, {"segments": "", "text": "", "utt2spk": ""}
    for voice, number in ((voice, number) for voice in sorted(TEST_VOICES) for number in range(9)):
        samples, spans = utterance(voice, rng)
        key = f"synthetic_{voice}-{number}"
        tables["segments"] += f"{key} speech {start / RATE:.2f} {(start + len(samples)) / RATE:.2f}\n"
        tables["text"] += " ".join([key, *(DIGITS[unit - 1] for unit, *_ in spans if unit)]) + "\n"
        tables["utt2spk"] += f"{key} synthetic_{voice}\n"
        audio.append(samples)
        start += len(samples)
    soundfile.write(folder / "speech.flac", np.concatenate(audio).clip(-32768, 32767).astype(np.int16), RATE)
    for name, text in tables.items():
        (folder / name).write_text(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, rng = parser.parse_args().folder, np.random.default_rng(0)
    (folder / "model/graph").mkdir(parents=True, exist_ok=True)
    (folder / "mfcc.conf").write_text(f"--sample-frequency={RATE}\n--use-energy=false\n")
    config = read_mfcc_config(str(folder / "mfcc.conf"))
    pieces: list[tuple[int, Array]] = []
    for voice in TRAINING_VOICES * 25:
        audio, spans = utterance(voice, rng)
        features = add_deltas(compute_mfcc(audio, config, len(pieces)))
        pieces += [(unit, features[first:end]) for unit, first, end in spans]
    gmm, counts = train(pieces, rng)
    write_object(str(folder / "model/final.mdl"), MODEL, Model(gmm, transition_model()))
    write_object(str(folder / "model/final.occs"), VECTOR, counts)
    (folder / "model/cmvn_opts").write_text("--norm-means=false\n")
    write_graph(folder / "model/graph")
    write_lexicon(folder)
    write_test_set(folder, rng)


if __name__ == "__main__":
    main()
