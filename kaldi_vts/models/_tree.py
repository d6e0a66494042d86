"""Kaldi's `tree`, a ContextDependency: which pdf each state of a phone has among its neighbours."""

import os
import struct
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._host import TreeWalker
from ..arrays import Ints
from ..errors import KaldiVtsError
from ..io.matrices import read_integer_list
from ..io.reader import Reader, open_reader
from .system import System

_NO_ANSWER = -1
_PDF_CLASS = -1  # the key that asks about the HMM state; the others are places in the window of phones
_MAX_WIDTH = 64
_MAX_PDF = 1 << 30


@dataclass(frozen=True, eq=False)
class Tree:
    """Node n asks about `keys[n]`. If the answer is among its sorted `values[offsets[n]:offsets[n + 1]]`, the walk
    goes to the child beside that value, and if not to `otherwise[n]`.

    A child below zero ends the walk: -1 without an answer, and -2 - p with pdf p.
    """

    name: str
    width: int  # phones in a window: 1 for monophones, 3 for triphones
    centre: int  # the place in it of the phone itself
    root: int
    keys: Ints
    otherwise: Ints
    offsets: Ints
    values: Ints
    children: Ints

    @property
    def num_pdfs(self) -> int:
        return -1 - int(min(self.root, self.otherwise.min(initial=-1), self.children.min(initial=-1)))

    @cached_property
    def walker(self) -> TreeWalker:
        arrays = self.keys, self.otherwise, self.offsets, self.values, self.children
        return TreeWalker(self.width, self.centre, self.root, *arrays)


@dataclass(eq=False)
class _Question:
    """A table, with a child for each value from 0, or a split, with one for the values in `yes` and one for others."""

    key: int
    num_children: int
    yes: Ints | None = None
    children: list[int] = field(default_factory=list)


def _read_table_size(reader: Reader) -> int:
    """Kaldi marks an unsigned number by a negative size."""
    if not reader.binary:
        return reader.count()
    size, count = struct.unpack("<bI", reader.read(5))
    return reader.checked_size(count, 1) if size == -4 else reader.unexpected(chr(size % 256), "a table's size")


def _read_node(reader: Reader, questions: list[_Question]) -> int:
    """A leaf, or the head of a question, which joins the `questions`."""
    token = reader.token()
    if token == "NULL":
        return _NO_ANSWER
    if token == "CE":
        pdf = reader.integer()
        return -2 - pdf if 0 <= pdf < _MAX_PDF else _NO_ANSWER
    if token == "TE":
        questions.append(_Question(reader.integer(), _read_table_size(reader)))
        reader.expect("(")
    elif token == "SE":
        questions.append(_Question(reader.integer(), 2, np.unique(read_integer_list(reader))))
        reader.expect("{")
    else:
        reader.unexpected(token, "a node of a tree")
    return len(questions) - 1


def _read_map(reader: Reader) -> tuple[int, list[_Question]]:
    """The root and the questions of an EventMap. It does not recurse, since a tree may be deep."""
    questions: list[_Question] = []
    root = _read_node(reader, questions)
    unfinished = questions.copy()
    while unfinished:
        question = unfinished[-1]
        if len(question.children) == question.num_children:
            reader.expect(")" if question.yes is None else "}")
            unfinished.pop()
            continue
        question.children.append(child := _read_node(reader, questions))
        if child >= 0:
            unfinished.append(questions[child])
    return root, questions


def _flattened(name: str, width: int, centre: int, root: int, questions: list[_Question]) -> Tree:
    values = [np.empty(0, np.int32)]
    children = values.copy()
    for question in questions:
        if question.yes is None:
            values.append(np.arange(question.num_children, dtype=np.int32))
            children.append(np.array(question.children, np.int32))
        else:
            values.append(question.yes)
            children.append(np.full(len(question.yes), question.children[0], np.int32))
    keys = np.array([question.key for question in questions], np.int32)
    otherwise = np.array([_NO_ANSWER if one.yes is None else one.children[1] for one in questions], np.int32)
    offsets = np.cumsum([len(part) for part in values], dtype=np.int32)
    return Tree(name, width, centre, root, keys, otherwise, offsets, np.concatenate(values), np.concatenate(children))


def read_tree(name: str) -> Tree:
    """In its binary or its text form."""
    with open_reader(name) as reader:
        reader.begin_object()
        reader.expect("ContextDependency")
        width = reader.integer()
        centre = reader.integer()
        token = reader.token()
        if token == "ToLength":  # in the oldest trees
            _read_map(reader)
            token = reader.token()
        if token != "ToPdf":
            reader.unexpected(token, "ToPdf")
        root, questions = _read_map(reader)
        reader.expect("EndContextDependency")
        if not (0 <= centre < width <= _MAX_WIDTH and all(_PDF_CLASS <= one.key < width for one in questions)):
            reader.fail("the tree asks about phones outside its own context; it is damaged, so restore it")
    return _flattened(name, width, centre, root, questions)


def tree_of(system: System) -> Tree:
    """The one beside the model, or in its zip."""
    if system.directory is None:
        raise KaldiVtsError(
            f"aligning needs the tree beside the model, and '{system.name}' is not a file; "
            "give the folder that has final.mdl and tree"
        )
    path = os.path.join(system.directory, "tree")
    if not os.path.isfile(path):
        raise KaldiVtsError(
            f"'{system.name}' has no file 'tree' beside it, which aligning with a lexicon needs; copy the tree from "
            "the folder where the model was trained, or give align a graph directory that allows the transcripts"
        )
    tree = read_tree(path)
    if tree.num_pdfs != system.gmm.num_pdfs:
        raise KaldiVtsError(
            f"the tree beside '{system.name}' has {tree.num_pdfs} pdfs, and the model has {system.gmm.num_pdfs}; "
            "copy the tree from the folder where the model was trained"
        )
    return tree
