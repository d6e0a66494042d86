"""Options and set-up that several commands have in common."""

from dataclasses import dataclass

from ..arrays import Array
from ..io.objects import COMPRESSED_MATRIX, MATRIX, Codec
from ..models.system import System
from ..pipelines.data.sources import Source
from ..pipelines.front_end._enhancer import front_end_for
from ..pipelines.front_end.front_end import FrontEnd
from ..pipelines.front_end.options import FRONT_END, NoiseTableOptions
from ..settings import Settings, option
from .command import Call


@dataclass(frozen=True)
class CompressOptions(Settings):
    compress: bool = option(False, "write compressed matrices, as make_mfcc.sh does")

    @property
    def codec(self) -> Codec[Array]:
        return COMPRESSED_MATRIX if self.compress else MATRIX


@dataclass(frozen=True)
class BinaryOptions(Settings):
    binary: bool = option(True, "write the binary form, not text")


def load_front_end(call: Call, gmm: str | System, features: Source) -> FrontEnd:
    """With a System, the features have been opened."""
    system, source = call.open(gmm, str(features)) if isinstance(gmm, str) else (gmm, features)
    return front_end_for(system, source, call._config((*FRONT_END, NoiseTableOptions)))
