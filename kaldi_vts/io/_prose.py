"""Text that people type in their own language: transcripts, dictionaries and TextGrids."""

import re

from ..errors import FormatError
from ..log import logger
from .reader import Reader
from .streams import open_file

_MAX_BYTES = 256 << 20
_BLOCK = 1 << 20


def read_prose(path: str) -> str:
    """The whole of a file in UTF-8 or UTF-16, with plain line ends. Any other is taken for Windows-1252."""
    with open_file(path) as file:
        reader = Reader(file, f"'{path}'")
        reader.undo_text_encoding()
        data = bytearray()
        while block := reader.peek(_BLOCK):
            if b"\0" in block:
                raise FormatError(f"'{path}' is not a text file; save it as plain text, in UTF-8")
            data += reader.read(len(block))
            if len(data) > _MAX_BYTES:
                raise FormatError(f"'{path}' is over the limit of {_MAX_BYTES >> 20} MiB for text; check the file")
    try:
        text = data.decode()
    except UnicodeDecodeError:
        logger.warning(f"'{path}' is not UTF-8, so it is read as Windows-1252; if that garbles it, save it as UTF-8")
        text = data.decode("cp1252", "replace")
    # Files joined with cat carry their byte-order marks into the middle, and DOS ends a file with Ctrl-Z.
    return re.sub("\r\n?", "\n", text).replace("\ufeff", "").rstrip("\x1a")
