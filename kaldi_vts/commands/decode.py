import contextlib
from dataclasses import dataclass

from ..decoding.decoder import find_graph
from ..decoding.word_times import WordTimer
from ..io.objects import INTEGERS, WORDS
from ..io.specifiers import as_text_table
from ..io.streams import Output
from ..io.writer import TableWriter
from ..pipelines.recognition._recognition import frame_shift
from ..pipelines.recognition.options import RECOGNITION
from ..reporting.ctm import CtmLines
from ..settings import Settings, option
from ._recognising import open_recognition
from .command import Call, Command


@dataclass(frozen=True)
class DecodeOptions(Settings):
    write_alignments: str = option("", "wspecifier for the alignment of each best path")
    write_ctm: str = option("", "file for word times; with a data directory's segments, they are the recording's")


def run(call: Call, model: str, graph_dir: str, rspecifier: str, out_text: str) -> None:
    """Writes `key word word ...` for each utterance: the best path through GRAPH_DIR/HCLG.fst."""
    options = call.get(DecodeOptions)
    alignments = options.write_alignments
    with contextlib.ExitStack() as stack:
        recognition = stack.enter_context(open_recognition(call, model, rspecifier, graph_dir or "."))
        text = stack.enter_context(TableWriter(as_text_table(out_text), WORDS))
        paths = stack.enter_context(TableWriter(alignments, INTEGERS)) if alignments else None
        ctm = stack.enter_context(Output(options.write_ctm)) if options.write_ctm else None
        if ctm:
            timer = WordTimer(find_graph(graph_dir or ".")[0], recognition.models.system.transitions)
            lines = CtmLines(rspecifier, frame_shift(recognition.config))
        for key, result in recognition.results(call.batch):
            hypothesis = result.hypothesis
            text.write(key, hypothesis.words)
            if paths:
                paths.write(key, hypothesis.alignment)
            if ctm:
                spans = timer(list(hypothesis.numbers), hypothesis.alignment, hypothesis.silent)
                lines.add(key, hypothesis.words, spans)
        if ctm:
            ctm.write(lines.in_order())


COMMAND = Command(run, (*RECOGNITION, DecodeOptions))
