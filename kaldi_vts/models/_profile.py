"""A speaker's profile, and its file."""

from __future__ import annotations

import os
import urllib.parse
import zlib
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Floats, Ints
from ..errors import KaldiVtsError
from ..io.matrices import encode_integer, encode_integer_list, encode_matrix, read_integer_list, read_matrix
from ..io.objects import Codec, read_object, write_object
from ..io.reader import Reader
from .system import System

VERSION = 1

# These three belong to the format, and cannot change.
_SAMPLED_MEANS = 16  # by which a model is known
_TOLERANCE = 1e-3  # on those means, so that a copy of the model in text is the same model
_MAX_NAME = 300  # characters at the end of the model's path that are kept


@dataclass(frozen=True, eq=False)
class ModelIdentity:
    """What tells one trained model from another, wherever it is kept. `name` is only for messages."""

    name: str
    num_gaussians: int
    means: Floats  # of a few Gaussians, evenly spaced from the first to the last

    @classmethod
    def of(cls, system: System) -> ModelIdentity:
        count = system.gmm.num_gaussians
        rows = np.arange(_SAMPLED_MEANS) * (count - 1) // (_SAMPLED_MEANS - 1)
        return cls(system.name[-_MAX_NAME:], count, system.gmm.means[rows].astype(np.float32))

    def matches(self, other: ModelIdentity) -> bool:
        same_size = (self.num_gaussians, self.means.shape) == (other.num_gaussians, other.means.shape)
        return same_size and np.allclose(self.means, other.means, _TOLERANCE, _TOLERANCE)


