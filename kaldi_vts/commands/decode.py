import contextlib
from dataclasses import dataclass
from typing import TypeVar

from ..decoding._compact_lattice import LATTICE
from ..decoding._last_pass import LastPassOptions
from ..decoding._result import MOST_ALTERNATIVES
from ..decoding._timing import GraphTiming
from ..decoding.decoder import find_graph
from ..errors import UsageError
from ..io.objects import INTEGERS, WORDS, Codec
from ..io.specifiers import as_text_table
from ..io.streams import Output
from ..io.text import fields
from ..io.writer import TableWriter
from ..pipelines.recognition._recognition import frame_shift
from ..pipelines.recognition.options import RECOGNITION
from ..reporting.ctm import CtmLines
from ..settings import Settings, option
from ._recognising import open_recognition
from .command import Call, Command

T = TypeVar("T")


@dataclass(frozen=True)
class DecodeOptions(Settings):
    write_alignments: str = option("", "wspecifier for the alignment of each best path")
    write_ctm: str = option("", "file for word times; with a data directory's segments, they are the recording's")
    ctm_confidences: bool = option(False, "end each line of --write-ctm with the word's confidence", kw_only=True)
    write_lattices: str = option("", "wspecifier for lattices, as in Kaldi's lat.JOB.gz", kw_only=True)
    write_n_best: str = option(
        "", "file for the best word sequences, with the keys KEY-1, KEY-2 and so on", kw_only=True
    )
    n_best: int = option(
        10, "most word sequences of an utterance in that file", low=1, high=MOST_ALTERNATIVES, kw_only=True
    )


def _table(stack: contextlib.ExitStack, wspecifier: str, codec: Codec[T]) -> TableWriter[T] | None:
    return stack.enter_context(TableWriter(wspecifier, codec)) if wspecifier else None


def run(call: Call, model: str, graph_dir: str, rspecifier: str, out_text: str) -> None:
    """Writes `key word word ...` for each utterance: the best path through GRAPH_DIR/HCLG.fst.

    On request it also writes lattices, the n best word sequences, and each word's times and confidence.
    """
    options = call.get(DecodeOptions)
    if options.ctm_confidences and not options.write_ctm:
        raise UsageError("--ctm-confidences needs a file to go in; give --write-ctm=FILE too")
    if "n_best" in call.texts and not options.write_n_best:
        raise UsageError("--n-best needs a file to go in; give --write-n-best=FILE too")
    with contextlib.ExitStack() as stack:
        recognition = stack.enter_context(open_recognition(call, model, rspecifier, graph_dir or "."))
        if options.write_lattices or options.write_n_best or options.ctm_confidences:
            recognition = recognition.with_lattices()
        text = stack.enter_context(TableWriter(as_text_table(out_text), WORDS))
        alignments = _table(stack, options.write_alignments, INTEGERS)
        lattices = _table(stack, options.write_lattices, LATTICE)
        n_best = _table(stack, options.write_n_best and as_text_table(options.write_n_best), WORDS)
        ctm = stack.enter_context(Output(options.write_ctm)) if options.write_ctm else None
        if ctm:
            shift = frame_shift(recognition.config)
            GraphTiming(find_graph(graph_dir or ".")[0], recognition.models.system, shift).require_exact_times()
            lines = CtmLines(rspecifier, shift)
        for key, result in recognition.results(call.batch):
            text.write(key, result.hypothesis.words)
            if alignments:
                alignments.write(key, result.alignment)
            if lattices and result.lattice:
                lattices.write(key, result.lattice)
            if n_best:
                for rank, alternative in enumerate(result.n_best(options.n_best), 1):
                    n_best.write(f"{key}-{rank}", fields(alternative.text))
            if ctm:
                lines.add_words(key, result.words, options.ctm_confidences)
        if ctm:
            ctm.write(lines.in_order())


COMMAND = Command(run, (*RECOGNITION, LastPassOptions, DecodeOptions))
