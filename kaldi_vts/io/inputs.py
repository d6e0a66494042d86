"""The files behind a command's words, and one fingerprint of them, for everything that resumes."""

import contextlib
import hashlib
import os
import re
from collections.abc import Iterable, Iterator, Mapping

from ..errors import KaldiVtsError
from . import guard
from .scp import read_script
from .specifiers import is_specifier
from .streams import read_file, split_offset
from .text import read_options

# What is read from a folder of a model, a graph or data, or from beside a model or a graph.
_OF_A_MODEL = ("cmvn_opts", "delta_opts", "splice_opts", "final.mat", "lda.mat", "meta.json", "meta.yaml", "tree")
_OF_A_GRAPH = ("words.txt", "num_pdfs", "phones/silence.csl")
_BESIDE = {".fst": _OF_A_GRAPH, ".mdl": _OF_A_MODEL, ".alimdl": _OF_A_MODEL, ".dubm": _OF_A_MODEL}
_OF_DATA = ("feats.scp", "wav.scp", "cmvn.scp", "segments", "utt2spk", "spk2utt", "text", "mix.tsv")
_CONFIGS = ("mfcc.conf", "pitch.conf", "fbank.conf")  # in the conf/ of a data directory
_IN_A_FOLDER = ("final.mdl", "acoustic/final.mdl", "HCLG.fst", *_OF_DATA, *(f"conf/{name}" for name in _CONFIGS))
_DENOISER_ARCHIVE = "DeepFilterNet3_onnx.tar.gz"  # as its makers give it
_DENOISER_NETWORKS = ("enc.onnx", "erb_dec.onnx", "df_dec.onnx")
_MAX_HASHED = 64 << 20  # bytes; a larger file is known by its size and times


def _beside(path: str) -> list[str]:
    stem, ending = os.path.splitext(path)
    names = _BESIDE.get(ending, ())
    own = [stem + other for other in (".occs", ".alimdl", ".channel") if ending == ".mdl"]
    return [*own, *(os.path.join(os.path.dirname(path), name) for name in names)]


def named_files(word: str) -> Iterator[str]:
    """Of a path, a folder, a pipe or a specifier."""
    name = word.partition(":")[2].strip() if is_specifier(word) else word.strip()
    if name.endswith("|"):
        yield from guard.files_in(name)
    elif os.path.isdir(name):
        for inside in (*_IN_A_FOLDER, _DENOISER_ARCHIVE, *_DENOISER_NETWORKS):
            yield from named_files(os.path.join(name, inside))
    elif os.path.isfile(path := split_offset(name)[0]):
        yield from filter(os.path.isfile, [path, *_beside(path)])


def _pointed_to(path: str, script: bool) -> Iterator[str]:
    """The archives and recordings behind an scp, and the --config of a model's options."""
    with contextlib.suppress(KaldiVtsError):  # whoever reads it in earnest says what is wrong
        if path.endswith("_opts") and (config := read_options(path).get("config")):
            yield from named_files(config)
        if not script:
            return
        for _, location in read_script(path):
            location = re.sub(r"(:\d+)?(\[[-\d:, ]*\])?$", "", location)
            yield from guard.files_in(location) if location.endswith("|") else [location]


def _stamp(path: str) -> bytes:
    status = os.stat(path)
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}".encode()


def fingerprint(words: Mapping[str, str | None]) -> str:
    """Changes with any of the words, or any file that they lead to. A file counts by its contents, not its name."""
    digest = hashlib.sha256()
    for label, word in sorted((label, word or "") for label, word in words.items()):
        paths = list(named_files(word))
        digest.update(ascii((label, "" if paths and os.path.exists(word) else word)).encode())
        for path in paths:
            contents = _stamp(path) if os.path.getsize(path) > _MAX_HASHED else read_file(path)
            digest.update(hashlib.sha256(contents).digest())
            if path != word:
                digest.update(os.fsencode(os.path.basename(path)))
            script = path.endswith(".scp") or (is_specifier(word) and "scp" in word.partition(":")[0])
            behind = list(filter(os.path.isfile, dict.fromkeys(_pointed_to(path, script))))
            guard.note_inputs([path, *behind])
            digest.update(b"".join(map(_stamp, behind)))
    return digest.hexdigest()[:12]


def fingerprint_of(words: Iterable[str]) -> str:
    """Of a command line."""
    pieces = (piece for word in words for piece in (word.split("=", 1) if word.startswith("--") else [word]))
    return fingerprint({f"{index:06}": piece for index, piece in enumerate(pieces)})
