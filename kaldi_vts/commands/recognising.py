"""Options and set-up of the commands that score an acoustic model."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

from ..decoder import Decoder, SearchOptions
from ..errors import UsageError
from ..io.objects import MATRIX
from ..io.text import to_bytes
from ..io.writer import TableWriter
from ..log import logger
from ..methods.enhancement import EnhanceOptions
from ..methods.estimation import NoiseOptions
from ..pipelines.enrolled import EnrolledOptions
from ..pipelines.frontend import DistortionOptions, NoiseTableOptions
from ..pipelines.recognition import MethodOptions, Recipe, Recogniser
from ..pipelines.recognition_options import BEST_DEFAULTS, UNUSED
from ..pipelines.speakers import SpeakerOptions
from ..settings import Settings, flag, option
from .command import Call
from .shared import FRONT_END


@dataclass(frozen=True)
class GraphOptions(Settings):
    graph: str = option("", "graph directory, for the earlier passes of mvts, best and fMLLR")


@dataclass(frozen=True)
class FmllrOutputOptions(Settings):
    write_transforms: str = option("", "wspecifier for each speaker's fMLLR transform, under --method=none")


RECOGNITION = (
    MethodOptions,
    *FRONT_END,
    NoiseTableOptions,
    EnhanceOptions,
    SearchOptions,
    EnrolledOptions,
    FmllrOutputOptions,
)


@contextlib.contextmanager
def open_recogniser(
    call: Call, model: str, features: str, graph: str, text: str = "", oov: str = ""
) -> Iterator[Recogniser]:
    system, source = call.open(model, features)
    enrolled = call.get(EnrolledOptions)
    name = call.texts.get("method") or ("none" if enrolled.any_given else MethodOptions.method)
    for unused in filter(call.texts.get, sorted(UNUSED[name])):
        logger.warning(f"--method={name} has no use for {flag(unused)}; drop it, or choose another method")
    method = MethodOptions.parse({**(BEST_DEFAULTS if name == "best" else {}), **call.texts, "method": name})
    if method.alignment_model:
        system = dataclasses.replace(system, alignment_model=method.alignment_model)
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
        transforms = call.get(FmllrOutputOptions).write_transforms
        if transforms and not (name == "none" and system.alignment_model and decoder and not enrolled.any_given):
            raise UsageError(
                "--write-transforms is for the fMLLR of --method=none with a SAT model and a graph; drop it"
            )
        writer = stack.enter_context(TableWriter(transforms, MATRIX)) if transforms else None
        recogniser = Recogniser(stack, system, source, recipe, decoder)
        yield recogniser
        if writer:
            for speaker in sorted(recogniser.transforms, key=to_bytes):
                writer.write(speaker, recogniser.transforms[speaker])
