"""All that a recogniser loads once, which is the context of its steps."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Floats, Ints
from ...decoding._searcher import GraphSearcher, Searcher
from ...errors import KaldiVtsError
from ...features.pipeline import Pipeline
from ...io.objects import Posterior, read_object
from ...log import logger
from ...methods.adaptation._voice import Unadapted, Voice
from ...methods.adaptation.phone_loop import PhoneLoop
from ...methods.adaptation.residual import Residual
from ...methods.gmm.mixtures import collapse
from ...models._profile import SpeakerProfile
from ...models.acoustic import MODEL
from ...models.gmm import Gmm
from ...models.system import System, load_system
from ..adaptation._profiles import CACHED_PROFILES
from ..adaptation.adaptation_data import _weights_of_phones
from ..adaptation.stored import StoredAdaptation
from ..data.layout import Layout
from ..data.sources import Source
from ..data.speakers import Speakers, model_layout
from ..front_end.front_end import FrontEnd
from .options import RecognitionOptions

_VOICE_GAUSSIANS = 64  # in the mixture that stands for a voice; on the dev set, 256 told voices apart no better


def load_front_end(system: System, source: Source, options: RecognitionOptions, compensates: bool) -> FrontEnd:
    """That of --gmm, or else one made from the model. If it `compensates` the model, it takes the model's deltas."""
    gmm = load_system(options.method.gmm) if options.method.gmm else system
    front = FrontEnd(gmm, source, options.distortion, options.noise, options.table.noise, threads=options.threads)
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
    if options.automatic_reverb:
        own_model = functools.cache(lambda: FrontEnd(system, source, options.distortion, options.noise))
        front.automatic_reverb = True
        front.recognisers_own = own_model if options.method.gmm else None
    return front


def _first_gmm(system: System) -> Gmm:
    name = system.alignment_model
    gmm = read_object(name, MODEL).gmm if name else system.gmm
    if gmm.dim != system.gmm.dim or not np.array_equal(gmm.offsets, system.gmm.offsets):
        raise KaldiVtsError(f"'{name}' does not have the Gaussians of '{system.name}'; keep a model beside its own")
    return gmm


@dataclass(frozen=True, eq=False)
class Models:
    """Nothing here depends on a speaker or changes in a run, so threads share it."""

    system: System
    options: RecognitionOptions
    searcher: Searcher | None
    front_end: FrontEnd | None  # --method=none has none
    compensates: bool  # whether the method compensates the model's own cepstra and deltas
    first_gmm: Gmm  # for features without a speaker's transform: a SAT system's alignment model
    stored: StoredAdaptation

    @classmethod
    def load(
        cls,
        stack: contextlib.ExitStack,
        system: System,
        options: RecognitionOptions,
        searcher: Searcher | None,
        source: Source,
        speakers: Speakers,
        *,
        uses_front_end: bool,
        compensates: bool,
    ) -> Models:
        stored = StoredAdaptation(stack, system, options.stored, speakers.table)
        first_gmm = _first_gmm(system)
        front = load_front_end(system, source, options, compensates) if uses_front_end else None
        return cls(system, options, searcher, front, compensates, first_gmm, stored)

    @property
    def front(self) -> FrontEnd:
        assert self.front_end
        return self.front_end

    @cached_property
    def with_lattices(self) -> Models:
        """The same, with a searcher that keeps lattices. There is one, so that what it derives serves every call."""
        searcher = self.searcher.with_lattices() if isinstance(self.searcher, GraphSearcher) else self.searcher
        return dataclasses.replace(self, searcher=searcher)

    @cached_property
    def layout(self) -> Layout:
        """Of the input."""
        return self.front_end.layout if self.front_end else model_layout(self.system)

    @cached_property
    def pipeline(self) -> Pipeline:
        """From cepstra to the model's features."""
        if self.compensates:
            return dataclasses.replace(self.system.pipeline, deltas=self.front.layout.deltas)
        return self.system.pipeline

    @cached_property
    def clean(self) -> Gmm:
        """A model of cepstra, moved to the front end's origin so that one channel serves both.

        Each thread adapts a copy, so it is in the kernels' single precision.
        """
        moved = self.system.gmm.shifted(self.front.shift)
        return dataclasses.replace(moved, means=moved.means.astype("f"), variances=moved.variances.astype("f"))

    @cached_property
    def phone_loop(self) -> PhoneLoop | None:
        pooled = Gmm.single(self.system.pooled.weights, self.clean.means, self.clean.variances)
        return PhoneLoop.of(pooled, self.clean.offsets, self.system.transitions)

    @cached_property
    def with_residual(self) -> Callable[[Residual, float], Gmm]:
        """`clean` under a speaker's residual and a noise's weight. The latest serves most of the next utterances."""
        clean = self.clean
        return functools.lru_cache(1)(lambda residual, noise_weight: residual.adapted(clean, noise_weight))

    @cached_property
    def unadapted(self) -> Unadapted:
        """What a profile adapts."""
        front = self.front
        system = self.system
        mixture = collapse(system.pooled, _VOICE_GAUSSIANS)
        first = mixture
        if system.alignment_model:
            first = collapse(self.first_gmm.pooled(system.pdf_counts), _VOICE_GAUSSIANS)
        return Unadapted(system.gmm, mixture, first, self.pipeline, front.layout.deltas, front.distortion, front.shift)

    @cached_property
    def voice(self) -> Callable[[SpeakerProfile], Voice]:
        """The models under a profile. The latest few are kept, since a service gets one utterance at a time."""
        of = functools.partial(Voice.of, self.unadapted, fmllr_type=self.options.method.fmllr_update_type)
        return functools.lru_cache(CACHED_PROFILES)(of)

    @cached_property
    def frame_weights(self) -> Floats:
        """Indexed by transition-id. They are low for silence, which says little of a speaker."""
        assert self.searcher
        silence = self.searcher.silence_phones
        if silence is None:
            logger.warning("the graph has no phones/silence.csl, so silence counts as speech in adapting to speakers")
        return _weights_of_phones(self.system, silence or (), self.options.method.silence_weight)

    def pdfs(self, path: Ints, weighted: bool = True) -> Posterior:
        """The pdf of each frame of a path of transition-ids."""
        pdfs = Posterior.from_alignment(self.system.transitions.pdf_of[path])
        return Posterior(len(path), pdfs.frames, pdfs.ids, self.frame_weights[path]) if weighted else pdfs
