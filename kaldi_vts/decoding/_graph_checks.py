"""Whether a graph belongs with a model and with a words.txt."""

import itertools
import os
import re

import numpy as np

from .._host import BeamSearch, Graph
from ..arrays import Ints
from ..errors import KaldiVtsError
from ..io.text import fields, read_lines
from ..log import logger
from ..models.system import System
from .graph import damage_named

_WALK_BLOCK, _WALK_BLOCKS = 25, 8  # frames, and blocks of them
_WALK_PRUNING = 100.0, 30, 20  # beam, max-active and min-active
_WALK_SPREAD = 30.0  # of the random likelihoods, which must outweigh the graph's costs to lead a path through words
_NOT_A_WORD = re.compile(r"#[0-9]+|#nonterm.*|</?s>|<eps>")
_UNUSED_SHARE = 0.1  # of a words.txt, that may lie beyond the graph's last word
_LEXICON_LINES = 200


def _random_walk(path: str, graph: Graph, num_pdfs: int) -> Ints:
    """The input labels along one path. It is the same path in every run."""
    rng = np.random.default_rng(0)
    search = BeamSearch(graph)
    labels = np.zeros(0, np.int32)
    with damage_named(path):
        search.start(*_WALK_PRUNING)
        for _ in range(_WALK_BLOCKS):
            search.advance(rng.random((_WALK_BLOCK, num_pdfs), np.float32), _WALK_SPREAD)
            if found := search.best_path():
                labels = found[1]
    return labels


def check_model(path: str, graph: Graph, system: System) -> None:
    """Labels that are phones, words or another model's transition-ids make no path through this model's HMMs."""
    transitions = system.transitions
    sizes = os.path.join(os.path.dirname(path), "num_pdfs")
    num_pdfs = [line for _, line in read_lines(sizes)] if os.path.isfile(sizes) else []
    remedy = "use that model's graph, the HCLG.fst that utils/mkgraph.sh makes"
    if graph.max_input > transitions.num_ids or num_pdfs not in ([], [str(system.gmm.num_pdfs)]):
        raise KaldiVtsError(
            f"'{path}' (transition-ids up to {graph.max_input}, {''.join(num_pdfs) or 'unknown'} pdfs) was not "
            f"made for '{system.name}' ({transitions.num_ids} and {system.gmm.num_pdfs}); {remedy}"
        )
    labels = _random_walk(path, graph, system.gmm.num_pdfs)
    if not transitions.allows(labels) or all(transitions.stray_self_loops(labels)):
        raise KaldiVtsError(
            f"'{path}' was not made for '{system.name}': its paths do not follow that model's HMMs, "
            f"as with a G.fst, an L.fst or another model's graph; {remedy}"
        )


def _lexicon_doubt(folder: str, symbols: dict[int, str]) -> str:
    """mkgraph.sh leaves the lexicon both in words and in numbers."""
    names = [os.path.join(folder, "phones", f"align_lexicon.{ending}") for ending in ("txt", "int")]
    if not all(map(os.path.isfile, names)):
        return ""
    pairs = zip(*map(read_lines, names), strict=False)
    for (_, spelt), (_, numbered) in itertools.islice(pairs, _LEXICON_LINES):
        word, number = fields(spelt)[0], fields(numbered)[0]
        if number.isdecimal() and int(number) and symbols.get(int(number), "").casefold() != word.casefold():
            return f"word {number} is '{word}' in '{names[0]}'"
    return ""


def _size_doubt(last: int, symbols: dict[int, str]) -> str:
    """`last` is the graph's highest word. Even a small grammar seldom has none from the end of the alphabet."""
    if last and symbols[last].startswith("#") and _NOT_A_WORD.fullmatch(symbols[last]):
        return f"the graph's word {last} is '{symbols[last]}' there"
    beyond = sum(not _NOT_A_WORD.fullmatch(word) for number, word in symbols.items() if number > last)
    if last and beyond > _UNUSED_SHARE * len(symbols):
        return f"the graph's words end at {last}, and it has {beyond} more"
    return ""


def check_words(path: str, graph: Graph, words_path: str, symbols: dict[int, str]) -> None:
    """A graph holds only numbers, so a words.txt that has them all can be doubted but not refused."""
    remedy = "use the graph's own words.txt"
    if graph.max_output and graph.max_output not in symbols:
        raise KaldiVtsError(f"'{words_path}' has no word {graph.max_output}, which '{path}' has; {remedy}")
    if doubt := _lexicon_doubt(os.path.dirname(words_path), symbols) or _size_doubt(graph.max_output, symbols):
        logger.warning(f"'{words_path}' may be another system's, since {doubt}; if the words come out wrong, {remedy}")
