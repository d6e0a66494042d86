"""Options and set-up that several commands have in common."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

from ..arrays import Array
from ..decoder import Decoder, SearchOptions
from ..io.objects import COMPRESSED_MATRIX, MATRIX, Codec
from ..methods.enhancement import EnhanceOptions
from ..methods.estimation import NoiseOptions
from ..models.system import load_system
from ..pipelines.enrolled import EnrolledOptions
from ..pipelines.frontend import DistortionOptions, FrontEnd, NoiseTableOptions
from ..pipelines.recognition import MethodOptions, Recipe, Recogniser
from ..pipelines.speakers import SpeakerOptions, Speakers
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


@dataclass(frozen=True)
class GraphOptions(Settings):
    graph: str = option("", "graph directory, for the earlier passes of mvts, best and fMLLR")


FRONT_END = (DistortionOptions, NoiseOptions, SpeakerOptions)
RECOGNITION = (MethodOptions, *FRONT_END, NoiseTableOptions, EnhanceOptions, SearchOptions, EnrolledOptions)


def load_front_end(call: Call, gmm: str, features: str) -> FrontEnd:
    noise, speakers = call.get(NoiseTableOptions).noise, Speakers(call.get(SpeakerOptions).utt2spk)
    return FrontEnd(load_system(gmm), features, call.get(DistortionOptions), call.get(NoiseOptions), noise, speakers)


@contextlib.contextmanager
def open_recogniser(call: Call, model: str, features: str, graph: str, text: str = "") -> Iterator[Recogniser]:
    system = load_system(model)
    method, enrolled = call.get(MethodOptions), call.get(EnrolledOptions)
    if "method" not in call.texts and enrolled.any_given:
        method = dataclasses.replace(method, method="none")
    recipe = Recipe(
        method,
        call.get(DistortionOptions),
        call.get(NoiseOptions),
        call.get(NoiseTableOptions),
        call.get(EnhanceOptions),
        call.get(SpeakerOptions),
        enrolled,
    )
    with contextlib.ExitStack() as stack:
        search = call.get(SearchOptions)
        decoder = stack.enter_context(Decoder(graph, system, search, call.batch.threads, text)) if graph else None
        yield Recogniser(stack, system, features, recipe, decoder)
