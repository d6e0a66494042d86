import os
import re

from ..decoding.graph import MAGIC, inspect_graph
from ..errors import FormatError
from ..features.config import read_mfcc_config
from ..io._recordings import open_recording
from ..io.mfa import is_zip
from ..io.objects import MATRIX, VECTOR, read_object
from ..io.reader import open_reader
from ..io.specifiers import is_specifier
from ..io.streams import write_lines
from ..io.tables import read_table
from ..kernels import INSTRUCTION_SET
from ..models.mean_transforms import PRIOR_OPENING, REGRESSION_PRIOR
from ..models.splines import OPENING, SPLINES
from ..models.system import load_system
from ..settings import spell
from .command import Call, Command

Facts = dict[str, object]

# WAV and its long forms, FLAC, SPHERE, Ogg, AIFF, CAF, AU, and MP3 with or without a tag.
_AUDIO_OPENING = re.compile(
    rb"RIFF|RF64|riff\x2e\x91|fLaC|NIST|OggS\0|FORM....AIF|caff\0|\.snd|ID3[\2-\4]|\xff[\xe0-\xfd]", re.S
)


def _model(name: str) -> Facts:
    system = load_system(name)
    gmm, pipeline, transitions = system.gmm, system.pipeline, system.model.transitions
    facts: Facts = {"type": "acoustic model" if transitions else "DiagGmm", "dimension": gmm.dim}
    facts["gaussians"] = gmm.num_gaussians
    if transitions is None:
        return facts | {"mean-normalised": gmm.centred}
    facts |= {"pdfs": gmm.num_pdfs, "transition-ids": transitions.num_ids, "phones": int(transitions.phone_of.max())}
    facts |= {"mean-normalised": pipeline.normalises, "variance-normalised": pipeline.cmvn.norm_vars}
    if pipeline.lda is None:
        facts["features"] = f"deltas of order {pipeline.deltas.delta_order}, window {pipeline.deltas.delta_window}"
    else:
        facts["features"] = f"LDA of {pipeline.splice.width} spliced frames"
    if system.mfcc_config:
        facts["MFCC settings"] = read_mfcc_config(system.mfcc_config).spelt()
    facts["speaker-adapted"] = system.alignment_model is not None
    return facts | {"compensation": "jac by default" if system.cepstral else "best by default"}


def _table(rspecifier: str) -> Facts:
    count, frames, dims = 0, 0, set()
    for _, matrix in read_table(rspecifier, MATRIX):
        count, frames = count + 1, frames + len(matrix)
        dims |= {matrix.shape[1]} - {0}
    return {"type": "table", "utterances": count, "frames": frames, "dimension": " ".join(map(str, sorted(dims)))}


def _describe(name: str) -> Facts:
    if is_specifier(name):
        return _table(name)
    if os.path.isfile(os.path.join(name, "feats.scp")):
        return _table(f"scp:{os.path.join(name, 'feats.scp')}")
    if os.path.isdir(name) or is_zip(name) or name == "-" or name.rstrip().endswith("|"):
        return _model(name)
    with open_reader(name) as reader:
        head = reader.peek(4096)
    body = head.removeprefix(b"\0B").lstrip()
    if not body:
        raise FormatError(f"'{name}' is empty; make it again")
    if body.startswith(OPENING.encode()):
        channels, segments, columns = read_object(name, SPLINES).values.shape
        return {"type": "LSI splines", "channels": channels, "segments": segments, "streams": columns - 2}
    if body.startswith(PRIOR_OPENING.encode()):
        return {"type": "regression prior", "dimension": len(read_object(name, REGRESSION_PRIOR).mean)}
    if body.startswith(b"<"):
        return _model(name)
    if head.startswith(MAGIC):
        graph = inspect_graph(name)
        return {"type": f"{graph.kind} FST", "states": graph.num_states, "arcs": graph.num_arcs}
    if _AUDIO_OPENING.match(head):
        with open_recording(name) as audio:
            seconds = audio.length / audio.rate
        return {"type": "audio", "sample rate": audio.rate, "channels": audio.channels, "seconds": seconds}
    if head.startswith((b"\0BFV", b"\0BDV")):
        return {"type": "vector", "dimension": len(read_object(name, VECTOR))}
    if head.startswith(b"\0B") or body.startswith(b"["):
        rows, columns = read_object(name, MATRIX).shape
        return {"type": "matrix", "rows": rows, "columns": columns}
    value = b"".join(body.split(None, 1)[1:])
    return _table(("ark:" if value.startswith((b"\0", b"[")) else "scp:") + name)


def run(call: Call, file: str = "") -> None:
    """Describes a model, graph, matrix, audio file or table of features. Alone, names the kernels in use."""
    facts = _describe(file) if file else {"kernels": INSTRUCTION_SET}
    write_lines(f"{name}: {spell(value)}" for name, value in facts.items())


COMMAND = Command(run, counts_utterances=False)
