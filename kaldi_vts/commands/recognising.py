"""Options and set-up of the commands that score an acoustic model."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

from ..decoder import Decoder, SearchOptions
from ..methods.enhancement import EnhanceOptions
from ..methods.estimation import NoiseOptions
from ..pipelines.enrolled import EnrolledOptions
from ..pipelines.frontend import DistortionOptions, NoiseTableOptions
from ..pipelines.recognition import MethodOptions, Recipe, Recogniser
from ..pipelines.speakers import SpeakerOptions
from ..settings import Settings, option
from .command import Call
from .shared import FRONT_END


@dataclass(frozen=True)
class GraphOptions(Settings):
    graph: str = option("", "graph directory, for the earlier passes of mvts, best and fMLLR")


RECOGNITION = (MethodOptions, *FRONT_END, NoiseTableOptions, EnhanceOptions, SearchOptions, EnrolledOptions)


@contextlib.contextmanager
def open_recogniser(
    call: Call, model: str, features: str, graph: str, text: str = "", oov: str = ""
) -> Iterator[Recogniser]:
    system, source = call.open(model, features)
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
        decoder = stack.enter_context(Decoder(graph, system, search, call.batch.threads, text, oov)) if graph else None
        yield Recogniser(stack, system, source, recipe, decoder)
