"""Acoustic models of the Montreal Forced Aligner: a folder or a zip, with its feature settings in meta.json."""

import atexit
import functools
import os
import shutil
from typing import Any

from ..errors import FormatError
from .reader import MAX_OBJECT_BYTES
from .streams import open_file

META_NAMES = ("meta.json", "meta.yaml")
_MEMBERS = (*META_NAMES, "final.mdl", "final.alimdl", "final.occs", "lda.mat", "tree", "phones.txt")


def meta_in(folder: str) -> str | None:
    return next(filter(os.path.isfile, (os.path.join(folder, name) for name in META_NAMES)), None)


def is_zip(name: str) -> bool:
    """The aligner's other ending is .am, which a plain model might have too."""
    if not (name.lower().endswith((".zip", ".am")) and os.path.isfile(name)):
        return False
    with open_file(name) as file:
        return name.lower().endswith(".zip") or file.read(2) == b"PK"


def _model_folder(folder: str) -> str:
    """The folder itself, or the one in it with the model: MFA 3.4's acoustic/, an unpacked zip's, or Vosk's am/."""
    for path in (folder, os.path.join(folder, "am")):
        if os.path.exists(os.path.join(path, "final.mdl")):
            return path
    inner = (os.path.join(folder, name) for name in os.listdir(folder))
    models = [path for path in inner if meta_in(path) and os.path.isfile(os.path.join(path, "final.mdl"))]
    return models[0] if len(models) == 1 else folder


def unpack(name: str) -> str:
    """A folder with the model's files, which lasts until this process ends. Each version of a zip has one."""
    with open_file(name) as file:
        status = os.fstat(file.fileno())
    return _unpacked(name, (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@functools.cache
def _unpacked(name: str, _version: tuple[int, ...]) -> str:
    import tempfile
    import zipfile
    import zlib

    folder = tempfile.mkdtemp(prefix="kaldi-vts-")
    atexit.register(shutil.rmtree, folder, True)
    try:
        with open_file(name) as file, zipfile.ZipFile(file) as archive:
            # A zip may also hold models of pronunciation, each with a meta.json and a phones.txt of its own.
            homes = [os.path.dirname(path) for path in archive.namelist() if os.path.basename(path) == "final.mdl"]
            beside = (member for member in archive.infolist() if os.path.dirname(member.filename) in homes[:1])
            for base, member in {os.path.basename(member.filename): member for member in beside}.items():
                if base in _MEMBERS and member.file_size > MAX_OBJECT_BYTES:
                    raise FormatError(f"'{name}': {base} is over the limit of 1 GiB; check the file")
                if base in _MEMBERS:
                    with archive.open(member) as source, open(os.path.join(folder, base), "wb") as target:
                        shutil.copyfileobj(source, target)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise FormatError(f"'{name}' is a damaged zip file ({error}); fetch it again") from None
    if not os.path.isfile(os.path.join(folder, "final.mdl")):
        raise FormatError(f"'{name}' holds no final.mdl; give an acoustic model of the Montreal Forced Aligner")
    return folder


def _holds_settings(name: str) -> bool:
    """Whether a file of feature settings is one of the aligner's, and not a config file of Kaldi's."""
    return is_zip(name) or os.path.basename(name) in META_NAMES


def _read_meta(name: str) -> dict[str, Any]:
    """A meta.json or meta.yaml, or that of a zip, without the entries that are unset."""
    path = meta_in(unpack(name)) if is_zip(name) else name
    if not path:
        return {}
    import json

    import yaml

    try:
        with open_file(path) as file:
            meta = json.load(file) if path.endswith(".json") else yaml.safe_load(file)
    except (ValueError, yaml.YAMLError, RecursionError) as error:
        raise FormatError(f"'{name}': its settings cannot be read ({str(error)[:100]}); restore the model") from None
    return {key: value for key, value in meta.items() if value is not None} if isinstance(meta, dict) else {}


def read_feature_settings(name: str) -> dict[str, Any]:
    """The "features" of a meta.json or meta.yaml, or of the zip that holds one, without those that are unset."""
    meta = _read_meta(name)
    features = meta.get("features")
    if features == "mfcc+deltas" or (not features and meta.get("architecture") == "gmm-hmm"):  # before MFA 2
        return {"type": "mfcc", "deltas": True}
    return {k: v for k, v in features.items() if v is not None} if isinstance(features, dict) else {}


def _has_pitch(name: str) -> bool:
    """`name` is as for `read_feature_settings`."""
    settings = read_feature_settings(name)
    return any(settings.get(key) for key in ("use_pitch", "use_voicing", "pitch"))
