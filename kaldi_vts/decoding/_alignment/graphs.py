"""The graph of one transcript."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._host import Graph, Hmms, UnknownContext
from ...arrays import Array, Ints
from ...errors import KaldiVtsError
from ...models._tree import Tree
from ...models.system import System
from ...models.transitions import TransitionModel
from .lexicon import Lang, Lexicon, Spelling
from .options import AlignmentOptions

# As csrc/search/spelling.h has it.
_WORD_ARC = np.dtype(
    {"names": ["source", "target", "word", "phone", "filler", "label", "cost"], "formats": 6 * ["i4"] + ["f4"]}
)

# Every phone has an output label. It is one of these kinds, plus NUM_KINDS times its word's place in the transcript.
INNER = 1  # any phone but a word's first, or optional silence
WORD = 2
WORD_WITHOUT_PHONE = WORD + INNER  # the word begins with the next label's phone
REPLACED = 4  # a filler in place of the word
UNTRANSCRIBED = 5  # a filler before the word
NUM_KINDS = 6


@dataclass(frozen=True)
class ErrorCosts:
    """What a path pays for finding fault with the transcript, in nats at an acoustic scale of 0.1.

    They were tuned on libri's dev sets, clean and noisy, with true transcripts and with one word in twenty wrong.
    """

    untranscribed: float = 12.0  # for each stretch of speech that the transcript lacks
    replaced: float = 15.0  # for a word in whose place something else was said
    not_said: float = 15.0  # for a word that was not said
    also_not_said: float = 2.0  # for each such word that follows another


_TUNED_SCALE = 0.1
_ROWS = 4  # of states in the graph of words


def transition_costs(transitions: TransitionModel, transition_scale: float, self_loop_scale: float) -> Array:
    """By transition-id. As in Kaldi, the choice between staying and leaving has one scale, and the choice among the
    ways to leave has the other."""
    log_probs = transitions.log_probs.astype(np.float64)
    loops = transitions.self_loop_of
    staying = np.where(transitions.is_self_loop[loops], np.exp(log_probs[loops]), 0)
    leaving = np.log(np.maximum(1 - staying, 1e-10))
    scaled = self_loop_scale * leaving + transition_scale * (log_probs - leaving)
    return -np.where(transitions.is_self_loop, self_loop_scale * log_probs, scaled)


def _arcs(source: Array, target: Array, **fields: Array | float) -> Array:
    arcs = np.zeros(len(source), _WORD_ARC)
    for name, values in {"source": source, "target": target, **fields}.items():
        arcs[name] = values
    return arcs


@dataclass(frozen=True, eq=False)
class TranscriptGraph:
    """A filler stands for any speech. Its pdf is the one after the model's last, and its inputs are the transition-ids
    of the filler phone, plus the model's number of transition-ids."""

    graph: Graph
    unknown: Array  # for each word, whether the lexicon lacks it
    uses: Ints  # rows of a number of words that have been begun, and a pdf that is needed then; sorted
    has_fillers: bool

    def pdfs_of_words(self, firsts: Array, ends: Array) -> list[Ints]:
        """For each range of the words, their pdfs and those of the silences on both sides."""
        places, pdfs = self.uses.T
        lows, highs = np.searchsorted(places, [firsts, ends + 1]).tolist()
        return [pdfs[low:high] for low, high in zip(lows, highs, strict=True)]


