"""Kaldi's extended file names: a path, `-`, `command |`, `| command` or `path:offset`."""

from __future__ import annotations

import contextlib
import io
import os
import re
import signal
import stat
import subprocess
import sys
import zlib
from collections.abc import Iterable, Iterator
from typing import IO, NoReturn, cast

from ..errors import FormatError, KaldiVtsError, UsageError
from ..log import printable
from . import _children, guard

_OFFSET = re.compile(r"(.+):(\d{1,18})")
_BUFFER = 1 << 18
_READ_BUFFER = 1 << 16  # holds several utterances, yet costs little when an scp jumps about


class PipeError(FormatError):
    """A command in a pipe failed."""


def split_offset(name: str) -> tuple[str, int | None]:
    match = _OFFSET.fullmatch(name)
    return (match[1], int(match[2])) if match else (name, None)


def is_stream(name: str) -> bool:
    """Whether an output name is something other than a file that can have neighbours."""
    return name.strip() in ("", "-") or name.strip().startswith(("|", "/dev/std", "/dev/fd/", "/dev/null"))


def describe(name: str) -> str:
    return "standard input" if name in ("", "-") else f"'{name}'"


def ending(code: int) -> str:
    """How a process failed. Kaldi's queue scripts look for "with status N" in logs, so the wording avoids it."""
    number = -code if code < 0 else code - 128  # a shell adds 128 to the signal that killed its child
    if number in set(signal.Signals):
        cause = ", perhaps for lack of memory" if number == signal.SIGKILL else ""
        return f"was killed by {signal.Signals(number).name}{cause}"
    cause = {126: ": not executable", 127: ": command not found, so check the PATH"}.get(code, "")
    return f"failed (exit code {code}{cause})"


def _failure(command: str, code: int) -> PipeError:
    return PipeError(f"the command '{command}' {ending(code)}; see its messages above, or run it alone")


def _spawn(command: str, *, stdin: int | None = None, stdout: int | None = None) -> subprocess.Popen[bytes]:
    if "\0" in command:
        raise FormatError(f"'{command[:80]}' is binary data, not a command; is an archive being read as scp:?")
    if stdin is None:
        guard.note_inputs(guard.files_in(command))
    else:
        for target in guard.files_in(" ".join(re.findall(r">+\s*('[^']*'|\"[^\"]*\"|\S+)", command))):
            guard.check_output(target)
    return subprocess.Popen(command, shell=True, stdin=stdin, stdout=stdout, bufsize=_BUFFER)


def _is_interruption(error: BaseException | None) -> bool:
    """Whether a signal raised it."""
    return error is not None and not isinstance(error, (Exception, GeneratorExit))


def _stop(child: subprocess.Popen[bytes]) -> None:
    """Waits for a child whose pipe has been closed early, and ends it if it does not notice."""
    try:
        child.wait(timeout=2)
    except subprocess.TimeoutExpired:
        _children.end(child)


def open_file(path: str) -> io.BufferedReader:
    try:
        guard.note_inputs([path])
        return io.BufferedReader(io.FileIO(path), _READ_BUFFER)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or "not a file name"
        raise FormatError(f"cannot read '{path[:300]}': {reason}; check the path (relative to {os.getcwd()})") from None


@contextlib.contextmanager
def _read_pipe(command: str) -> Iterator[io.BufferedReader]:
    child = _spawn(command, stdout=subprocess.PIPE)
    stream = cast(io.BufferedReader, child.stdout)
    try:
        yield stream
        # The verdict of the command counts even when its last bytes were not needed.
        while stream.read(_BUFFER):
            pass
        child.wait()
    except BaseException as error:
        stream.close()
        if _is_interruption(error):
            _children.end(child)
        _stop(child)
        ours = (0, -signal.SIGPIPE, 128 + signal.SIGPIPE, -signal.SIGTERM, 128 + signal.SIGTERM, -signal.SIGKILL)
        if isinstance(error, FormatError) and child.returncode not in ours:
            raise PipeError(f"{_failure(command, child.returncode)} ({error})") from None
        raise
    stream.close()
    if child.wait():
        raise _failure(command, child.returncode)


@contextlib.contextmanager
def open_input(name: str) -> Iterator[io.BufferedReader]:
    """Opens a Kaldi rxfilename. A gzip file is unpacked, and a failed command raises on leaving."""
    name = name.strip()
    if name in ("", "-"):
        yield cast(io.BufferedReader, sys.stdin.buffer)
    elif name.endswith("|"):
        with _read_pipe(name[:-1].strip()) as stream:
            yield stream
    else:
        path, offset = split_offset(name)
        with open_file(path) as stream:
            if offset is not None:
                seek(stream, path, offset)
            if offset is not None or stream.peek(2)[:2] != b"\x1f\x8b":
                yield stream
                return
            import gzip

            try:
                yield cast(io.BufferedReader, gzip.GzipFile(fileobj=stream))
            except (EOFError, gzip.BadGzipFile, zlib.error) as error:
                raise FormatError(f"'{path}' is a damaged gzip file ({error}); make it again") from None


