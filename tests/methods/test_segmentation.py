"""Cutting at pauses, finding changes of noise, and telling talkers apart."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from kaldi_vts.methods._segmentation.noise_changes import steady_runs
from kaldi_vts.methods._segmentation.pauses import cut_at_pauses
from kaldi_vts.methods._segmentation.talkers import TalkerTuning, Voices, _likeliest_path, find_talkers


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(1, 3000), st.integers(1, 20), st.sampled_from(["random", "flat", "rising"]))
def test_parts_cover_the_span_and_keep_their_limits(seed, length, shortest, kind):
    levels = {"random": np.random.default_rng(seed).normal(size=4000), "flat": np.zeros(4000), "rising": np.arange(4e3)}
    parts = cut_at_pauses(levels[kind], (7, 7 + length), shortest, 2 * shortest + seed % 9, 3)
    assert [first for first, _ in parts] + [7 + length] == [7] + [end for _, end in parts]
    assert all(min(shortest, length) <= end - first <= 2 * shortest + seed % 9 for first, end in parts)


def test_cuts_fall_in_the_pauses_and_leave_no_pause_by_itself():
    level = np.ones(1000)
    level[200:600] = -1
    level[[250, 550]] = -2, -1.5
    level[800] = 0.5
    assert cut_at_pauses(level, (0, 1000), 50, 700, 10) == [(0, 250), (250, 800), (800, 1000)]


@pytest.mark.parametrize("seed", range(5))
def test_runs_of_noise_are_the_cheapest_of_all_partitions(seed):
    random = np.random.default_rng(seed)
    spectra = random.normal(size=(8, 3))
    seconds = random.uniform(1, 3, 8)

    costs = random.uniform(1, 3, 8)

    def cost(labels):
        total = 0
        for rows in (labels == label for label in np.unique(labels)):
            mean = np.average(spectra[rows], axis=0, weights=seconds[rows])
            total += costs[rows][0] + seconds[rows] @ np.square(spectra[rows] - mean).mean(axis=1)
        return total

    partitions = (np.cumsum([0, *begins]) for begins in itertools.product((0, 1), repeat=7))
    assert_array_equal(steady_runs(spectra, seconds, costs, 8), min(partitions, key=cost))


@pytest.mark.parametrize("seed", range(5))
def test_the_path_of_talkers_is_the_best_of_all(seed):
    random = np.random.default_rng(seed)
    fits = random.normal(size=(6, 3))
    costs = random.uniform(0, 2, 6)
    paths = map(np.array, itertools.product(range(3), repeat=6))
    best = max(paths, key=lambda path: fits[np.arange(6), path].sum() - costs[1:] @ (np.diff(path) != 0))
    assert_array_equal(_likeliest_path(fits, costs), best)


@pytest.mark.parametrize(
    ("count", "window", "period"),
    [(1, 400, 200), (2, 400, 200), (5, 400, 200), (3, 70, 200), (1, 400, 40), (2, 400, 40)],
)
def test_known_talkers_are_recovered_without_being_counted_first_even_in_a_loop(count, window, period):
    random = np.random.default_rng(count)
    truth = np.repeat(np.arange(50) % count, 4)
    offsets = 0.5 * random.normal(size=(count, 16, 12))
    counts = random.gamma(2, 4, (len(truth), 16))
    sums = counts[..., None] * offsets[truth] + np.sqrt(3 * counts)[..., None] * random.normal(
        size=(len(truth), 16, 12)
    )
    phrases = Voices(counts, sums)[np.arange(len(truth)) % period]
    zeros = np.zeros(len(truth), int)
    assert_array_equal(find_talkers(phrases, zeros, zeros, TalkerTuning(window_phrases=window)), truth)
