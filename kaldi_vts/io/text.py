"""Text files as people save them: any line ending, a byte-order mark, UTF-16, tabs and blank lines."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

from ..errors import FormatError, UsageError
from ..log import logger
from ..settings import Settings, flag, split_option
from .reader import Reader, open_reader
from .streams import read_file

S = TypeVar("S", bound=Settings)

# Only ASCII space separates, as in Kaldi: any other character may be part of a key or a word.
_BLANKS = " \t\v\f"
_SEPARATOR = re.compile(f"[{_BLANKS}]+")
_PLAIN_SYMBOL = re.compile(r"^([^\s\0\ufeff\udc80-\udcff]{1,999})[ \t]([0-9]{1,10})$", re.MULTILINE)
_MAX_AT_ONCE = 64 << 20  # bytes


def to_text(data: bytes) -> str:
    """Bytes that are not UTF-8 survive, and `to_bytes` gives them back."""
    return data.decode("utf-8", "surrogateescape")


def to_bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def fields(line: str, maxsplit: int = 0) -> list[str]:
    line = line.strip(_BLANKS)
    return _SEPARATOR.split(line, maxsplit=maxsplit) if line else []


def _doubt(line: bytes) -> str | None:
    if line.decode(errors="replace") != to_text(line):
        return "is not UTF-8; its bytes are kept, and match only the same bytes elsewhere"
    if space := re.search(r"[^\S\x00-\x7f]", to_text(line)):
        return f"has the space U+{ord(space[0]):04X}, which, as in Kaldi, does not separate words; use plain spaces"
    return None


def lines_of(reader: Reader) -> Iterator[tuple[str, str]]:
    """Yields each line that is not blank, after its place for use in messages."""
    number, warned = 0, False
    while reader.peek(1):
        for raw in reader.line().splitlines() or [b""]:
            number += 1
            place = f"{reader.where}, line {number}"
            if b"\0" in raw:
                raise FormatError(f"{place}: binary data where text should be; check the file's type (ark: or scp:?)")
            if not warned and not raw.isascii() and (doubt := _doubt(raw)):
                logger.warning(f"{place} {doubt}")
                warned = True
            # Files joined with cat carry their byte-order marks into the middle.
            if line := to_text(raw).lstrip("\ufeff").strip(_BLANKS):
                yield place, line


def read_lines(name: str) -> Iterator[tuple[str, str]]:
    with open_reader(name) as reader:
        yield from lines_of(reader)


def is_comment(line: str) -> bool:
    """In a table, `#` starts a comment only as a word of its own, since a key such as `#0` is valid."""
    return not fields(line, 1)[0].strip("#")


def read_options(name: str) -> dict[str, str | None]:
    """A Kaldi config file, or a one-line file such as cmvn_opts: `--name=value` or `--name value`."""
    options: dict[str, str | None] = {}
    for place, line in read_lines(name):
        line = line.partition("#")[0].strip()
        if not line:
            continue
        if not line.startswith("--"):
            raise UsageError(f"{place}: '{line[:80]}' is not an option; write --name=value")
        for part in re.split(r"\s+(?=--\w)", line):
            key, value = split_option(part if "=" in part else "=".join(part.split(None, 1)))
            quoted = value and len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
            options[key] = value[1:-1] if value and quoted else value
    return options


@contextlib.contextmanager
def options_from(name: str) -> Iterator[None]:
    """Adds a file's name to the complaints about its options."""
    try:
        yield
    except UsageError as error:
        raise UsageError(f"'{name}': {error}") from None


def read_settings(name: str, kind: type[S], ignored: tuple[str, ...] = (), **defaults: str) -> S:
    """A file that --config names is read too. It is sought from here, and then from each folder above `name`."""
    options = read_options(name)
    if other := options.pop("config", None):
        places = (folder / other for folder in (Path(), *Path(name).absolute().parents))
        with options_from(name):
            found = next(filter(os.path.isfile, places), None)
            if not found:
                raise UsageError(f"there is no file '{other}' for its --config; run from the recipe's folder")
        options = read_options(str(found)) | options
    ignored = (*ignored, "verbose", "print_args")
    with options_from(name):
        for key in options.keys() - kind.names() - set(ignored):
            raise UsageError(f"unknown option {flag(key)}; known are {', '.join(map(flag, sorted(kind.names())))}")
        return kind.parse({**defaults, **options})


def read_symbols(name: str) -> dict[int, str]:
    """A symbol table such as words.txt, by number. One as Kaldi writes it is read at once, since it may be long."""
    if os.path.isfile(name) and os.path.getsize(name) <= _MAX_AT_ONCE:
        text = to_text(read_file(name))
        if text.endswith("\n") and len(pairs := _PLAIN_SYMBOL.findall(text)) == text.count("\n"):
            return {int(number): symbol for symbol, number in pairs}
    symbols = {}
    for place, line in read_lines(name):
        parts = fields(line)
        if len(parts) == 2 and re.fullmatch(r"[0-9]{1,10}", parts[1]):
            symbols[int(parts[1])] = parts[0]
        elif not is_comment(line):
            raise FormatError(f"{place}: expected a symbol and its number, but found '{line[:80]}'")
    return symbols
