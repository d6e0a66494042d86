"""Checksums, by which a training knows its data and settings."""

import zlib

import numpy as np


def checksum(*parts: object, start: int = 0) -> int:
    for part in parts:
        start = zlib.crc32(part.tobytes() if isinstance(part, np.ndarray) else ascii(part).encode(), start)
    return start
