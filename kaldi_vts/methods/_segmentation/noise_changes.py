"""Where the noise changes."""

import numpy as np

from ...arrays import Array


def steady_runs(spectra: Array, seconds: Array, costs: Array, longest: int) -> Array:
    """For each phrase, the number of its run: the runs of at most `longest` phrases that a steady noise fits best.

    `spectra` is phrases x channels, the log powers of their noises, and `seconds` has their lengths. A run costs its
    mean square distance from its own mean, in nats squared, times its seconds, plus the entry in `costs` of its first
    phrase. This is the optimal partitioning of Jackson et al. (2005).
    """
    times = np.concatenate([[0], np.cumsum(seconds)])
    sums = np.vstack([np.zeros(spectra.shape[1]), np.cumsum(seconds[:, None] * spectra, axis=0)])
    totals = np.zeros(len(times))  # the least cost of the phrases before each, but for their sum of squares
    starts = np.zeros(len(times), int)  # of the last run on that path
    for end in range(1, len(times)):
        near = slice(max(end - longest, 0), end)
        explained = np.square(sums[end] - sums[near]).mean(axis=1) / (times[end] - times[near])
        candidates = totals[near] + costs[near] - explained
        totals[end] = candidates.min()
        starts[end] = near.start + candidates.argmin()
    begins = np.zeros(len(seconds), int)
    end = len(seconds)
    while end := starts[end]:
        begins[end] = 1
    return np.cumsum(begins)
