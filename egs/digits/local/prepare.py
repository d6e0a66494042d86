#!/usr/bin/env python3
"""Joins single spoken digits into strings, and adds noise to them as Aurora 2 does. The output is the same every time.

It reads RECORDINGS/digits and RECORDINGS/noises, which get_sources.py makes. It writes 8 kHz audio to DATA/local/wav,
and `wav.scp` and `text` to each of these:

  DATA/clean, DATA/multi   the training strings, clean and in the noises of set A. Keys are TALKER-STRING in both.
  DATA/dev, DATA/test      other talkers' strings in sets A, B and C. Keys are TALKER-STRING-SET-NOISE-SNR.
"""

from __future__ import annotations

import argparse
import itertools
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

from kaldi_vts.features.mixing import filtered, mix, noise_gain, stretch

RATE = 8000
WORDS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
TEST_TALKERS = range(3, 31, 3)
DEV_TALKERS = (10, 20)
TRAINING_SPEEDS = (92, 100, 108)  # in percent; there are few talkers, and another speed sounds like another talker
STRING_LENGTHS = (1, 1, 2, 3, 4, 5, 7)  # drawn evenly, which gives the proportions of Aurora 2

# Set A has the noises of training, and B has unseen ones. C has one of each, heard through another channel.
NOISES = {
    "A": ("babble", "street", "train", "rain"),
    "B": ("restaurant", "traffic", "kitchen", "boat"),
    "C": ("babble", "traffic"),
}
TRAINING_SNRS = (None, 20, 15, 10, 5)  # None is clean
TEST_SNRS = (20, 15, 10, 5, 0)

TELEPHONE_BAND = signal.butter(2, (250, 3500), "bandpass", fs=RATE, output="sos")
# A handset's rising response, in dB at each frequency. It stands for the MIRS filter of Aurora 2's set C.
HANDSET_DB = {0: -22, 200: -13, 300: -7, 600: -4, 1000: -3, 2000: 1, 3000: 4, 3400: 3, 4000: -8}
HANDSET = signal.firwin2(65, list(HANDSET_DB), [10 ** (db / 20) for db in HANDSET_DB.values()], fs=RATE)

FRAME = RATE // 100
QUIET_FRAMES = 10  # the quietest stretch of this length shows a recording's background
EDGE_FRAMES = 26  # of background around a string, since the papers take the noise from 20 frames at each end
LONGEST_PAUSE_FRAMES = 8  # between words
LONGEST_GAP_FRAMES = 15  # within a word, as before the burst of a stop


@dataclass(frozen=True)
class Take:
    """One word, cut from its recording, and a sample of that recording's background."""

    word: str
    speech: np.ndarray
    background: np.ndarray


@dataclass(frozen=True)
class Utterance:
    key: str
    text: str
    samples: np.ndarray


def read_audio(path: Path, speed: int = 100) -> np.ndarray:
    """In the telephone band, on the 16-bit scale, with room left for the noise."""
    try:
        samples, rate = soundfile.read(path, always_2d=True)
    except soundfile.SoundFileError as error:
        sys.exit(f"'{path}' cannot be read as audio ({error}); restore it with git checkout")
    if len(samples) < rate / 4 or not samples.any():
        sys.exit(f"'{path}' is silent, or shorter than a quarter of a second; restore it with git checkout")
    resampled = signal.resample_poly(samples.mean(axis=1), RATE * 100, rate * speed)
    return signal.sosfilt(TELEPHONE_BAND, resampled) * 16384


