"""What every writer passes: its target is not an input of this run, and is not in use by another."""

import contextlib
import errno
import fcntl
import glob
import os
import re
import shlex
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from ..errors import KaldiVtsError

LOCK = ".lock"


@dataclass
class Run:
    """Files are known by their real paths."""

    inputs: dict[str, str] = field(default_factory=dict)  # with the name that each was given by
    names: set[str] = field(default_factory=set)
    own: set[str] = field(default_factory=set)  # files, and folders, that may be both read and written
    unfinished: list[str] = field(default_factory=list)


_run: Run | None = None


@contextlib.contextmanager
def guarded() -> Iterator[Run]:
    """Inside it, no file that is read can be replaced."""
    global _run
    outer, _run = _run, Run()
    try:
        yield _run
    finally:
        _run = outer


def note_inputs(paths: Iterable[str]) -> None:
    if not _run:
        return
    for path in paths:
        if path not in _run.names:
            _run.names.add(path)
            real = os.path.realpath(path)
            if not {real, os.path.dirname(real)} & _run.own:
                _run.inputs.setdefault(real, path)


def note_own(path: str) -> None:
    """For a file that this run wrote, or a folder of its checkpoints."""
    if _run:
        _run.own.add(os.path.realpath(path))


def note_unfinished(path: str) -> None:
    if _run:
        _run.unfinished.append(path)


def allow_rewriting(path: str) -> None:
    """For a copy onto itself that loses nothing."""
    note_own(path)
    if _run:
        _run.inputs.pop(os.path.realpath(path), None)


def files_in(command: str) -> Iterator[str]:
    """The files that the words of a shell command name."""
    try:
        words = shlex.split(command)
    except ValueError:
        words = command.split()
    for word in words:
        for name in dict.fromkeys([word, *re.split(r"[=:|;<> ]", word)]):
            yield from filter(os.path.isfile, dict.fromkeys([name, *sorted(glob.glob(name))]) if name else ())


def check_output(path: str, shown: str = "") -> None:
    """A folder is refused if any input is under it."""
    real = os.path.realpath(path)
    inputs = _run.inputs if _run else {}
    under = (name for place, name in list(inputs.items()) if place.startswith(real + os.sep))
    if name := next(under, None) if os.path.isdir(real) else inputs.get(real):
        alias = "" if name == path else f" ('{name}')"
        raise KaldiVtsError(
            f"'{shown or path}' would replace an input{alias}, which would be lost; write to another name"
        )


def remove(path: str) -> None:
    """Removes an earlier output, if it is there."""
    check_output(path)
    with contextlib.suppress(FileNotFoundError):
        os.unlink(path)


def open_locked(path: str, subject: str, shared: bool = False) -> int:
    """Opens or makes `path`. The lock lasts while the descriptor is open here or in a child, so a crash frees it."""
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        try:
            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):  # any other means a file system without locks
                os.close(descriptor)
                raise KaldiVtsError(
                    f"'{subject}' is in use by another run or output; wait for it, or write somewhere else"
                ) from None
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), os.stat(path)):
                return descriptor
        os.close(descriptor)  # its last holder removed it meanwhile


@contextlib.contextmanager
def locked(folder: str, shared: bool = False) -> Iterator[int]:
    """Makes `folder`, and keeps other runs out of it. The stages lock the same file."""
    os.makedirs(folder, exist_ok=True)
    descriptor = open_locked(os.path.join(folder, LOCK), folder, shared)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
