import functools
from dataclasses import dataclass

from ..decoding.decoder import Decoder
from ..io.objects import INTEGERS
from ..io.writer import write_table
from ..pipelines.recognition._recognition import open_decoder
from ..pipelines.recognition.options import RECOGNITION
from ..settings import Settings, option
from ._recognising import open_recognition
from .command import Call, Command


@dataclass(frozen=True)
class AlignOptions(Settings):
    map_oov: str = option("", "word, or its number as in lang/oov.int, that stands for those outside the graph")


def run(call: Call, model: str, graph_dir: str, rspecifier: str, text: str, wspecifier: str) -> None:
    """Aligns utterances with their transcripts in TEXT, along a decoding graph that allows those words.

    It takes the options of decode; give --method=none for a model that is not to be compensated.
    """
    oov = call.get(AlignOptions).map_oov
    search = functools.partial(open_decoder, graph=graph_dir or ".", text=text, oov=oov)
    with open_recognition(call, model, rspecifier, search, aligning=True) as recognition:
        alignments = ((key, result.alignment) for key, result in recognition.results(call.batch))
        try:
            write_table(wspecifier, INTEGERS, alignments)
        finally:
            decoder = recognition.models.searcher
            if isinstance(decoder, Decoder) and decoder.transcripts:
                decoder.transcripts.report_missing_words()


COMMAND = Command(run, (*RECOGNITION, AlignOptions))
