"""Kaldi's TransitionModel: the HMM topology, and what each transition-id stands for."""

import struct
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Ints
from ..io.matrices import encode_integer, encode_integer_list, encode_vector, read_integer_list, read_vector
from ..io.reader import Reader

_MAX_PHONE = 1 << 20


@dataclass(frozen=True)
class HmmState:
    forward_class: int  # -1 for a state that emits nothing
    self_loop_class: int
    transitions: tuple[tuple[int, float], ...]  # next state and probability


@dataclass(frozen=True)
class Topology:
    phones: tuple[int, ...]
    states: tuple[HmmState, ...]


@dataclass(frozen=True, eq=False)
class TransitionModel:
    topologies: tuple[Topology, ...]
    tuples: Ints  # rows of phone, HMM state, forward pdf, self-loop pdf
    log_probs: Array  # by transition-id, from 0, which is unused

    @cached_property
    def _by_id(self) -> Ints:
        """Rows: pdf, phone, HMM state, and next state or -1 at the end of the phone."""
        states = {phone: topology.states for topology in self.topologies for phone in topology.phones}
        rows = [(-1, 0, 0, 0)]
        for phone, state, forward, self_loop in self.tuples.tolist():
            last = len(states[phone]) - 1
            for to, _ in states[phone][state].transitions:
                rows.append((self_loop if to == state else forward, phone, state, -1 if to == last else to))
        return np.ascontiguousarray(np.array(rows, np.int32).T)

    @property
    def pdf_of(self) -> Ints:
        """Indexed by transition-id."""
        return self._by_id[0]

    @property
    def phone_of(self) -> Ints:
        """Indexed by transition-id."""
        return self._by_id[1]

    @property
    def state_of(self) -> Ints:
        """The place in its phone, indexed by transition-id."""
        return self._by_id[2]

    @cached_property
    def ends_phone(self) -> Array:
        """Indexed by transition-id."""
        return self._by_id[3] < 0

    @cached_property
    def is_self_loop(self) -> Array:
        """Indexed by transition-id."""
        return self._by_id[2] == self._by_id[3]

    @cached_property
    def self_loop_of(self) -> Ints:
        """By transition-id: the self-loop of its state, or itself if there is none."""
        _, _, states, targets = self._by_id
        arcs = {phone: topology.states for topology in self.topologies for phone in topology.phones}
        sizes = [len(arcs[phone][state].transitions) for phone, state in self.tuples[:, :2].tolist()]
        owners = np.repeat(np.arange(len(sizes) + 1), [1, *sizes])
        loops = np.zeros(len(sizes) + 1, np.int32)
        loops[owners[states == targets]] = np.flatnonzero(states == targets)
        return np.where(loops[owners], loops[owners], np.arange(len(owners), dtype=np.int32))

    @property
    def num_ids(self) -> int:
        return len(self.pdf_of) - 1

    def allows(self, alignment: Ints) -> bool:
        """Whether it is a path through the topology. Transition-ids of another model almost never are."""
        steps = self._by_id[1:, alignment]
        # Graphs put self-loops before or after their state's exit, so only the exits are followed.
        phones, states, targets = steps[:, steps[1] != steps[2]]
        inside = (phones[1:] == phones[:-1]) & (states[1:] == targets[:-1])
        return bool(np.where(targets[:-1] < 0, states[1:] == 0, inside).all())

    def stray_self_loops(self, alignment: Ints) -> tuple[int, int]:
        """How often a state begins with its self-loop, and how often one ends with it.

        A graph made with --reorder=true, as is usual, gives none of the first; any other gives none of the second.
        """
        changes = np.diff(self.self_loop_of[alignment]) != 0
        loops = self.is_self_loop[alignment]
        return int(loops[1:][changes].sum()), int(loops[:-1][changes].sum())

    def is_reordered(self, alignment: Ints) -> bool:
        """Whether self-loops follow the arc that leaves their state, as Kaldi's IsReordered says."""
        beginning, ending = self.stray_self_loops(alignment)
        if beginning != ending:
            return ending > beginning
        return not self.is_self_loop[alignment[:1]].any()

    @property
    def plain(self) -> bool:
        """Whether each state has one pdf, so that the older <Triples> form serves."""
        return all(s.forward_class == s.self_loop_class for t in self.topologies for s in t.states)


def _read_binary_topologies(reader: Reader) -> list[Topology]:
    read_integer_list(reader)
    entry_of_phone = read_integer_list(reader).tolist()
    count = reader.integer()
    plain = count != -1
    entries = []
    for _ in range(count if plain else reader.integer()):
        states = []
        for _ in range(reader.count()):
            forward = reader.integer()
            self_loop = forward if plain else reader.integer()
            arcs = tuple((reader.integer(), reader.real()) for _ in range(reader.count()))
            states.append(HmmState(forward, self_loop, arcs))
        entries.append(tuple(states))
    reader.expect("</Topology>")
    phones: dict[int, list[int]] = {}
    for phone, entry in enumerate(entry_of_phone):
        phones.setdefault(entry, []).append(phone)
    return [Topology(tuple(phones.get(index, ())), states) for index, states in enumerate(entries)]


