"""Word lattices against an enumeration of every path, on random graphs."""

import itertools

import kaldialign
import kaldifst
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from kaldi_vts._host import CostedLattice
from kaldi_vts.decoding._viterbi import LatticeLimits, Pruning, Viterbi
from kaldi_vts.decoding._word_lattice import joined_lattices
from kaldi_vts.decoding.graph import read_graph
from kaldi_vts.errors import UtteranceError

pytestmark = pytest.mark.usefixtures("here")

PDF_OF = np.array([-1, 0, 0, 1, 2, 3, 3, 4], np.int32)
SCALE = 0.5
WIDE = [Pruning(1e4)]


def compiled(arcs, finals):
    lines = [" ".join(map(str, row)) for row in [*arcs, *finals.items()]]
    kaldifst.compile("\n".join(lines) + "\n", keep_state_numbering=True).write("graph.fst")
    return read_graph("graph.fst", PDF_OF.tolist())[1]


def random_arcs(rng, states=6, loops=False):
    """Rows of source, target, input, word and cost. With `loops`, arcs without input may lead back."""
    arcs = []
    for state in range(states):
        for _ in range(rng.integers(1, 8 if state == 0 else 4)):
            target = int(rng.integers(states))
            silent = (loops or target > state) and rng.random() < 0.3
            label = 0 if silent else int(rng.integers(1, len(PDF_OF)))
            word = 0 if silent and loops else int(rng.integers(4) * (rng.random() < 0.5))
            arcs.append((state, target, label, word, round(rng.uniform(0.1 if loops else -0.5, 3), 4)))
    return arcs, {state: round(rng.uniform(0, 2), 4) for state in range(states) if rng.random() < 0.4}


def every_sequence(arcs, finals, likelihoods, penalty):
    """The least (total, graph, acoustic) cost of each word sequence, by plain dynamic programming."""

    def step(table, into, frame):
        changed = False
        for ((state, words), (total, graph, acoustic)), arc in itertools.product(list(table.items()), arcs):
            source, target, label, word, cost = arc
            if source == state and (label == 0) == (frame is None):
                cost += penalty * (word > 0)
                sound = -frame[PDF_OF[label]] if label else 0
                key = target, (*words, word) if word else words
                if total + cost + SCALE * sound < into.get(key, [np.inf])[0] - 1e-9:
                    into[key] = total + cost + SCALE * sound, graph + cost, acoustic + sound
                    changed = True
        return changed

    table = {(0, ()): (0, 0, 0)}
    for frame in [*likelihoods.astype(float), None]:
        while step(table, table, None):
            pass
        if frame is not None:
            table, earlier = {}, table
            step(earlier, table, frame)
    if not any(state in finals for state, _ in table):
        finals = {state: 0 for state, _ in table}
    best = {}
    for (state, words), (total, graph, acoustic) in table.items():
        if state in finals:
            best[words] = min(best.get(words, (np.inf,)), (total + finals[state], graph + finals[state], acoustic))
    return best


def every_path(lattice):
    paths = lattice.costed().best_paths(10**5)
    assert len(paths) < 10**5
    return paths


@settings(max_examples=150)
@given(st.integers(0, 2**32), st.sampled_from([0.5, 2, 5]), st.sampled_from([0, 1.5, -0.5]), st.integers(0, 3))
def test_every_sequence_within_the_beam_is_there_once_with_its_two_costs(seed, beam, penalty, kind):
    loops = kind == 3
    rng = np.random.default_rng(seed)
    arcs, finals = random_arcs(rng, loops=loops)
    likelihoods = rng.normal(-20, 2, (rng.integers(1, 6), 5)).astype(np.float32)
    expected = every_sequence(arcs, finals, likelihoods, penalty)
    search = Viterbi("graph", SCALE).search_words
    if not expected:
        with pytest.raises(UtteranceError):
            search(compiled(arcs, finals), likelihoods, WIDE, beam)
        return
    best, lattice = search(compiled(arcs, finals), np.array_split(likelihoods, 2), WIDE, beam, word_penalty=penalty)
    paths = every_path(lattice)
    found = {tuple(lattice.numbers(path)): lattice.costs[path].sum(0) for path in paths}
    assert len(found) == len(paths)
    assert lattice.numbers(paths[0]) == best.words
    assert (np.diff([lattice.total_costs[path].sum() for path in paths]) > -1e-9).all()
    least = min(expected.values())[0]
    assert best.cost == pytest.approx(least, abs=1e-3)
    for words, (total, graph, acoustic) in expected.items():
        # A loop that takes no frames is cut, and only the best path is sure to outlive that. No HCLG has one.
        if total < least + (1e-6 if loops else beam - 1e-3):
            assert_allclose(found[words], [graph, acoustic], atol=0.01)
    for words, (graph, acoustic) in found.items():
        assert graph + SCALE * acoustic > expected[words][0] - 0.01
    for path in paths:
        sounds = likelihoods[np.arange(len(likelihoods)), PDF_OF[lattice.alignment(path)]]
        assert lattice.costs[path, 1].sum() == pytest.approx(-sounds.sum(), abs=0.01)


