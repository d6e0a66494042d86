import contextlib
import dataclasses
import functools
from dataclasses import dataclass

from .._config import Config
from ..decoding._alignment.dictionary import read_dictionary
from ..decoding._alignment.fsts import FST
from ..decoding._alignment.lexicon import Lang, Lexicon, find_lang, is_dictionary
from ..decoding._alignment.options import AlignmentOptions, LexiconOptions
from ..decoding._alignment.searcher import TranscriptSearcher
from ..decoding._alignment.stored import StoredGraphSearcher
from ..decoding._searcher import Searcher
from ..errors import UsageError
from ..io.tables import KeyedTable, read_word_table
from ..models._tree import tree_of
from ..models.system import System
from ..pipelines.recognition._recognition import frame_shift, open_decoder
from ..pipelines.recognition.options import RECOGNITION
from ..settings import Settings, flag, option
from ._alignment_outputs import AlignmentOutputOptions, write_results
from ._recognising import open_recognition
from .command import Call, Command

# The options that need a graph made here, from a lexicon and TEXT.
_FROM_TEXT = {"write_doubts", "write_scores", "write_graphs", "write_lattices", "lattice_beam", "ctm_confidences"}


@dataclass(frozen=True)
class AlignOptions(Settings):
    map_oov: str = option("", "word, or its number, that stands for those that LANG_DIR lacks; else that of oov.int")
    graphs: str = option("", "rspecifier of graphs, as in fsts.JOB.gz, to follow in place of TEXT", kw_only=True)


def _refuse(call: Call, names: set[str], remedy: str) -> None:
    for name in sorted(names & call.texts.keys()):
        raise UsageError(f"{flag(name)} {remedy}")


def _lexicon(name: str, system: System, oov: str) -> Lang | Lexicon:
    if lang_dir := find_lang(name):
        lang = Lang(lang_dir, oov)
        lang.check_phones(system)
        return lang
    lexicon = read_dictionary(name, system)
    if oov and not lexicon.pronunciations.get(oov):
        raise UsageError(f"--map-oov={oov} is not a word of '{name}'; give one that it has, or drop the option")
    return dataclasses.replace(lexicon, unknown_word=oov) if oov else lexicon


def _along_graph_dir(
    call: Call, stack: contextlib.ExitStack, name: str, text: str, system: System, config: Config
) -> Searcher:
    remedy = f"needs a lexicon, and '{name}' is a graph directory; give the lang directory in its place"
    _refuse(call, {*_FROM_TEXT, *LexiconOptions.names(), "graphs"}, remedy)
    decoder = open_decoder(system, config, name, text, call.get(AlignOptions).map_oov)
    if decoder.transcripts:
        stack.callback(decoder.transcripts.report_missing_words)
    return decoder


def _along_lexicon(
    call: Call, stack: contextlib.ExitStack, name: str, text: str, system: System, config: Config
) -> Searcher:
    own, outputs = call.get(AlignOptions), call.get(AlignmentOutputOptions)
    options = call.get(AlignmentOptions)
    shift = frame_shift(config)
    if not own.graphs:
        tree = tree_of(system)
        lexicon = _lexicon(name, system, own.map_oov)
        if not isinstance(lexicon, Lang):
            remedy = f"writes the word numbers of a words.txt; give a lang directory in place of '{name}'"
            _refuse(call, {"write_lattices", "write_graphs"}, remedy)
        lattice_beam = outputs.lattice_beam if outputs.write_lattices else 0
        return TranscriptSearcher(system, tree, lexicon, read_word_table(text), options, shift, lattice_beam)
    _refuse(call, _FROM_TEXT, "needs graphs that are made from TEXT; drop it, or --graphs")
    lang = _lexicon(name, system, own.map_oov)
    if not isinstance(lang, Lang):
        raise UsageError(f"--graphs needs the lang directory that they were made from; give it in place of '{name}'")
    return StoredGraphSearcher(stack.enter_context(KeyedTable(own.graphs, FST)), lang, system, options, shift)


def run(call: Call, model: str, graph_dir: str, rspecifier: str, text: str, wspecifier: str) -> None:
    """Aligns utterances with their transcripts in TEXT, and writes a transition-id for each frame.

    LANG_DIR is a lang directory, or a dictionary with a word and its phones on each line. A graph is made from it for
    each utterance, with the tree beside MODEL. The defaults are then those of Kaldi's align_si.sh: --acoustic-scale=0.1
    and --beam=10. Wider beams are tried where needed, and a transcript may have words missing, extra or wrong.

    LANG_DIR may also be a graph directory. Its grammar must then allow the transcripts.

    Give --method=none for a model that is not to be compensated.
    """
    along = _along_lexicon if find_lang(graph_dir) or is_dictionary(graph_dir) else _along_graph_dir
    with contextlib.ExitStack() as stack:
        search = functools.partial(along, call, stack, graph_dir or ".", text)
        recognition = stack.enter_context(open_recognition(call, model, rspecifier, search, aligning=True))
        write_results(call, recognition, rspecifier, wspecifier)


COMMAND = Command(
    run, (*RECOGNITION, AlignOptions, LexiconOptions, AlignmentOutputOptions), shown_as={"GRAPH_DIR": "LANG_DIR"}
)
