"""Picks the command, runs it, and turns its ending into Kaldi's log lines and exit status."""

import contextlib
import difflib
import importlib.util
import os
import shlex
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import NoReturn

from .. import __version__
from ..errors import KaldiVtsError, UsageError
from ..io import guard
from ..io.inputs import named_files
from ..log import log_as, logger, printable
from ..pipelines.jobs.batch import Batch, NothingDone
from ..pipelines.jobs.blas import one_blas_thread
from . import SUMMARIES
from ._help import command_help, overview
from .command import Call, Command, CommonOptions

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class _Stopped(BaseException):
    """A signal asked the program to end."""


def load_command(name: str) -> Command:
    module = f"{__package__}.{name.replace('-', '_')}"
    if not importlib.util.find_spec(module):
        module = f"{__package__}._{name.replace('-', '_')}"
    command: Command = importlib.import_module(module).COMMAND
    return command


@contextlib.contextmanager
def _signals_raise() -> Iterator[None]:
    """So that a stopped job removes its partial files."""

    def stop(number: int, _: object) -> NoReturn:
        raise _Stopped(number)

    wanted = _STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
    before = {n: signal.signal(n, stop) for n in wanted if signal.getsignal(n) not in (signal.SIG_IGN, None)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _run_command(name: str, words: Sequence[str]) -> int:
    command = load_command(name)
    arguments, texts = command.parse(words)
    common = CommonOptions.parse(texts)
    if common.help or common.help_all:
        print(command_help(name, command, everything=common.help_all))
        return 0
    log_as(f"kaldi-vts {name}", common.verbose)
    if common.print_args:
        print(printable(shlex.join(["kaldi-vts", name, *words])), file=sys.stderr)
    if not command.accepts(arguments):
        print(command_help(name, command, everything=False), file=sys.stderr)
        raise UsageError(f"{len(arguments)} argument(s) do not fit: {command.synopsis(name)}")
    call = Call(texts, Batch(common.num_threads), command.inputs(arguments))
    status = 0
    try:
        with _signals_raise(), one_blas_thread(), guard.guarded() as files:
            named = [*call.arguments.values(), texts.get("config")]
            guard.note_inputs(path for word in named for path in named_files(word or ""))
            command.run(call, *arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has what it wanted. Python must not try to flush the pipe again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not files.unfinished:
            return 0
        raise KaldiVtsError(
            f"a pipe was closed early, so '{files.unfinished[0]}' was not written; let its reader take all the output"
        ) from None
    except NothingDone as error:
        logger.error(f"{error}, so nothing was written; check the input and the warnings above")
        status = 1
    finally:
        call.batch.abandon()
    if command.counts_utterances:
        logger.info(call.batch.summary())
    return status


def run(words: Sequence[str]) -> int:
    """Runs `kaldi-vts` with these arguments, and returns its exit status."""
    name = words[0].replace("_", "-") if words else ""
    if name == "--version":
        print(f"kaldi-vts {__version__}")
        return 0
    if name == "help" and words[1:] and words[1] in SUMMARIES:
        return run([words[1], "--help"])
    if name in ("", "-h", "--help", "--help-all", "help"):
        print(overview(), file=sys.stdout if name else sys.stderr)
        return 0 if name else 1
    log_as(f"kaldi-vts {name}" if name in SUMMARIES else "kaldi-vts")
    try:
        if name not in SUMMARIES:
            close = difflib.get_close_matches(name, SUMMARIES, 1)
            raise UsageError(f"unknown command '{name}'; " + (f"did you mean {close[0]}?" if close else "see --help"))
        return _run_command(name, words[1:])
    except BrokenPipeError:
        return 0
    except _Stopped as stop:
        logger.error(f"stopped by {signal.Signals(stop.args[0]).name}; unfinished output was removed")
        return 128 + int(stop.args[0])
    except KaldiVtsError as error:
        logger.error(str(error))
        return 1 if isinstance(error, UsageError) else 255
    except OSError as error:
        logger.error(f"{error}; check the path, its permissions and the free space")
    except MemoryError:
        logger.error("out of memory; give the job more, use fewer --num-threads, or cut long recordings into segments")
    return 255
