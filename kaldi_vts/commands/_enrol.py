import contextlib
import functools
from dataclasses import dataclass

from ..decoding.decoder import Decoder
from ..errors import UsageError
from ..io.specifiers import is_specifier
from ..io.writer import write_table
from ..models._profile import PROFILE
from ..pipelines.adaptation._profiles import ProfileOptions
from ..pipelines.recognition._enrolment import enrolled
from ..pipelines.recognition._recognition import open_decoder
from ..pipelines.recognition.options import RECOGNITION
from ..settings import Settings, option
from ._recognising import open_recognition
from .command import Call, Command


@dataclass(frozen=True)
class EnrolOptions(Settings):
    text: str = option("", "transcripts, as in a data directory's text; without them, the speech is recognised")
    map_oov: str = option("", "word, or its number, that stands for those of --text that the graph lacks")


def run(call: Call, model: str, graph_dir: str, rspecifier: str, wspecifier: str) -> None:
    """Writes a profile of each speaker's voice, which decode --profiles then uses in any noise.

    It needs no transcripts, and the speech may be noisy. A minute or more of each speaker is best.

    With --profiles, the new speech is added to those profiles, and they are all written again.
    """
    options = call.get(EnrolOptions)
    if (name := call.get(ProfileOptions).profiles) and not is_specifier(name):
        raise UsageError(f"--profiles={name} names no speaker to add to; give a table, such as ark:profiles.ark")
    call.texts.setdefault("method", "best")
    search = functools.partial(open_decoder, graph=graph_dir or ".", text=options.text, oov=options.map_oov)
    with contextlib.ExitStack() as stack:
        recognition = stack.enter_context(open_recognition(call, model, rspecifier, search, bool(options.text)))
        decoder = recognition.models.searcher
        if isinstance(decoder, Decoder) and decoder.transcripts:
            stack.callback(decoder.transcripts.report_missing_words)
        earlier = recognition.profiles.stored if recognition.profiles else None
        write_table(wspecifier, PROFILE, enrolled(recognition, call.batch, earlier or {}))


COMMAND = Command(run, (*RECOGNITION, EnrolOptions))
