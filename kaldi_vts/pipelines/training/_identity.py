"""How settings are spelt in the identity of a checkpoint. Stored checkpoints depend on every letter of it."""

import dataclasses
from typing import Any

import numpy as np

from ...methods.adaptation.cmllr import TransformOptions
from ...methods.noise.estimation import NoiseOptions
from ..data._checksum import checksum
from ..front_end.options import DistortionOptions

# A label, which stays if the class is renamed, and the options that are always spelt. Any other option counts only when
# it is not at its default, so adding one leaves earlier checkpoints as they were.
_SPELLINGS: dict[type, tuple[str, str]] = {
    DistortionOptions: ("DistortionOptions", "mfcc_config fbank_config alpha delta_window unscented splines"),
    NoiseOptions: ("NoiseOptions", "iters update init edge_frames channel_prior noise_prior frame_step est_gauss"),
    TransformOptions: ("TransformOptions", "transform_type num_blocks min_count"),
}


def _spelt(settings: Any) -> bytes:
    label, always = _SPELLINGS[type(settings)]
    changed = {field.name for field in dataclasses.fields(settings) if getattr(settings, field.name) != field.default}
    names = always.split() + sorted(changed.difference(always.split()))
    values = ", ".join(f"{name}={getattr(settings, name)!a}" for name in names)
    return f"{label}({values})".encode()


def identity_of(*parts: object) -> int:
    """A checksum of settings, arrays and plain values."""
    return checksum(*(np.frombuffer(_spelt(part), np.uint8) if type(part) in _SPELLINGS else part for part in parts))
