#!/usr/bin/env python3
"""Divides each LibriSpeech talker's utterances into speech to adapt on and speech to test on.

For each amount it writes OUT/spk2utt.SECONDS, with about that much of each talker's aligned speech. A larger amount
includes the smaller. What the largest leaves over is the test set: OUT/text, and OUT/utt2talker. A talker who has too
little speech for both is left out.
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np

from kaldi_vts.errors import KaldiVtsError
from kaldi_vts.io.objects import INTEGERS
from kaldi_vts.io.tables import read_table, read_word_table
from kaldi_vts.pipelines.data.directories import write_rows

FRAME_RATE = 100


def split(data: Path, alignments: str, out: Path, amounts: list[int]) -> None:
    text = read_word_table(str(data / "text"))
    seconds = {key: len(path) / FRAME_RATE for key, path in read_table(alignments, INTEGERS)}
    talkers: dict[str, list[str]] = {}
    for key in sorted(text):
        talkers.setdefault(key.split("-")[0], []).append(key)

    rng = np.random.default_rng(0)
    adapted: dict[int, dict[str, list[str]]] = {amount: {} for amount in amounts}
    tested: dict[str, str] = {}
    for talker, keys in talkers.items():
        aligned = [str(key) for key in rng.permutation(keys) if key in seconds]
        totals = np.cumsum([seconds[key] for key in aligned])
        if not aligned or totals[-1] < max(amounts):
            continue
        chosen = {amount: sorted(aligned[: np.abs(totals - amount).argmin() + 1]) for amount in amounts}
        left = [key for key in keys if key not in chosen[max(amounts)]]
        if left:
            tested |= dict.fromkeys(left, talker)
            for amount in amounts:
                adapted[amount][talker] = chosen[amount]
    if not tested:
        raise KaldiVtsError(f"no talker of '{data}' has over {max(amounts)} seconds of aligned speech; use more data")

    out.mkdir(parents=True, exist_ok=True)
    for amount, speakers in adapted.items():
        write_rows(f"{out}/spk2utt.{amount}", [(talker, " ".join(keys)) for talker, keys in speakers.items()])
    write_rows(f"{out}/text", [(key, " ".join(text[key])) for key in sorted(tested)])
    write_rows(f"{out}/utt2talker", sorted(tested.items()))
    print(f"Testing {len(tested)} utterances by {len(set(tested.values()))} of {len(talkers)} talkers", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("alignments", metavar="ALIGNMENTS_RSPECIFIER")
    parser.add_argument("out", type=Path, metavar="OUT")
    parser.add_argument("amounts", type=int, nargs="+", metavar="SECONDS")
    options = parser.parse_args()
    try:
        split(options.data, options.alignments, options.out, options.amounts)
    except (KaldiVtsError, OSError) as error:
        sys.exit(f"{parser.prog}: {error}")


if __name__ == "__main__":
    main()