def seek(stream: io.BufferedReader, path: str, offset: int) -> None:
    try:
        stream.seek(offset)
    except OSError:
        raise FormatError(f"'{path}' has no offset {offset}; an scp can point only into a plain file") from None
    if not stream.peek(1):
        raise FormatError(f"offset {offset} is past the end of '{path}'; the file is cut short or newer than its scp")


class Output:
    """A Kaldi wxfilename. A file is written beside its target and takes its name only on `commit`."""

    def __init__(self, name: str) -> None:
        self.name = name = name.strip()
        self._child: subprocess.Popen[bytes] | None = None
        self._partial: str | None = None
        self._stream: IO[bytes]
        if name in ("", "-"):
            self._stream = sys.stdout.buffer
        elif name.startswith("|"):
            self._child = _spawn(name[1:].strip(), stdin=subprocess.PIPE)
            self._stream = cast(IO[bytes], self._child.stdin)
        elif name.endswith("|"):
            raise UsageError(f"'{name}' is an input pipe; an output pipe is written '| command'")
        else:
            with self._explained():
                self._stream = self._open_path(name)

    def _open_path(self, path: str) -> IO[bytes]:
        old = os.stat(path) if os.path.exists(path) else None
        if path.startswith(("/dev/std", "/dev/fd/")) or (old and not stat.S_ISREG(old.st_mode)):
            return open(path, "ab")
        # Recipes link archives into storage directories, so the link's target is what gets replaced.
        self._target = os.path.realpath(path)
        guard.check_output(path)
        folder, base = os.path.split(self._target)
        # One name for each target, so that two runs meet on it, and a killed run's is used again.
        partial = os.path.join(folder, f".{base[:50]}.{zlib.crc32(os.fsencode(base)):08x}.partial")
        self._lock, self._partial = guard.open_locked(partial, path), partial
        self._mode = stat.S_IMODE(old.st_mode) if old else None
        os.ftruncate(self._lock, 0)
        return open(os.dup(self._lock), "wb", buffering=_BUFFER)

    @property
    def is_file(self) -> bool:
        return self._partial is not None

    def _explain(self, error: OSError) -> NoReturn:
        if not isinstance(error, BrokenPipeError):
            raise KaldiVtsError(
                f"cannot write '{self.name}': {error.strerror}; check that its folder exists, is writable and has room"
            ) from None
        if self._child and self._child.wait():
            raise _failure(self.name[1:].strip(), self._child.returncode) from None
        raise error

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._explain(error)

    def write(self, *parts: bytes | memoryview) -> None:
        try:
            self._stream.writelines(parts)
        except OSError as error:
            self._explain(error)

    def flush(self) -> None:
        with self._explained():
            self._stream.flush()

    def finish(self) -> None:
        """Does all that can fail, short of giving a file its name."""
        with self._explained():
            if self.name in ("", "-"):
                self._stream.flush()
            else:
                self._stream.close()
        if self._child and self._child.wait():
            raise _failure(self.name[1:].strip(), self._child.returncode)
        if self._partial:
            guard.check_output(self.name)

    def _release(self) -> None:
        os.close(self._lock)
        self._partial = None

    def commit(self) -> None:
        self.finish()
        if self._partial:
            with self._explained():
                if self._mode is not None:
                    os.chmod(self._partial, self._mode)
                os.replace(self._partial, self._target)
            guard.note_own(self._target)
            self._release()

    def discard(self) -> None:
        """Removes what has not been committed. Safe to call at any time."""
        if self._child and _is_interruption(sys.exc_info()[1]):
            _children.end(self._child)
        with contextlib.suppress(OSError, KaldiVtsError):
            self.finish()
        if self._partial:
            with contextlib.suppress(FileNotFoundError):
                os.unlink(self._partial)
            guard.note_unfinished(self.name)
            self._release()

    def __enter__(self) -> Output:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None:
                self.commit()
        finally:
            self.discard()


def write_file(name: str, data: bytes) -> None:
    with Output(name) as output:
        output.write(data)


def read_file(path: str) -> bytes:
    with open_file(path) as file:
        return file.read()


def write_lines(lines: Iterable[str]) -> None:
    """Prints lines for people, with any control characters of users' text made visible."""
    write_file("-", "".join(f"{printable(line)}\n" for line in lines).encode("utf-8", "surrogateescape"))