def cut_word(word: str, samples: np.ndarray) -> Take:
    """A word is the frames that stand out from the background, around the loudest. A click far from it is left out."""
    frames = samples[: len(samples) // FRAME * FRAME].reshape(-1, FRAME)
    power = (frames**2).mean(axis=1)
    stretches = np.lib.stride_tricks.sliding_window_view(power, QUIET_FRAMES).mean(axis=1)
    quietest = int(stretches.argmin())
    threshold = min(max(10 * stretches[quietest], 1e-4 * power.max()), power.max())
    active = np.flatnonzero(power >= threshold)
    bursts = np.split(active, np.flatnonzero(np.diff(active) > LONGEST_GAP_FRAMES) + 1)
    spoken = np.concatenate([burst for burst in bursts if power[burst].max() > power.max() / 30])
    speech = frames[max(spoken[0] - 2, 0) : spoken[-1] + 3]
    return Take(word, speech.ravel(), frames[quietest : quietest + QUIET_FRAMES].ravel())


def pause(take: Take, frames: int, rng: np.random.Generator) -> np.ndarray:
    """Random noise with the level and spectrum of the take's background."""
    window = signal.windows.hann(len(take.background))
    taps = take.background * window / np.linalg.norm(window)
    return signal.fftconvolve(rng.standard_normal(frames * FRAME + len(taps) - 1), taps, "valid")


def join(takes: list[Take], rng: np.random.Generator) -> np.ndarray:
    """The words between pauses. Neighbouring pieces overlap by a frame, in which one fades into the other."""
    pieces = [pause(takes[0], EDGE_FRAMES, rng)]
    for take in takes[:-1]:
        pieces += [take.speech, pause(take, int(rng.integers(2, LONGEST_PAUSE_FRAMES + 1)), rng)]
    pieces += [takes[-1].speech, pause(takes[-1], EDGE_FRAMES, rng)]
    rise = np.sqrt(np.linspace(0, 1, FRAME))
    joined = pieces[0]
    for piece in pieces[1:]:
        overlap = joined[-FRAME:] * rise[::-1] + piece[:FRAME] * rise
        joined = np.concatenate([joined[:-FRAME], overlap, piece[FRAME:]])
    return joined


def make_strings(name: str, takes: list[Take], rng: np.random.Generator) -> Iterator[Utterance]:
    """A talker's strings, which use each take once."""
    left = [takes[index] for index in rng.permutation(len(takes))]
    for number in itertools.count():
        if not left:
            return
        length = rng.choice(STRING_LENGTHS)
        yield Utterance(f"{name}-{number:02}", " ".join(take.word for take in left[:length]), join(left[:length], rng))
        del left[:length]


def add_noise(speech: np.ndarray, noise: np.ndarray, snr: int, rng: np.random.Generator) -> np.ndarray:
    piece = stretch(noise, int(rng.integers(max(len(noise) - len(speech), 1))), len(speech))
    return mix(speech, piece, noise_gain(speech, piece, RATE, snr))


def multi_condition(
    strings: list[Utterance], noises: dict[str, np.ndarray], rng: np.random.Generator
) -> Iterator[Utterance]:
    """The strings take the twenty conditions of training in turn."""
    conditions = itertools.cycle(itertools.product(NOISES["A"], TRAINING_SNRS))
    for string, (noise, snr) in zip(strings, conditions, strict=False):
        samples = string.samples if snr is None else add_noise(string.samples, noises[noise], snr, rng)
        yield Utterance(string.key, string.text, samples)


def sets_a_to_c(
    strings: list[Utterance], noises: dict[str, np.ndarray], rng: np.random.Generator
) -> Iterator[Utterance]:
    """Each noise of a set, N1 to N4, has a quarter of the strings at every SNR. Set A also has them clean."""
    handset_noises = {name: filtered(noises[name], HANDSET) for name in NOISES["C"]}
    for index, string in enumerate(strings):
        quarter = index % 4
        yield Utterance(f"{string.key}-A-N{quarter + 1}-clean", string.text, string.samples)
        for test_set, names in NOISES.items():
            if quarter >= len(names):
                continue
            speech = filtered(string.samples, HANDSET) if test_set == "C" else string.samples
            noise = (handset_noises if test_set == "C" else noises)[names[quarter]]
            for snr in TEST_SNRS:
                key = f"{string.key}-{test_set}-N{quarter + 1}-{snr:02}"
                yield Utterance(key, string.text, add_noise(speech, noise, snr, rng))


def write_set(data: Path, name: str, utterances: Iterator[Utterance]) -> None:
    audio = data / "local/wav" / name
    audio.mkdir(parents=True, exist_ok=True)
    text = {}
    for utterance in utterances:
        samples = np.rint(utterance.samples).clip(-32768, 32767).astype(np.int16)
        soundfile.write(audio / f"{utterance.key}.wav", samples, RATE)
        text[utterance.key] = utterance.text
    (data / name).mkdir(exist_ok=True)
    (data / name / "text").write_text("".join(f"{key} {text[key]}\n" for key in sorted(text)))
    (data / name / "wav.scp").write_text("".join(f"{key} {audio / key}.wav\n" for key in sorted(text)))
    print(f"{data / name}: {len(text)} utterances, {sum(len(words.split()) for words in text.values())} words")


def find_talkers(digits: Path) -> dict[int, list[Path]]:
    """A file such as seven/00000021_NO_06.wav is talker 21's sixth take of that word."""
    talkers: dict[int, list[Path]] = {}
    for word in WORDS:
        paths = sorted((digits / word).glob("[0-9]" * 8 + "_NO_[0-9][0-9].wav"))
        if not paths:
            sys.exit(f"'{digits / word}' has no files like 00000021_NO_06.wav; run the recipe again from --stage 0")
        for path in paths:
            talkers.setdefault(int(path.name[:8]), []).append(path)
    return dict(sorted(talkers.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recordings", type=Path)
    parser.add_argument("data", type=Path)
    options = parser.parse_args()
    rng = np.random.default_rng(0)
    noises = {name: read_audio(options.recordings / f"noises/{name}.wav") for name in NOISES["A"] + NOISES["B"]}

    strings: dict[str, list[Utterance]] = {"train": [], "dev": [], "test": []}
    for talker, paths in find_talkers(options.recordings / "digits").items():
        part = "test" if talker in TEST_TALKERS else "dev" if talker in DEV_TALKERS else "train"
        for speed in TRAINING_SPEEDS if part == "train" else (100,):
            takes = [cut_word(path.parent.name, read_audio(path, speed)) for path in paths]
            strings[part] += make_strings(f"t{talker:02}s{speed:03}", takes, rng)

    write_set(options.data, "clean", iter(strings["train"]))
    write_set(options.data, "multi", multi_condition(strings["train"], noises, rng))
    for part in ("dev", "test"):
        write_set(options.data, part, sets_a_to_c(strings[part], noises, rng))


if __name__ == "__main__":
    main()
