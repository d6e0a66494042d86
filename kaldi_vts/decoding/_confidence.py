"""What a lattice says about a path: how far each word can be trusted, and which path risks the fewest errors."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ._word_lattice import Path, WordLattice


@dataclass(frozen=True)
class ConfidenceTuning:
    """A word's confidence is a logistic function of three things, since its posterior alone is too sure.

    Fitted by scripts/dev/calibrate_confidences.py on the dev sets of all three benchmarks, clean and noisy.
    """

    posterior_scale: float = 0.6  # on the search's costs, which as log-probabilities are too far apart
    floor: float = 0.01  # added to the posterior and to its complement, as a lattice lacks the unlikely words
    offset: float = -2.24
    log_odds: float = 0.73  # the weight of the word's own posterior, as log-odds
    neighbours: float = 1.07  # of the mean posterior of the words before and after it
    utterance: float = 1.42  # of the mean posterior of all the words


TUNING = ConfidenceTuning()


def predictors(lattice: WordLattice, path: Path) -> Array:
    """Words x 4: a constant, and the three things that `ConfidenceTuning` weighs."""
    posteriors = np.array(lattice.costed(TUNING.posterior_scale).word_posteriors(path))
    if not len(posteriors):
        return np.zeros((0, 4))
    log_odds = np.log((posteriors + TUNING.floor) / (1 - posteriors + TUNING.floor))
    padded = np.pad(posteriors, 1, constant_values=1)
    neighbours = (padded[:-2] + padded[2:]) / 2
    return np.column_stack(np.broadcast_arrays(1, log_odds, neighbours, posteriors.mean()))


def confidences(lattice: WordLattice, path: Path) -> list[float]:
    """For each word of the path, the probability that it is right."""
    weights = [TUNING.offset, TUNING.log_odds, TUNING.neighbours, TUNING.utterance]
    return (1 / (1 + np.exp(-predictors(lattice, path) @ weights))).round(4).tolist()


def least_risk_path(lattice: WordLattice) -> Path:
    """Minimum Bayes risk: the path with the fewest expected word errors."""
    return lattice.costed(TUNING.posterior_scale).least_risk_path()
