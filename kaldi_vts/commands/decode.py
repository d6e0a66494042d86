import contextlib
from dataclasses import dataclass

from ..io.objects import INTEGERS, WORDS
from ..io.specifiers import as_text_table
from ..io.writer import TableWriter
from ..pipelines.recognition.options import RECOGNITION
from ..settings import Settings, option
from .command import Call, Command
from .recognising import open_recogniser


@dataclass(frozen=True)
class DecodeOptions(Settings):
    write_alignments: str = option("", "wspecifier for the alignment of each best path")


def run(call: Call, model: str, graph_dir: str, rspecifier: str, out_text: str) -> None:
    """Writes `key word word ...` for each utterance: the best path through GRAPH_DIR/HCLG.fst."""
    alignments = call.get(DecodeOptions).write_alignments
    with contextlib.ExitStack() as stack:
        recogniser = stack.enter_context(open_recogniser(call, model, rspecifier, graph_dir or "."))
        text = stack.enter_context(TableWriter(as_text_table(out_text), WORDS))
        paths = stack.enter_context(TableWriter(alignments, INTEGERS)) if alignments else None
        for key, hypothesis in recogniser.hypotheses(call.batch):
            text.write(key, hypothesis.words)
            if paths:
                paths.write(key, hypothesis.alignment)


COMMAND = Command(run, (*RECOGNITION, DecodeOptions))
