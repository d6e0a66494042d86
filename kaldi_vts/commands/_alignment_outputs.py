"""All that the command align writes."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ..decoding._alignment.doubts import DoubtSummary, DoubtTable
from ..decoding._alignment.fsts import FST
from ..decoding._alignment.result import AlignedResult
from ..decoding._alignment.searcher import TranscriptSearcher
from ..decoding._compact_lattice import LATTICE
from ..decoding._result import Result, Word
from ..errors import UsageError
from ..io.objects import INTEGERS, WORDS, Codec
from ..io.specifiers import as_text_table
from ..io.streams import Output
from ..io.writer import TableWriter
from ..pipelines.recognition._recognition import Recognition, frame_shift
from ..reporting.ctm import CtmLines
from ..settings import Settings, option
from .command import Call

_Writer = Callable[[str, Any], None]  # takes a key and its result


@dataclass(frozen=True)
class AlignmentOutputOptions(Settings):
    write_ctm: str = option("", "file for word times; with a data directory's segments, they are the recording's")
    ctm_confidences: bool = option(False, "end each line of --write-ctm with the word's score, from 0 to 1")
    write_phone_ctm: str = option("", "file for the times of phones and silences")
    write_scores: str = option("", "file for each utterance's score, from 0 to 1")
    write_doubts: str = option("", "file for a table of where transcripts and speech may disagree, worst first")
    write_lattices: str = option("", "wspecifier for lattices of the other pronunciations and silences")
    lattice_beam: float = option(20.0, "a lattice keeps the paths that come so close to the best", low=0.01, high=1e4)
    write_graphs: str = option("", "wspecifier for each transcript's graph, as compile-train-graphs writes it")


@contextlib.contextmanager
def _table(wspecifier: str, codec: Codec[Any], value: Callable[[str, Any], object]) -> Iterator[_Writer]:
    with TableWriter(wspecifier, codec) as table:

        def write(key: str, result: Result) -> None:
            if (own := value(key, result)) is not None:
                table.write(key, own)

        yield write


@contextlib.contextmanager
def _ctm(name: str, lines: CtmLines, words: Callable[[Result], list[Word]], scores: bool) -> Iterator[_Writer]:
    with Output(name) as file:
        yield lambda key, result: lines.add_words(key, words(result), scores)
        file.write(lines.in_order())


@contextlib.contextmanager
def _doubts(name: str) -> Iterator[_Writer]:
    table = DoubtTable()
    with Output(name) as file:
        yield table.add
        file.write(table.to_bytes())


@contextlib.contextmanager
def _summary(searcher: TranscriptSearcher, table: str) -> Iterator[_Writer]:
    summary = DoubtSummary()
    yield summary.add
    summary.warn(searcher.lexicon, f"'{table}' lists the places" if table else "--write-doubts=FILE lists the places")


def _phones(result: Result) -> list[Word]:
    return [Word(phone.text, phone.start, phone.end) for phone in result.phones]


def _score(_: str, result: AlignedResult) -> list[str]:
    return [f"{result.score:.3f}"]


def _writers(
    options: AlignmentOutputOptions, recognition: Recognition, features: str
) -> Iterator[contextlib.AbstractContextManager[_Writer]]:
    shift = frame_shift(recognition.config)
    if options.write_ctm:
        yield _ctm(options.write_ctm, CtmLines(features, shift), lambda result: result.words, options.ctm_confidences)
    if options.write_phone_ctm:
        yield _ctm(options.write_phone_ctm, CtmLines(features, shift), _phones, False)
    searcher = recognition.models.searcher
    if not isinstance(searcher, TranscriptSearcher):
        return
    yield _summary(searcher, options.write_doubts)
    if options.write_scores:
        yield _table(as_text_table(options.write_scores), WORDS, _score)
    if options.write_doubts:
        yield _doubts(options.write_doubts)
    if options.write_lattices:
        yield _table(options.write_lattices, LATTICE, lambda _, result: result.lattice)
    if options.write_graphs:
        yield _table(options.write_graphs, FST, lambda key, _: searcher.training_graph(key))


def write_results(call: Call, recognition: Recognition, features: str, wspecifier: str) -> None:
    """Every output is opened before the first utterance is aligned."""
    options = call.get(AlignmentOutputOptions)
    if options.ctm_confidences and not options.write_ctm:
        raise UsageError("--ctm-confidences needs a file to go in; give --write-ctm=FILE too")
    with contextlib.ExitStack() as stack:
        writers = [stack.enter_context(_table(wspecifier, INTEGERS, lambda _, result: result.alignment))]
        writers += map(stack.enter_context, _writers(options, recognition, features))
        for key, result in recognition.results(call.batch):
            for write in writers:
                write(key, result)
