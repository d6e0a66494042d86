#!/usr/bin/env python3
"""Makes a noisy and a reverberant copy of a LibriSpeech data directory, the same every time.

It reads RECORDINGS/noises and RECORDINGS/rooms, which get_sources.py makes, and writes the data directories OUT_noisy
and OUT_room. The first has noise at 15 to 5 dB, and the second a measured room and noise at 20 dB. A speaker is six
utterances of one talker in one condition.
"""

from __future__ import annotations

import argparse
import itertools
import shutil
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

from kaldi_vts.errors import KaldiVtsError, UtteranceError
from kaldi_vts.features.mixing import mix, noise_gain, stretch
from kaldi_vts.io.audio import AUDIO
from kaldi_vts.io.tables import read_table, read_word_table
from kaldi_vts.pipelines.data.directories import write_rows

RATE = 16000
SPEAKER_UTTERANCES = 6
NOISES = ("restaurant", "traffic", "kitchen", "boat")
ROOMS = ("bedroom", "colonial", "hotel", "ranch")
SNRS = (10, 5, 15)
ROOM_SNR = 20


@dataclass(frozen=True)
class Condition:
    noise: str
    snr: int
    room: str = ""

    @property
    def name(self) -> str:
        return self.room or f"{self.noise}{self.snr:02}"


def conditions(turn: int) -> dict[str, Condition]:
    """A speaker's condition in each set. The turns go through every pair of noise and SNR, and of noise and room."""
    noise = NOISES[turn % len(NOISES)]
    room = ROOMS[(turn + turn // len(NOISES)) % len(ROOMS)]
    return {"noisy": Condition(noise, SNRS[turn % len(SNRS)]), "room": Condition(noise, ROOM_SNR, room)}


def reverberate(speech: np.ndarray, response: np.ndarray) -> np.ndarray:
    """The direct sound keeps its timing, and the whole keeps its power."""
    delay = int(np.abs(response).argmax())
    heard = signal.fftconvolve(speech, response)[delay : delay + len(speech)]
    return heard * np.linalg.norm(speech) / max(np.linalg.norm(heard), 1e-9)


class Corpus:
    """A data directory that is being written."""

    def __init__(self, folder: Path, recordings: Path) -> None:
        self._folder = folder
        self._noises = {name: soundfile.read(recordings / f"noises/{name}.wav")[0] for name in NOISES}
        self._rooms = {name: soundfile.read(recordings / f"rooms/{name}.wav")[0] for name in ROOMS}
        self._rng = np.random.default_rng(0)
        self._tables: dict[str, dict[str, str]] = {name: {} for name in ("wav.scp", "text", "utt2spk", "utt2env")}
        (folder / "wav").mkdir(parents=True, exist_ok=True)

    def add(self, speaker: str, source: str, speech: np.ndarray, words: list[str], condition: Condition) -> None:
        if condition.room:
            speech = reverberate(speech, self._rooms[condition.room])
        noise = self._noises[condition.noise]
        piece = stretch(noise, int(self._rng.integers(len(noise))), len(speech))
        samples = mix(speech, piece, noise_gain(speech, piece, RATE, condition.snr))
        key = f"{speaker}-{source}"
        path = self._folder / "wav" / f"{len(self._tables['text']):05}.wav"
        soundfile.write(path, samples.astype(np.int16), RATE)
        row = {"wav.scp": str(path), "text": " ".join(words), "utt2spk": speaker, "utt2env": condition.name}
        for table, value in row.items():
            self._tables[table][key] = value

    def finish(self, mfcc_config: Path) -> None:
        for name, table in self._tables.items():
            write_rows(str(self._folder / name), sorted(table.items()))
        utt2spk = self._tables["utt2spk"]
        speakers = itertools.groupby(sorted(utt2spk), utt2spk.get)
        write_rows(str(self._folder / "spk2utt"), [(str(speaker), " ".join(keys)) for speaker, keys in speakers])
        (self._folder / "conf").mkdir(exist_ok=True)
        shutil.copyfile(mfcc_config, self._folder / "conf/mfcc.conf")


def make_sets(data: Path, recordings: Path, mfcc_config: Path, out: str) -> None:
    text = read_word_table(str(data / "text"))
    corpora = {name: Corpus(Path(f"{out}_{name}"), recordings) for name in conditions(0)}
    counts: Counter[str] = Counter()
    turns: dict[str, int] = {}
    for key, audio in read_table(f"scp:{data}/wav.scp", AUDIO):
        if audio.rate != RATE or key not in text:
            raise KaldiVtsError(f"'{data}', key {key}: it must be 16 kHz audio with a transcript; mend or remove it")
        talker = key.split("-")[0]
        speaker = f"{talker}-{counts[talker] // SPEAKER_UTTERANCES:02}"
        counts[talker] += 1
        for name, condition in conditions(turns.setdefault(speaker, len(turns))).items():
            try:
                corpora[name].add(speaker, key, audio.samples[:, 0].astype(float), text[key], condition)
            except UtteranceError as error:
                raise KaldiVtsError(f"'{data}', key {key}: {error}; remove it") from None
    for corpus in corpora.values():
        corpus.finish(mfcc_config)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("data", "recordings", "mfcc_config"):
        parser.add_argument(name, type=Path, metavar=name.upper())
    parser.add_argument("out", metavar="OUT")
    options = parser.parse_args()
    try:
        make_sets(options.data, options.recordings, options.mfcc_config, options.out)
    except (KaldiVtsError, OSError, soundfile.SoundFileError) as error:
        sys.exit(f"{parser.prog}: {error}")


if __name__ == "__main__":
    main()