def _read_text_state(reader: Reader) -> HmmState:
    reader.integer()
    forward = self_loop = -1
    arcs = []
    while (token := reader.token()) != "</State>":
        if token in ("<PdfClass>", "<ForwardPdfClass>"):
            forward = self_loop = reader.integer()
        elif token == "<SelfLoopPdfClass>":
            self_loop = reader.integer()
        elif token == "<Transition>":
            arcs.append((reader.integer(), reader.real()))
        else:
            reader.unexpected(token, "</State>")
    return HmmState(forward, self_loop, tuple(arcs))


def _read_text_topologies(reader: Reader) -> list[Topology]:
    topologies = []
    while (token := reader.token()) == "<TopologyEntry>":
        reader.expect("<ForPhones>")
        phones = reader.numbers(b" ".join(iter(reader.word, b"</ForPhones>")), np.int32)
        states = []
        while (token := reader.token()) == "<State>":
            states.append(_read_text_state(reader))
        if token != "</TopologyEntry>":
            reader.unexpected(token, "</TopologyEntry>")
        topologies.append(Topology(tuple(phones.tolist()), tuple(states)))
    if token != "</Topology>":
        reader.unexpected(token, "</Topology>")
    return topologies


def read_transitions_body(reader: Reader) -> TransitionModel:
    """Reads a TransitionModel whose opening token has been read."""
    reader.expect("<Topology>")
    topologies = _read_binary_topologies(reader) if reader.binary else _read_text_topologies(reader)
    if (token := reader.token()) not in ("<Triples>", "<Tuples>"):
        reader.unexpected(token, "<Triples> or <Tuples>")
    width = 3 if token == "<Triples>" else 4
    tuples = reader.integers(reader.count() * width).reshape(-1, width)
    reader.expect(token.replace("<", "</"))
    reader.expect("<LogProbs>")
    model = TransitionModel(tuple(topologies), tuples[:, [0, 1, 2, -1]], read_vector(reader))
    reader.expect("</LogProbs>")
    reader.expect("</TransitionModel>")
    sizes = {phone: len(topology.states) for topology in topologies for phone in topology.phones}
    sound = sizes and min(sizes) > 0 and max(sizes) < _MAX_PHONE and len(tuples) and tuples.min() >= 0
    sound = sound and all(state < sizes.get(phone, 0) for phone, state in tuples[:, :2].tolist())
    if not sound or len(model.log_probs) != model.num_ids + 1:
        reader.fail("the transition model does not fit its own topology; the model is damaged, so restore it")
    return model


def _binary_topologies(model: TransitionModel) -> bytes:
    entry_of = {phone: index for index, topology in enumerate(model.topologies) for phone in topology.phones}
    lists = sorted(entry_of), [entry_of.get(phone, -1) for phone in range(max(entry_of) + 1)]
    parts = [encode_integer_list(values, True) for values in lists]
    parts += [encode_integer(n, True) for n in ([] if model.plain else [-1]) + [len(model.topologies)]]
    for topology in model.topologies:
        parts.append(encode_integer(len(topology.states), True))
        for state in topology.states:
            classes = [state.forward_class] + ([] if model.plain else [state.self_loop_class])
            parts += [encode_integer(n, True) for n in [*classes, len(state.transitions)]]
            parts += [struct.pack("<bibf", 4, to, 4, probability) for to, probability in state.transitions]
    return b"".join(parts)


def _text_topologies(model: TransitionModel) -> bytes:
    lines = [""]
    for topology in model.topologies:
        lines += ["<TopologyEntry>", "<ForPhones>", " ".join(map(str, topology.phones)), "</ForPhones>"]
        for index, state in enumerate(topology.states):
            words = [f"<State> {index}"]
            if state.forward_class != -1 and model.plain:
                words.append(f"<PdfClass> {state.forward_class}")
            elif state.forward_class != -1:
                words.append(f"<ForwardPdfClass> {state.forward_class} <SelfLoopPdfClass> {state.self_loop_class}")
            words += [f"<Transition> {to} {probability:.9g}" for to, probability in state.transitions]
            lines.append(" ".join([*words, "</State>"]))
        lines.append("</TopologyEntry>")
    return "\n".join([*lines, ""]).encode()


def encode_transitions(model: TransitionModel, binary: bool) -> bytes:
    end = b"" if binary else b"\n"
    name, width = (b"Triples", 3) if model.plain else (b"Tuples", 4)
    rows = (b"".join(encode_integer(n, binary) for n in row[:width]) + end for row in model.tuples.tolist())
    parts = [
        b"<TransitionModel> ",
        b"<Topology> " + (_binary_topologies(model) if binary else _text_topologies(model)) + b"</Topology> ",
        b"<%s> " % name + encode_integer(len(model.tuples), binary),
        b"".join(rows) + b"</%s> " % name,
        b"<LogProbs> ",
        encode_vector(model.log_probs, binary) + b"</LogProbs> ",
        b"</TransitionModel> ",
    ]
    return end.join(parts) + end
