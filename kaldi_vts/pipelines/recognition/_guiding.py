"""Passes that only guide an estimate. Each leaves a path for every utterance that it can decode."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace

from ...arrays import Ints
from ...errors import UtteranceError
from ...methods.gmm.scores import Scores, Wanted
from .._speaker import Speaker, Utterance, known
from ._models import Models

Scorer = Callable[[Models, Speaker, Utterance, Wanted], Scores]

_KEPT_ARCS = 4 << 20  # in a speaker's lattices: about 110 MB, or a quarter of an hour of noisy speech
_BLOCK = 1920  # frames; the model is prepared again for each block, and for each noise in it


def best_path(models: Models, speaker: Speaker, utterance: Utterance, scorer: Scorer) -> Ints:
    """The transition-ids that a narrow search finds."""
    searcher = known(models.searcher)
    scores = scorer(models, speaker, utterance, searcher.wanted(utterance.key))
    return searcher.search(utterance.key, scores.in_blocks(_BLOCK), first=True).alignment


def search(models: Models, speaker: Speaker, scorer: Scorer, share: float = 1) -> Speaker:
    """Searches the graph with a `share` of the usual number of states, and keeps the lattices.

    An utterance that cannot be decoded gets no path, and the last pass reports it.
    """
    searcher = known(models.searcher)
    room = _KEPT_ARCS
    utterances = []
    for utterance in speaker.utterances:
        path = None
        lattice = None
        with contextlib.suppress(UtteranceError):
            if room > 0:
                scores = scorer(models, speaker, utterance, searcher.wanted(utterance.key))
                path, lattice = searcher.search_lattice(utterance.key, scores.in_blocks(_BLOCK), share)
            else:
                path = best_path(models, speaker, utterance, scorer)
        room -= lattice.graph.num_arcs if lattice else 0
        utterances.append(replace(utterance, path=path, lattice=lattice))
    return replace(speaker, utterances=utterances)


def _rescored(models: Models, speaker: Speaker, utterance: Utterance, scorer: Scorer) -> Ints:
    lattice = utterance.lattice
    if not lattice:
        return best_path(models, speaker, utterance, scorer)
    num_pdfs = models.system.gmm.num_pdfs
    scores = scorer(models, speaker, utterance, lambda frames: lattice.pdfs(frames, num_pdfs))
    return known(models.searcher).rescore(scores.in_blocks(_BLOCK), lattice)


def rescore(models: Models, speaker: Speaker, scorer: Scorer) -> Speaker:
    """Searches only the lattices, and scores only their pdfs. An utterance without a lattice is searched in full."""
    utterances = []
    for utterance in speaker.utterances:
        path = None
        with contextlib.suppress(UtteranceError):
            path = _rescored(models, speaker, utterance, scorer)
        utterances.append(replace(utterance, path=path))
    return replace(speaker, utterances=utterances)


def with_paths(speaker: Speaker) -> list[tuple[Utterance, Ints]]:
    return [(utterance, utterance.path) for utterance in speaker.utterances if utterance.path is not None]
