"""Writes a model with the files that decoding needs beside it, and leaves other models' files alone."""

import os
from collections.abc import Iterable

import numpy as np

from ..arrays import Array
from ..errors import KaldiVtsError, UsageError
from ..io import guard
from ..io.objects import MATRIX, VECTOR, write_object
from ..io.streams import is_stream, read_file, write_file
from ..io.writer import write_table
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
    _prepare(system, name, also, _copied(system).get("tree"))


def _prepare(system: System, name: str, also: Iterable[str], own_tree: bytes | None) -> None:
    if os.path.isdir(name):
        raise UsageError(f"'{name}' is a folder; name the model in it, such as {os.path.join(name, 'final.mdl')}")
    guard.check_output(name)
    if not (folder := _destination(system, name)):
        return
    other, shares = os.path.join(folder, "final.mdl"), _shares_folder(folder, name)
    with guard.guarded():  # looking at what will be replaced does not make it an input
        if shares and load_system(other).pipeline.files() != system.pipeline.files():
            raise KaldiVtsError(f"'{other}' takes other features than '{system.name}'; write to a folder of its own")
        tree = os.path.join(folder, "tree")
        theirs = [tree] if os.path.isfile(other) and os.path.isfile(tree) and read_file(tree) != own_tree else []
    theirs += [path for path in (os.path.join(folder, file) for file in also) if shares and os.path.exists(path)]
    if theirs:
        raise KaldiVtsError(f"'{theirs[0]}' belongs to another model, '{other}'; write to a folder of its own")
    os.makedirs(folder, exist_ok=True)


class TrainedModel:
    """An acoustic model or a single GMM, as a trainer returns it. It serves wherever the name of a model does.

    `gmm` has its Gaussians. After `train_seat`, `transforms` and `env_transforms` have the CMLLR matrix, of
    dim x (dim + 1), of each training speaker and environment.
    """

    def __init__(
        self,
        system: System,
        gmm: Gmm,
        occupancy: Array,
        alignment_gmm: Gmm | None = None,
        usual_channel: Array | None = None,
    ) -> None:
        """`system` is what was trained, and `occupancy` has the frames of each Gaussian of `gmm`."""
        self.gmm = gmm
        self.transforms: dict[str, Array] = {}
        self.env_transforms: dict[str, Array] = {}
        self._mfcc_config = ""  # of its training. A saved model does not record it, as none of Kaldi's does
        self._system = system
        self._home = None if system.directory is None else os.path.realpath(system.directory)
        self._copied = _copied(system)
        self._by_ending = {  # the files that share the model's name. None is one that this model does not have
            ".occs": VECTOR.dump(np.add.reduceat(occupancy.ravel(), gmm.offsets[:-1]).astype(np.float32)),
            ".alimdl": MODEL.dump(Model(alignment_gmm, system.transitions)) if alignment_gmm else None,
            ".channel": None if usual_channel is None else VECTOR.dump(usual_channel.astype(np.float32)),
        }

    def save(self, path: str | os.PathLike[str]) -> str:
        """Writes Kaldi's files, as the trainer's command does, and returns the name of the model among them.

        For an acoustic model, `path` is a folder or a name that ends in .mdl. A single GMM is the one file `path`.
        """
        name = os.fspath(path)
        if os.path.isdir(name) or (_destination(self._system, name) and not name.endswith(".mdl")):
            name = os.path.join(name, "final.mdl")
        tables = {"trans.1": self.transforms, "env.trans": self.env_transforms}
        tables = {file: table for file, table in tables.items() if table}
        _prepare(self._system, name, tables, self._copied.get("tree"))
        if folder := _destination(self._system, name):
            for file, table in tables.items():
                write_table(f"ark:{os.path.join(folder, file)}", MATRIX, table.items())
        self._write(name)
        return name

    def _write(self, name: str) -> None:
        """The files that decoding needs, and last the model."""
        if folder := _destination(self._system, name):
            os.makedirs(folder, exist_ok=True)
            # A folder that has its own model already has these.
            kept = os.path.realpath(folder) == self._home or _shares_folder(folder, name)
            shared = {} if kept else {**self._system.pipeline.files(), **self._copied}
            files = {os.path.join(folder, file): data for file, data in shared.items()}
            files |= {os.path.splitext(name)[0] + ending: data for ending, data in self._by_ending.items()}
            for path in (*files, name):
                guard.check_output(path)
            for path, data in files.items():
                if data is None:
                    guard.remove(path)  # left by an earlier model, and wrong for this one
                else:
                    write_file(path, data)
        write_object(name, MODEL, Model(self.gmm, self._system.model.transitions))
