"""Noisy LibriSpeech with tri1, as a task for bench_regression.py.

Each talker's 24 utterances form two folds at 30 and 90 seconds and four at 180. A fold is tested with transforms from
that much of the talker's other speech, so every utterance is tested once. In rooms, both sides have all four of the
talker's rooms. The prior is learnt from the training talkers.
"""

from __future__ import annotations

import itertools
from pathlib import Path

import kaldialign
import numpy as np
from noisy_an4 import Libri, aligned

from kaldi_vts.io.objects import INTEGERS
from kaldi_vts.io.tables import read_map, read_table, read_word_table
from kaldi_vts.io.text import read_symbols
from kaldi_vts.pipelines.data.directories import write_rows
from kaldi_vts.reporting.error_rates import Errors

SYSTEM = "exp/tri1 exp/tri1/graph"
FRAME_RATE = 100


def within_vocabulary(words: list[str], heard: list[str], known: set[str]) -> list[str]:
    """The graph has no path for an unknown word, so what was heard in its place stands for it."""
    kept, unknown = [], False
    pairs = kaldialign.align(words, heard, "")
    for index, (word, other) in enumerate(pairs):
        unknown = word not in known if word else unknown
        coming = next((said for said, _ in pairs[index:] if said), "")
        if word in known or (other and (unknown or (coming and coming not in known))):
            kept.append(word if word in known else other)
    return kept


class LibriFolds:
    amounts, unit = (30, 90, 180), "Seconds"

    def __init__(self, bench: Libri, data: str) -> None:
        self._bench, self._data, self.features = bench, data, f"data/{data}"
        self.inputs = "--prior={work}/prior --alignments=ark:{work}/ali.ark exp/tri1"
        folder, training = bench.folder / "data" / data, f"{aligned('tri1')} exp/tri1 data/train"
        bench.make("prior", f"est-lr --write-prior={{out}} {training} ark:/dev/null")
        heard = read_word_table(str(bench.make("heard", f"decode {bench.search} {SYSTEM} data/{data} {{out}}")))
        known = set(read_symbols(str(bench.folder / "exp/tri1/graph/words.txt")).values())
        text = {key: within_vocabulary(x, heard[key], known) for key, x in read_word_table(f"{folder}/text").items()}
        write_rows(f"{bench.work}/text", ((key, " ".join(words)) for key, words in text.items()))
        paths = bench.make("ali.ark", f"align {SYSTEM} data/{data} {{work}}/text ark:{{out}}")
        self._frames = {key: len(path) for key, path in read_table(f"ark:{paths}", INTEGERS)}
        self._talkers: dict[str, list[str]] = {}
        for key in read_map(f"{folder}/utt2spk"):
            self._talkers.setdefault(key.split("-")[0], []).append(key)

    def speakers(self, seconds: int) -> dict[str, list[str]]:
        """Also writes which transform tests each utterance."""
        folds, speakers, tested = 2 if seconds <= 90 else 4, {}, dict[str, str]()
        for (talker, keys), fold in itertools.product(self._talkers.items(), range(folds)):
            tested |= dict.fromkeys(keys[fold::folds], f"{talker}.{fold}")
            others = [key for key in keys if key not in keys[fold::folds] and key in self._frames]
            others = sorted(others, key=lambda key: (keys.index(key) % 6, key))  # one from each room in turn
            totals = np.cumsum([self._frames[key] for key in others]) / FRAME_RATE
            speakers[f"{talker}.{fold}"] = others[: np.argmin(np.abs(totals - seconds)) + 1]
        write_rows(f"{self._bench.work}/utt2transform", tested.items())
        return speakers

    def score(self, name: str, transforms: str = "") -> Errors:
        options = f"--mllr={transforms} --utt2transform={{work}}/utt2transform" if transforms else ""
        line = f"decode --method=none {options} {self._bench.search} {SYSTEM} {self.features} {{out}}"
        path: Path = self._bench.make(f"hyp/{name}", line)
        return self._bench.errors([(self._data, path)])
