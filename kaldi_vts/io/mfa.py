"""Acoustic models of the Montreal Forced Aligner: a folder or a zip, with its feature settings in meta.json."""

import atexit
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
    return name.lower().endswith(".zip") and os.path.isfile(name)


def unpack(name: str) -> str:
    """A folder with the model's files, which lasts until this process ends."""
    import tempfile
    import zipfile
    import zlib

    folder = tempfile.mkdtemp(prefix="kaldi-vts-")
    atexit.register(shutil.rmtree, folder, True)
    try:
        with open_file(name) as file, zipfile.ZipFile(file) as archive:
            for base, member in {os.path.basename(m.filename): m for m in archive.infolist()}.items():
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


def read_feature_settings(name: str) -> dict[str, Any]:
    """The "features" of a meta.json or meta.yaml, or of the zip that holds one, without those that are unset."""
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
    features = meta.get("features") if isinstance(meta, dict) else None
    return {k: v for k, v in features.items() if v is not None} if isinstance(features, dict) else {}
