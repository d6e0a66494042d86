"""What every --method is given, and what it must do."""

from __future__ import annotations

import abc
import contextlib
import copy
import os
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeVar

import numpy as np

from ...arrays import Array
from ...decoding.decoder import Decoder
from ...errors import KaldiVtsError, UsageError
from ...io.objects import read_object
from ...log import logger
from ...methods.adaptation.multipass import Aligner
from ...methods.gmm.scores import Scores
from ...methods.noise.estimation import Estimate
from ...models.acoustic import MODEL
from ...models.gmm import Gmm
from ...models.system import System, load_system
from ..adaptation.adaptation_data import frame_weights
from ..adaptation.stored import StoredAdaptation
from ..data.layout import Layout, Utterance
from ..data.sources import Source
from ..data.speakers import Speakers, model_layout
from ..front_end.fitting import Observed
from ..front_end.front_end import FrontEnd
from ..jobs.batch import Batch
from .options import RecognitionOptions

R = TypeVar("R")
Finish = Callable[[str, Scores], R]


def front_end_system(system: System, gmm: str) -> System:
    """The model that the front end is made from."""
    return load_system(gmm) if gmm else system


class Method(abc.ABC):
    """`decoder` gives the methods with several passes their earlier ones. Threads may share a method."""

    front: FrontEnd

    def __init__(
        self,
        stack: contextlib.ExitStack,
        system: System,
        source: Source,
        options: RecognitionOptions,
        decoder: Decoder | None,
    ) -> None:
        self.system, self.source, self.options, self.decoder = system, source, options, decoder
        self.speakers = Speakers(options.speakers.utt2spk)
        self.stored = StoredAdaptation(stack, system, options.stored, self.speakers.table)
        self.transforms: dict[str, Array] = {}  # each speaker's fMLLR, once it is estimated
        name = system.alignment_model
        self.first_gmm = gmm = read_object(name, MODEL).gmm if name else system.gmm
        if gmm.dim != system.gmm.dim or not np.array_equal(gmm.offsets, system.gmm.offsets):
            raise KaldiVtsError(f"'{name}' does not have the Gaussians of '{system.name}'; keep a model beside its own")
        self.prepare()

    def on(self, source: Source, speakers: Speakers) -> Method:
        """The same method, for other features."""
        other = copy.copy(self)
        other.source, other.speakers, other.transforms = source, speakers, {}
        if hasattr(self, "front"):
            other.front = self.front.on(source, speakers)
        return other

    def estimate(self, key: str, utterance: Utterance, seen: Observed) -> Estimate:
        """The front end's, after any --jac-iters."""
        estimate = self.front.estimate_of(key, utterance, seen)
        return self.front.refined(estimate, seen.features, self.options.method.jac_iters)

    @abc.abstractmethod
    def prepare(self) -> None:
        """Loads what this method alone needs."""

    @abc.abstractmethod
    def scores(self, batch: Batch, finish: Finish[R]) -> Iterator[tuple[str, R]]:
        """`finish` runs on the worker threads."""

    def models(self, batch: Batch, finish: Callable[[Gmm], R]) -> Iterator[tuple[str, R]]:
        raise UsageError(
            "--method=fvts, --method=best and --reverb change the features, so no model will do; use compute-likes"
        )

    def front_end(self, compensates: bool) -> FrontEnd:
        """If it `compensates` the model, it takes the model's deltas."""
        system, options = self.system, self.options
        gmm = front_end_system(system, options.method.gmm)
        front = FrontEnd(
            gmm, self.source, options.distortion, options.noise, options.table.noise, self.speakers, options.threads
        )
        own = front.layout
        if compensates:
            config = front.distortion.basis.config
            front.layout = Layout.of_cepstra(system, config, options.distortion.delta_window, extra=own.extra)
        if front.layout.width != own.width or not (compensates or model_layout(system).dim == own.dim):
            raise KaldiVtsError(
                f"'{gmm.name}' has dimension {gmm.gmm.dim} and '{system.name}' has {system.gmm.dim}, "
                "from different cepstra or deltas; train the GMM on the model's own features"
            )
        front.serve(system)
        return front

    @cached_property
    def aligner(self) -> Aligner:
        system, decoder = self.system, self.decoder
        assert decoder
        silence = os.path.join(decoder.graph_dir, "phones", "silence.csl")
        if not os.path.isfile(silence):
            logger.warning(f"there is no '{silence}', so silence counts as speech in adapting to speakers")
        weights = frame_weights(system, silence if os.path.isfile(silence) else "", self.options.method.silence_weight)
        return Aligner(
            system.gmm,
            self.first_gmm,
            lambda key, x: decoder.search(key, x, first=True).alignment,
            system.transitions.pdf_of,
            weights,
            self.options.method.fmllr_update_type,
            decoder,
        )