class GraphCompiler:
    """Threads may share one."""

    def __init__(self, system: System, tree: Tree, lexicon: Lexicon | Lang, options: AlignmentOptions) -> None:
        self._system = system
        self._lexicon = lexicon
        self._options = options
        transitions = system.transitions
        topologies: dict[int, list[tuple[int, int, list[int]]]] = {}
        for topology in transitions.topologies:
            states = [(s.forward_class, s.self_loop_class, [to for to, _ in s.transitions]) for s in topology.states]
            if any(forward < 0 for forward, _, _ in states[:-1]) or states[-1][2]:
                raise KaldiVtsError(
                    f"'{system.name}' has HMM states that take no frame, from which no graph can be made here; "
                    "give align the graphs of compile-train-graphs with --graphs"
                )
            topologies |= dict.fromkeys(topology.phones, states[:-1])
        if lexicon.optional_silence and lexicon.optional_silence not in topologies:
            raise self._mismatch(f"the model has no phone {lexicon.optional_silence}")
        self.label_stride = max(topologies) + 1
        costs = transition_costs(transitions, options.transition_scale, options.self_loop_scale)
        try:
            self._hmms = Hmms(tree.walker, system.gmm.num_pdfs, topologies, transitions.tuples, costs)
        except UnknownContext as error:
            raise self._mismatch(str(error)) from None

    def _mismatch(self, fault: str) -> KaldiVtsError:
        return KaldiVtsError(
            f"'{self._lexicon.name}' does not fit '{self._system.name}': {fault}; give the lexicon and the tree that "
            "the model was trained with"
        )

    @cached_property
    def filler_phone(self) -> int:
        """What an alignment shows for speech that is not the transcript's: the unknown word's phone, or silence."""
        lexicon = self._lexicon
        speller, _, unknown = lexicon.spelling([])
        phone = speller.first_phone(unknown) if unknown else 0
        if phone in (lexicon.silence_phones or ()):
            return phone
        return lexicon.optional_silence or int(self._system.transitions.phone_of[1])

    def _compile(
        self, spelling: Spelling, arcs: Array, final_costs: Array, inner: int, label_stride: int = 0
    ) -> tuple[Graph, Ints]:
        silence = self._lexicon.optional_silence or 0
        try:
            return self._hmms.compile(spelling.speller, arcs, final_costs, inner, silence, label_stride)
        except UnknownContext as error:
            raise self._mismatch(str(error)) from None

    def plain(self, words: Sequence[str]) -> Graph | None:
        """The graph of compile-train-graphs, with the lexicon's word numbers. None if a word has no stand-in."""
        spelling = self._lexicon.spelling(words)
        numbers = np.array([number or spelling.unknown for number in spelling.numbers], int)
        if not numbers.all():
            return None
        places = np.arange(len(words))
        final_costs = np.append(np.full(len(words), np.inf), 0)
        return self._compile(spelling, _arcs(places, places + 1, word=numbers, label=numbers), final_costs, 0)[0]

    def _word_arcs(self, numbers: Array, errors: ErrorCosts | None) -> Array:
        """A word whose number is 0 is a filler.

        There are four rows of states, each with one for every place in the transcript: between words, after a filler,
        after the silence that may follow it, and within a passage that is left out.
        """
        between, after_filler, after_silence, in_passage = np.arange(_ROWS * (len(numbers) + 1)).reshape(_ROWS, -1)
        labels = NUM_KINDS * between
        filler = {"phone": self.filler_phone, "filler": 1}
        said = np.flatnonzero(numbers)
        unsayable = np.flatnonzero(numbers == 0)
        parts = [
            _arcs(said, said + 1, word=numbers[said], label=labels[said] + WORD),
            _arcs(unsayable, after_filler[unsayable + 1], **filler, label=labels[unsayable] + REPLACED),
            _arcs(after_filler, between),
        ]
        if silence := self._lexicon.optional_silence:
            parts += [_arcs(after_filler, after_silence, phone=silence, label=INNER), _arcs(after_silence, between)]
        if errors:
            parts += [
                _arcs(between, after_filler, **filler, label=labels + UNTRANSCRIBED, cost=errors.untranscribed),
                _arcs(said, after_filler[said + 1], **filler, label=labels[said] + REPLACED, cost=errors.replaced),
                _arcs(between[:-1], in_passage[1:], cost=errors.not_said),
                _arcs(in_passage[1:-1], in_passage[2:], cost=errors.also_not_said),
                _arcs(in_passage[1:], between[1:]),
            ]
        arcs = np.concatenate(parts)
        arcs["cost"] *= self._options.acoustic_scale / _TUNED_SCALE
        return arcs

    def _labelled(
        self, spelling: Spelling, fillers: Array, errors: ErrorCosts | None, open_end: bool, label_stride: int
    ) -> TranscriptGraph:
        known = np.array(spelling.numbers, int)
        numbers = np.where(fillers, 0, np.where(known, known, spelling.unknown))
        size = len(numbers) + 1
        final_costs = np.full(_ROWS * size, np.inf)
        final_costs[0 if open_end else size - 1 : size] = 0
        graph, uses = self._compile(spelling, self._word_arcs(numbers, errors), final_costs, INNER, label_stride)
        uses[:, 0] %= size
        uses = uses[np.argsort(uses[:, 0], kind="stable")]
        return TranscriptGraph(graph, known == 0, uses, bool(errors) or not numbers.all())

    def compile(self, words: Sequence[str], errors: ErrorCosts | None, open_end: bool = False) -> TranscriptGraph:
        """Without `errors`, every word must be said and nothing else, as in Kaldi. With them, an unknown word is a
        filler, since the model of the lexicon's own stand-in may be too poor to compete with one. With an `open_end`,
        a path may stop after any word."""
        spelling = self._lexicon.spelling(words)
        fillers = np.array([bool(errors) and not number for number in spelling.numbers], bool)
        return self._labelled(spelling, fillers, errors, open_end, 0)

    def for_lattice(self, words: Sequence[str], fillers: Array) -> TranscriptGraph:
        """With a filler for each word that `fillers` marks. Each label is times `label_stride`, plus its phone."""
        return self._labelled(self._lexicon.spelling(words), fillers, None, False, self.label_stride)
