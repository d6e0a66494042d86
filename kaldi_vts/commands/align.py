from dataclasses import dataclass

from ..io.objects import INTEGERS
from ..io.writer import write_table
from ..pipelines.recognition.options import RECOGNITION
from ..settings import Settings, option
from .command import Call, Command
from .recognising import open_recogniser


@dataclass(frozen=True)
class AlignOptions(Settings):
    map_oov: str = option("", "word, or its number as in lang/oov.int, that stands for those outside the graph")


def run(call: Call, model: str, graph_dir: str, rspecifier: str, text: str, wspecifier: str) -> None:
    """Aligns utterances with their transcripts in TEXT, along a decoding graph that allows those words.

    It takes the options of decode; give --method=none for a model that is not to be compensated.
    """
    oov = call.get(AlignOptions).map_oov
    with open_recogniser(call, model, rspecifier, graph_dir or ".", text, oov) as recogniser:
        alignments = ((key, path.alignment) for key, path in recogniser.hypotheses(call.batch))
        try:
            write_table(wspecifier, INTEGERS, alignments)
        finally:
            if (decoder := recogniser.method.decoder) and decoder.transcripts:
                decoder.transcripts.report_missing_words()


COMMAND = Command(run, (*RECOGNITION, AlignOptions))
