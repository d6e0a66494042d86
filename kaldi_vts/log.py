"""The package's logger, and Kaldi's way of printing it."""

import logging
import re
import sys

logger = logging.getLogger("kaldi_vts")

_LEVELS = {logging.DEBUG: "VLOG[1]", logging.INFO: "LOG"}
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Escapes control characters, so that a key or a path cannot forge a log line or drive a terminal."""
    return _CONTROL.sub(lambda match: repr(match.group())[1:-1], text)


class _KaldiHandler(logging.Handler):
    def __init__(self, program: str) -> None:
        super().__init__()
        self.program = program

    def emit(self, record: logging.LogRecord) -> None:
        level = _LEVELS.get(record.levelno, record.levelname)
        sys.stderr.write(f"{level} ({self.program}) {printable(record.getMessage())}\n")


def log_as(program: str, verbose: int = 0) -> None:
    """Sends the log to standard error as `LOG (program) message`."""
    logger.handlers = [_KaldiHandler(program)]
    logger.setLevel(logging.DEBUG if verbose > 0 else logging.INFO if verbose == 0 else logging.WARNING)
