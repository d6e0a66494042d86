"""What every --method is given, and what it must do."""

from __future__ import annotations

import abc
import contextlib
import glob
import os
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..arrays import Array
from ..decoder import Decoder
from ..errors import KaldiVtsError, UsageError
from ..io.objects import read_object
from ..log import logger
from ..methods.passes import Listener
from ..methods.scores import Scores
from ..models.acoustic import MODEL
from ..models.gmm import Gmm
from ..models.system import System, load_system
from .batch import Batch
from .enrolled import Enrolled
from .enrolment import frame_weights
from .frontend import FrontEnd
from .inputs import Layout
from .recognition_options import Recipe
from .sources import Source
from .speakers import Speakers, model_layout

R = TypeVar("R")
Finish = Callable[[str, Scores], R]


def _delta_system_near(system: System) -> str:
    """The largest model beside this one's folder that could be its front end."""
    names = glob.glob(os.path.join(glob.escape(os.path.normpath(f"{system.directory or '.'}/..")), "*", "final.mdl"))
    for name in sorted(names, key=lambda name: (-os.path.getsize(name) if os.path.exists(name) else 0, name)):
        if not os.path.exists(os.path.join(os.path.dirname(name), "final.mat")):
            with contextlib.suppress(KaldiVtsError):
                if (other := load_system(name)).cepstral and model_layout(other).dim == model_layout(system).dim:
                    return os.path.dirname(name)
    return ""


def front_end_system(system: System, gmm: str) -> System:
    if gmm or system.cepstral:
        return load_system(gmm) if gmm else system
    near = _delta_system_near(system)
    raise KaldiVtsError(
        f"'{system.name}' is {system.projection}, so it cannot be its own front end; give --gmm, with a delta model "
        "or a GMM from train-gmm" + f": --gmm={near} would serve" * bool(near)
    )


class Method(abc.ABC):
    """`decoder` gives the methods with several passes their earlier ones. Threads may share a method."""

    def __init__(
        self, stack: contextlib.ExitStack, system: System, source: Source, options: Recipe, decoder: Decoder | None
    ) -> None:
        self.system, self.source, self.options, self.decoder = system, source, options, decoder
        self.speakers = Speakers(options.speakers.utt2spk)
        self.enrolled = Enrolled(stack, system, options.enrolled, self.speakers.table)
        self.transforms: dict[str, Array] = {}  # each speaker's fMLLR, once it is estimated
        name = system.alignment_model
        self.first_gmm = gmm = read_object(name, MODEL).gmm if name else system.gmm
        if gmm.dim != system.gmm.dim or not np.array_equal(gmm.offsets, system.gmm.offsets):
            raise KaldiVtsError(f"'{name}' does not have the Gaussians of '{system.name}'; keep a model beside its own")
        self.prepare()

    @abc.abstractmethod
    def prepare(self) -> None:
        """Loads what this method alone needs."""

    @abc.abstractmethod
    def scores(self, batch: Batch, finish: Finish[R]) -> Iterator[tuple[str, R]]:
        """`finish` runs on the worker threads."""

    def models(self, batch: Batch, finish: Callable[[Gmm], R]) -> Iterator[tuple[str, R]]:
        raise UsageError(
            f"--method={self.options.method.method} changes the features, so no model stands for it; use compute-likes"
        )

    def front_end(self, compensates: bool) -> FrontEnd:
        """If it `compensates` the model, it takes the model's deltas."""
        system, options = self.system, self.options
        gmm = front_end_system(system, options.method.gmm)
        front = FrontEnd(gmm, self.source, options.physics, options.noise, options.table.noise, self.speakers)
        own = front.layout
        if compensates:
            config = front.distortion.basis.config
            front.layout = Layout.of_cepstra(system, config, options.physics.delta_window, extra=own.extra)
        if front.layout.width != own.width or not (compensates or model_layout(system).dim == own.dim):
            raise KaldiVtsError(
                f"'{gmm.name}' has dimension {gmm.gmm.dim} and '{system.name}' has {system.gmm.dim}, "
                "from different cepstra or deltas; train the GMM on the model's own features"
            )
        front.serve(system)
        return front

    @cached_property
    def listener(self) -> Listener:
        system, decoder = self.system, self.decoder
        assert decoder
        silence = os.path.join(decoder.graph_dir, "phones", "silence.csl")
        if not os.path.isfile(silence):
            logger.warning(f"there is no '{silence}', so silence counts as speech in adapting to speakers")
        if not self.speakers:
            logger.warning("without --utt2spk each utterance is a speaker, and most are too short to adapt to")
        weights = frame_weights(system, silence if os.path.isfile(silence) else "", self.options.method.silence_weight)
        return Listener(
            system.gmm,
            self.first_gmm,
            lambda key, x: decoder.search(key, x).alignment,
            system.transitions.pdf_of,
            weights,
            self.options.method.fmllr_update_type,
        )