def word_loop(says=(1, 2, 3, 4)):
    """Four words of two states each. Words 1 and 4 sound alike and cost the same."""
    arcs = []
    for word, (first, second) in enumerate([(1, 3), (4, 5), (7, 3), (1, 3)], 1):
        state = 2 * word - 1
        arcs += [
            (0, state, first, says[word - 1], 1),
            (state, state, first, 0, 0.1),
            (state, state + 1, second, 0, 0.1),
        ]
        arcs += [(state + 1, state + 1, second, 0, 0.1), (state + 1, 0, 0, 0, 0)]
    return compiled(arcs, {0: 0})


def noisy(frames, seed=0):
    return np.random.default_rng(seed).normal(0, 3, (frames, 5)).astype(np.float32)


@pytest.mark.parametrize(
    ("says", "frames", "limits"),
    [
        ((0, 0, 0, 0), 2000, LatticeLimits(steps=1000)),
        ((1, 2, 3, 4), 60, LatticeLimits(size=2000)),
        ((1, 2, 3, 4), 60, LatticeLimits(size=10)),
    ],
)
def test_a_lattice_past_a_limit_is_narrowed_and_keeps_the_best_path(says, frames, limits):
    graph, viterbi = word_loop(says), Viterbi("graph", SCALE)
    best, whole = viterbi.search_words(graph, noisy(frames), WIDE, 4)
    _, narrow = viterbi.search_words(graph, noisy(frames), WIDE, 4, limits=limits)
    assert narrow.beam < whole.beam == 4
    assert len(narrow.transition_ids) <= max(limits.size, frames)
    for lattice in (whole, narrow):
        path = lattice.costed().best_paths(1)[0]
        assert lattice.total_costs[path].sum() == pytest.approx(best.cost, abs=0.01)
        assert lattice.frames[-1] == frames


def test_the_words_of_the_search_win_ties_by_a_margin():
    best, lattice = Viterbi("graph", SCALE).search_words(word_loop(), noisy(40), WIDE, 1)
    first, second = lattice.costed().best_paths(2)
    assert {1, 4} & set(best.words)
    assert lattice.numbers(first) == best.words
    assert 1e-3 < lattice.total_costs[second].sum() - lattice.total_costs[first].sum() < 1e-2


def from_sentences(probabilities):
    """A lattice with a path of its own for each sentence, whose words share 12 frames."""
    arcs = []
    states = itertools.count(1)
    end = 1 + sum(map(len, probabilities))
    for words, probability in probabilities.items():
        source = 0
        for word in words:
            target = next(states)
            arcs.append((source, target, word, 12 // len(words), 0 if source else -np.log(probability)))
            source = target
        arcs.append((source, end, 0, 0, 0))
    rows = np.array(sorted(arcs))
    return rows[:, :4].astype(np.int32), rows[:, 4]


def test_posteriors_and_the_least_risk_are_those_worked_by_hand():
    sentences = {(1, 2, 3): 0.35, (1, 4, 5): 0.25, (6, 4, 3): 0.2, (1, 4, 3): 0.1, (1, 3): 0.1}
    arcs, costs = from_sentences(sentences)
    lattice = CostedLattice(arcs, costs)
    assert lattice.word_posteriors(lattice.best_paths(1)[0]) == pytest.approx([0.8, 0.35, 0.75])

    def risk(words):
        return sum(p * kaldialign.edit_distance(list(words), list(other))["total"] for other, p in sentences.items())

    assert tuple(arcs[lattice.least_risk_path()[:-1], 2]) == min(sentences, key=risk) == (1, 4, 3)


def test_a_long_lattice_has_the_posteriors_and_the_least_risk_of_its_parts():
    """Each state is compared only with the words near it, and this has many more than those."""
    fence = compiled([(0, 1, 1, 9, 0)], {1: 0})
    viterbi, loop = Viterbi("graph", SCALE), word_loop()
    parts = [viterbi.search_words(loop, noisy(12, seed), WIDE, 4)[1] for seed in range(30)]
    post = viterbi.search_words(fence, noisy(1), WIDE, 1)[1]
    parts = [lattice for part in parts for lattice in (part, post, post, post)]
    whole = joined_lattices(parts)
    paths = [part.costed().best_paths(1)[0] for part in parts]
    expected = [p for part, path in zip(parts, paths, strict=True) for p in part.costed().word_posteriors(path)]
    assert whole.costed().word_posteriors(whole.costed().best_paths(1)[0]) == pytest.approx(expected, abs=1e-3)
    safest = [word for part in parts for word in part.numbers(part.costed().least_risk_path())]
    assert whole.numbers(whole.costed().least_risk_path()) == safest


@given(st.lists(st.tuples(*[st.integers(-1, 3)] * 4), max_size=5))
def test_arcs_that_make_no_lattice_are_refused(rows):
    arcs = np.array(sorted(rows), np.int32).reshape(-1, 4)
    try:
        lattice = CostedLattice(arcs, np.ones(len(arcs)))
    except ValueError:
        return
    assert arcs[lattice.least_risk_path()[-1], 1] == arcs[:, 1].max()
