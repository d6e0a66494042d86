import contextlib
from dataclasses import dataclass

from ..decoding.decoder import find_graph
from ..decoding.word_times import WordTimer
from ..features.config import MfccConfig, read_mfcc_config
from ..io.objects import INTEGERS, WORDS
from ..io.specifiers import as_text_table
from ..io.streams import Output
from ..io.writer import TableWriter
from ..pipelines.front_end.options import CepstraOptions
from ..pipelines.recognition.options import RECOGNITION
from ..reporting.ctm import CtmLines
from ..settings import Settings, option
from .command import Call, Command
from .recognising import open_recogniser


@dataclass(frozen=True)
class DecodeOptions(Settings):
    write_alignments: str = option("", "wspecifier for the alignment of each best path")
    write_ctm: str = option("", "file for word times; with a data directory's segments, they are the recording's")


def _frame_shift(config: MfccConfig) -> float:
    """In seconds. Frames are a whole number of samples apart, so at 22,050 Hz a nominal 10 ms is 9.977."""
    return max(int(config.sample_frequency * 0.001 * config.frame_shift), 1) / config.sample_frequency


def run(call: Call, model: str, graph_dir: str, rspecifier: str, out_text: str) -> None:
    """Writes `key word word ...` for each utterance: the best path through GRAPH_DIR/HCLG.fst."""
    options = call.get(DecodeOptions)
    alignments = options.write_alignments
    with contextlib.ExitStack() as stack:
        recogniser = stack.enter_context(open_recogniser(call, model, rspecifier, graph_dir or "."))
        text = stack.enter_context(TableWriter(as_text_table(out_text), WORDS))
        paths = stack.enter_context(TableWriter(alignments, INTEGERS)) if alignments else None
        ctm = stack.enter_context(Output(options.write_ctm)) if options.write_ctm else None
        if ctm:
            timer = WordTimer(find_graph(graph_dir or ".")[0], recogniser.system.transitions)
            lines = CtmLines(rspecifier, _frame_shift(read_mfcc_config(call.get(CepstraOptions).mfcc_config)))
        for key, hypothesis in recogniser.hypotheses(call.batch):
            text.write(key, hypothesis.words)
            if paths:
                paths.write(key, hypothesis.alignment)
            if ctm:
                spans = timer(list(hypothesis.numbers), hypothesis.alignment, hypothesis.silent)
                lines.add(key, hypothesis.words, spans)
        if ctm:
            ctm.write(lines.in_order())


COMMAND = Command(run, (*RECOGNITION, DecodeOptions))
