"""The splines of LSI, and their file."""

import os
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..io.matrices import encode_integer, encode_matrix, encode_vector, read_matrix, read_vector
from ..io.objects import Codec, write_object
from ..io.reader import Reader

VERSION = 1
OPENING = "<LsiSplines>"


@dataclass(frozen=True, eq=False)
class Splines:
    """In each channel, segment k says y - n = slope (x + h - n) + intercept, in nats of log power."""

    knots: Array  # between the segments; the outer two have no end
    values: Array  # channels x segments x (slope, intercept, the residual variance of each stream)

    @property
    def num_channels(self) -> int:
        return len(self.values)

    @property
    def num_streams(self) -> int:
        return int(self.values.shape[2]) - 2

    def __call__(self, snr: Array) -> Array:
        """y - n at each SNR, for points x channels."""
        lines = self.values[np.arange(self.num_channels), np.searchsorted(self.knots, snr)]
        return lines[..., 0] * snr + lines[..., 1]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the file that --splines reads."""
        write_object(os.fspath(path), SPLINES, self)


def _read_splines(reader: Reader) -> Splines:
    if (token := reader.token()) != OPENING:
        reader.unexpected(token, "splines from train-lsi")
    reader.expect_version(VERSION)
    reader.expect("<Knots>")
    knots = read_vector(reader)
    reader.expect("<Channels>")
    channels = [read_matrix(reader) for _ in range(reader.count())]
    reader.expect("</LsiSplines>")
    shapes = {channel.shape for channel in channels}
    sound = len(shapes) == 1 and channels[0].shape[1] > 2 and len(channels[0]) == len(knots) + 1
    sound = sound and all((np.abs(values) < 1e6).all() for values in (knots, *channels))
    if not (sound and (np.diff(knots) > 0).all() and all((channel[:, 2:] > 0).all() for channel in channels)):
        reader.fail("the splines are damaged: their sizes, knots or variances are impossible; train them again")
    return Splines(knots, np.array(channels))


def _encode_splines(splines: Splines, binary: bool) -> bytes:
    return b"".join(
        [
            b"%s <Version> " % OPENING.encode() + encode_integer(VERSION, binary),
            b"<Knots> " + encode_vector(splines.knots.astype(np.float32), binary),
            b"<Channels> " + encode_integer(splines.num_channels, binary),
            *(encode_matrix(channel.astype(np.float32), binary) for channel in splines.values),
            b"</LsiSplines> " + (b"" if binary else b"\n"),
        ]
    )


SPLINES: Codec[Splines] = Codec(_read_splines, _encode_splines)
