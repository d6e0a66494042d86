"""Fits the weights of ConfidenceTuning, in kaldi_vts/decoding/_confidence.py, to dev sets that count equally.

Give --set once for each: a model's folder, with its graph in graph/; a data directory with transcripts; and any
keywords of Recogniser, such as `--set exp/tri3b data/dev_noisy gmm=exp/tri1 beam=11 max_active=2000`.
"""

from __future__ import annotations

import argparse
from typing import Any

import kaldialign
import numpy as np
from scipy.optimize import minimize

from kaldi_vts import Recogniser
from kaldi_vts.arrays import Array
from kaldi_vts.decoding._confidence import predictors
from kaldi_vts.io.tables import read_word_table


def examples(model: str, data: str, *keywords: str) -> tuple[Array, Array]:
    """The predictors of each recognised word, and whether it is right."""
    options: dict[str, Any] = dict(keyword.split("=", 1) for keyword in keywords)
    references = read_word_table(f"{data}/text")
    rows = []
    right: list[bool] = []
    for key, result in Recogniser(model, f"{model}/graph", **options).recognise(data).items():
        rows.append(predictors(result.lattice, result.lattice.costed().best_paths(1)[0]))
        right += [said == word for said, word in kaldialign.align(references[key], result.text.split(), "") if word]
    return np.vstack(rows), np.array(right)


def entropy(log_odds: Array, right: Array) -> float:
    return float(np.mean(np.logaddexp(0, log_odds) - right * log_odds))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", nargs="+", action="append", required=True, dest="sets")
    names = parser.parse_args().sets
    sets = [examples(*words) for words in names]
    weights = minimize(lambda trial: sum(entropy(rows @ trial, right) for rows, right in sets), np.zeros(4)).x
    print("offset, log_odds, neighbours and utterance:", *weights.round(2))
    for words, (rows, right) in zip(names, sets, strict=True):
        chance = entropy(np.log(right.mean() / (1 - right.mean())), right)
        print(*words[:2], f"has a normalised cross entropy of {1 - entropy(rows @ weights, right) / chance:.3f}")


if __name__ == "__main__":
    main()