@dataclass(frozen=True, eq=False, repr=False)
class SpeakerProfile:
    """What a recogniser has learnt of one voice, with the noise taken off, so that it holds in any other noise.

    `Recogniser.enrol` and `kaldi-vts enrol` make one. It holds sums over the speech, and neither audio nor words. It
    serves only the model that it was made for.

        recogniser.enrol({"a": "a.wav", "b": "b.wav"}).save("anna.profile")
        recogniser.recognise("c.wav", profile=SpeakerProfile.load("anna.profile"))
    """

    # All but `_model` are sums over frames. "Clean cepstra" are estimates, on the scale of the model's training data.
    _model: ModelIdentity
    _channel: Floats  # 1 x (cepstra + 1): what was taken off the cepstra to reach that scale, and then the frames
    _scatter: Floats  # of a window of clean cepstra and a 1; square
    _fmllr_linear: Floats  # dim x (dim + 1), as in `CmllrStatistics`, on the model's features of the clean cepstra
    _fmllr_quadratic: Floats  # dim x the lower triangle of each row's matrix
    _gaussians: Ints  # those that have frames, in order
    _residuals: Floats  # for each of those, its frames less its noisy mean, after fMLLR, and then its occupancy

    @property
    def model(self) -> str:
        """The path that its model had when it was made."""
        return self._model.name

    @property
    def num_frames(self) -> int:
        """That it was made from."""
        return round(float(self._channel[0, -1]))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> SpeakerProfile:
        """Reads a file that `save` wrote, or a place in an archive as a line of an scp file gives it."""
        return read_object(os.fspath(path), PROFILE)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the file that `load` and --profiles read."""
        write_object(os.fspath(path), PROFILE, self)

    def __repr__(self) -> str:
        return f"<SpeakerProfile of {self.num_frames} frames, for {self.model!r}>"


def summed(first: SpeakerProfile, second: SpeakerProfile) -> SpeakerProfile:
    """The profile of all their speech. They are for the same model, and have the same window."""
    gaussians, places = np.unique(np.concatenate([first._gaussians, second._gaussians]), return_inverse=True)
    residuals = np.zeros((len(gaussians), first._residuals.shape[1]), np.float32)
    np.add.at(residuals, places, np.concatenate([first._residuals, second._residuals]))
    return SpeakerProfile(
        second._model,
        first._channel + second._channel,
        first._scatter + second._scatter,
        first._fmllr_linear + second._fmllr_linear,
        first._fmllr_quadratic + second._fmllr_quadratic,
        gaussians,
        residuals,
    )


def check_model(profile: SpeakerProfile, system: System, num_cepstra: int, where: str) -> None:
    """Refuses a profile that was made for another model. `where` names it in the message."""
    if profile._model.matches(ModelIdentity.of(system)) and profile._channel.shape[1] == num_cepstra + 1:
        return
    other = "which has changed since" if profile.model == system.name else f"and '{system.name}' is another model"
    raise KaldiVtsError(f"{where} was made for '{profile.model}', {other}; enrol the speaker again with this model")


_MATRICES = "<ModelMeans>", "<Channel>", "<Scatter>", "<FmllrLinear>", "<FmllrQuadratic>", "<Residuals>"


def _matrices(profile: SpeakerProfile) -> list[Array]:
    """In the order of the file."""
    sums = profile._channel, profile._scatter, profile._fmllr_linear, profile._fmllr_quadratic, profile._residuals
    return [matrix.astype("<f4") for matrix in (profile._model.means, *sums)]


def _checksum(profile: SpeakerProfile) -> int:
    """The CRC-32 of its numbers, without its highest bit. It is the same for the binary and the text form."""
    total = zlib.crc32(np.append(profile._model.num_gaussians, profile._gaussians).astype("<i4").tobytes())
    for matrix in _matrices(profile):
        total = zlib.crc32(matrix.tobytes(), total)
    return total & 0x7FFFFFFF


def _is_sound(profile: SpeakerProfile) -> bool:
    gaussians = profile._gaussians
    dim = profile._model.means.shape[1]
    cepstra = profile._channel.shape[1] - 1
    size = len(profile._scatter)
    shapes = [
        (_SAMPLED_MEANS, dim),
        (1, cepstra + 1),
        (size, size),
        (dim, dim + 1),
        (dim, (dim + 1) * (dim + 2) // 2),
        (len(gaussians), dim + 1),
    ]
    matrices = _matrices(profile)
    if cepstra < 1 or not len(gaussians) or [matrix.shape for matrix in matrices] != shapes:
        return False
    return bool(
        (size - 1) % (2 * cepstra) == cepstra  # a window has a middle frame
        and all(np.isfinite(matrix).all() for matrix in matrices)
        and (np.diff(gaussians.astype(int), prepend=-1, append=profile._model.num_gaussians) > 0).all()
        and min(profile._channel[0, -1], profile._scatter[-1, -1], profile._residuals[:, -1].min()) > 0
    )


def _read_profile(reader: Reader) -> SpeakerProfile:
    if (token := reader.token()) != "<SpeakerProfile>":
        reader.unexpected(token, "a speaker's profile from enrol")
    reader.expect_version(VERSION)
    reader.expect("<Model>")
    name = urllib.parse.unquote(reader.token(), errors="surrogateescape")
    reader.expect("<NumGaussians>")
    num_gaussians = reader.integer()
    reader.expect("<Gaussians>")
    gaussians = read_integer_list(reader)
    matrices = []
    for token in _MATRICES:
        reader.expect(token)
        matrices.append(read_matrix(reader))
    reader.expect("<Checksum>")
    checksum = reader.integer()
    reader.expect("</SpeakerProfile>")
    means, channel, scatter, linear, quadratic, residuals = matrices
    model = ModelIdentity(name, num_gaussians, means)
    profile = SpeakerProfile(model, channel, scatter, linear, quadratic, gaussians, residuals)
    if not (all(matrix.dtype == np.float32 for matrix in matrices) and _is_sound(profile)):
        reader.fail("the profile is damaged: its sizes or values are impossible; restore it, or enrol again")
    if checksum != _checksum(profile):
        reader.fail("the profile is damaged: its numbers do not match its checksum; restore it, or enrol again")
    return profile


def _encode_profile(profile: SpeakerProfile, binary: bool) -> bytes:
    name = urllib.parse.quote(profile.model, errors="surrogateescape")
    matrices = zip(_MATRICES, _matrices(profile), strict=True)
    return b"".join(
        [
            b"<SpeakerProfile> <Version> " + encode_integer(VERSION, binary),
            f"<Model> {name} ".encode(),
            b"<NumGaussians> " + encode_integer(profile._model.num_gaussians, binary),
            b"<Gaussians> " + encode_integer_list(profile._gaussians, binary),
            *(f"{token} ".encode() + encode_matrix(matrix, binary) for token, matrix in matrices),
            b"<Checksum> " + encode_integer(_checksum(profile), binary),
            b"</SpeakerProfile> " + (b"" if binary else b"\n"),
        ]
    )


PROFILE: Codec[SpeakerProfile] = Codec(_read_profile, _encode_profile)
