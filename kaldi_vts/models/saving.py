"""Writes a model with the files that decoding needs beside it, and leaves other models' files alone."""

import os
from collections.abc import Iterable

import numpy as np

from ..arrays import Array
from ..errors import KaldiVtsError, UsageError
from ..io import guard
from ..io.objects import VECTOR, write_object
from ..io.streams import is_stream, read_file, write_file
from .acoustic import MODEL, Model
from .gmm import Gmm
from .system import System, load_system


def _destination(system: System, name: str) -> str | None:
    """The folder that needs pipeline files for a model written to `name`, if any does."""
    if system.model.transitions is None or is_stream(name):
        return None
    return os.path.dirname(name) or "."


def _copied(system: System) -> dict[str, bytes]:
    paths = (os.path.join(system.directory or "", file) for file in ("tree", "phones.txt", "full.mat"))
    return {os.path.basename(p): read_file(p) for p in paths if system.directory is not None and os.path.isfile(p)}


def _shares_folder(folder: str, name: str) -> bool:
    return os.path.basename(name) != "final.mdl" and os.path.isfile(os.path.join(folder, "final.mdl"))


def prepare_destination(system: System, name: str, also: Iterable[str] = ()) -> None:
    """Makes the folder for a model like `system`, unless another model's files there would be lost or made wrong.

    `also` names further files that will be written beside it.
    """
    if os.path.isdir(name):
        raise UsageError(f"'{name}' is a folder; name the model in it, such as {os.path.join(name, 'final.mdl')}")
    guard.check_output(name)
    if not (folder := _destination(system, name)):
        return
    other, shares = os.path.join(folder, "final.mdl"), _shares_folder(folder, name)
    with guard.guarded():  # looking at what will be replaced does not make it an input
        if shares and load_system(other).pipeline.files() != system.pipeline.files():
            raise KaldiVtsError(f"'{other}' takes other features than '{system.name}'; write to a folder of its own")
        tree, ours = os.path.join(folder, "tree"), _copied(system).get("tree")
        theirs = [tree] if os.path.isfile(other) and os.path.isfile(tree) and read_file(tree) != ours else []
    theirs += [path for path in (os.path.join(folder, file) for file in also) if shares and os.path.exists(path)]
    if theirs:
        raise KaldiVtsError(f"'{theirs[0]}' belongs to another model, '{other}'; write to a folder of its own")
    os.makedirs(folder, exist_ok=True)


def save_system(
    system: System,
    gmm: Gmm,
    occupancy: Array,
    name: str,
    alignment_gmm: Gmm | None = None,
    usual_channel: Array | None = None,
) -> None:
    """Writes `system` with new Gaussians, and beside it the files that decoding needs. The model comes last."""
    if folder := _destination(system, name):
        os.makedirs(folder, exist_ok=True)
        stem, shared = os.path.splitext(name)[0], system.pipeline.files() | _copied(system)
        at_home = system.directory is not None and os.path.samefile(folder, system.directory or ".")
        # A folder that has its own model already has these.
        kept = at_home or _shares_folder(folder, name)
        files = {} if kept else {os.path.join(folder, file): data for file, data in shared.items()}
        files[f"{stem}.occs"] = VECTOR.dump(np.add.reduceat(occupancy.ravel(), gmm.offsets[:-1]).astype(np.float32))
        files[f"{stem}.alimdl"] = MODEL.dump(Model(alignment_gmm, system.transitions)) if alignment_gmm else None
        files[f"{stem}.channel"] = None if usual_channel is None else VECTOR.dump(usual_channel.astype(np.float32))
        for path in (*files, name):
            guard.check_output(path)
        for path, data in files.items():
            if data is None:
                guard.remove(path)  # left by an earlier model, and wrong for this one
            else:
                write_file(path, data)
    write_object(name, MODEL, Model(gmm, system.model.transitions))
