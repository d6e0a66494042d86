"""From a model, a config and data to each utterance's result, likelihoods or adapted model."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import functools
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

from ..._config import Config
from ...decoding._digital_silence import silent_frame
from ...decoding._last_pass import LAST_ACOUSTIC_SCALE, LastPass, LastPassOptions
from ...decoding._result import Result
from ...decoding._searcher import Searcher
from ...decoding.decoder import Decoder, SearchOptions
from ...errors import UsageError
from ...log import logger
from ...methods.adaptation.residual import _TUNING
from ...methods.gmm.scores import Scores, Wanted, _Compensation, every_pdf
from ...models._profile import SpeakerProfile, check_model
from ...models.gmm import Gmm
from ...models.system import System
from .._long_recordings import Cutter, CuttingOptions, Joiner, LongRecording, scores_of_rows
from .._runner import Data, Runner
from .._speaker import Speaker, Utterance, known
from ..adaptation._profiles import ProfileOptions, ProfileTable
from ..data._resolve import resolve_system
from ..data.speakers import Speakers
from ..front_end.options import DistortionOptions
from ..jobs.batch import Batch, ThreadOptions
from ._feature_steps import lacks_transforms
from ._long_results import SharesTranscripts, joined_result, with_shared_transcript
from ._methods import METHODS, Method, choose_method, with_method, with_profiles
from ._models import Models
from .options import MethodOptions, RecognitionOptions

R = TypeVar("R")

# Makes a search of other graphs than a decoding graph, from the system and the resolved config.
MakeSearcher = Callable[[System, Config], Searcher]


def frame_shift(config: Config) -> float:
    """In seconds. Frames are a whole number of samples apart, so at 22,050 Hz a nominal 10 ms is 9.977."""
    mfcc = config.get(DistortionOptions).read()[0]
    samples = max(int(mfcc.sample_frequency * 0.001 * mfcc.frame_shift), 1)
    return samples / mfcc.sample_frequency


def _last_pass(config: Config) -> LastPass:
    """Its scale and its penalty were tuned as a pair, so another scale comes without the penalty, as in Kaldi."""
    if config.paper or "acoustic_scale" in config.given:
        plain = config.with_defaults(word_ins_penalty=0.0)
        return LastPass(config.get(SearchOptions).acoustic_scale, plain.get(LastPassOptions))
    return LastPass(LAST_ACOUSTIC_SCALE, config.get(LastPassOptions))


def open_decoder(system: System, config: Config, graph: str, text: str = "", oov: str = "") -> Decoder:
    """A spare thread, if there is one, reads the graph while the rest is loaded."""
    spare = config.get(ThreadOptions).num_threads > 1
    options = config.get(SearchOptions)
    last_pass = _last_pass(config)
    shift = frame_shift(config)
    return Decoder(graph, system, options, text=text, oov=oov, background=spare, frame_shift=shift, last_pass=last_pass)


@dataclass(frozen=True, eq=False)
class Recognition:
    """A method and its models. It does not change, so threads may share it, each with data of its own.

    `data` is what it was opened with, and `config` is resolved against that, the model and the method.
    """

    method: Method
    models: Models
    data: Data
    config: Config
    on_speaker: Callable[[Speaker], None] | None = None  # is given the adapted speaker of each utterance
    profiles: ProfileTable | None = None  # those of --profiles, which `method` uses

    @classmethod
    def open(
        cls,
        stack: contextlib.ExitStack,
        model: str,
        features: str,
        config: Config,
        search: str | MakeSearcher = "",
        aligning: bool = False,
    ) -> Recognition:
        """`features` is an rspecifier, a data directory or IN_MEMORY. `search` is a graph directory, if any.

        `stack` closes the searcher and the temporary files.
        """
        system, source, config = resolve_system(model, features, config)
        graph = search if isinstance(search, str) else ""
        name, graph = choose_method(system, config, graph, can_search=callable(search))
        config = with_method(config, name)
        if aligning or config.get(MethodOptions).alignments:
            config = config.with_defaults(detect_speech=False)  # the user knows that there are words
        options = RecognitionOptions._of(config)
        if options.method.alignment_model:
            system = dataclasses.replace(system, alignment_model=options.method.alignment_model)
        searcher: Searcher | None = None
        if callable(search):
            searcher = search(system, config)
        elif graph:
            searcher = open_decoder(system, config, graph)
        if isinstance(searcher, contextlib.AbstractContextManager):
            stack.enter_context(searcher)
        data = Data(source, Speakers(options.speakers.utt2spk), options.table.noise, options.method.alignments)
        recognition = cls.load(stack, system, options, searcher, data, config)
        if isinstance(searcher, Decoder):
            searcher.wait()
        return recognition

    @classmethod
    def load(
        cls,
        stack: contextlib.ExitStack,
        system: System,
        options: RecognitionOptions,
        searcher: Searcher | None,
        data: Data,
        config: Config,
    ) -> Recognition:
        """From parts that are already resolved."""
        _ = system.transitions  # refuses a bare GMM
        if options.method.adapts_model:
            system.require_cepstral()
        options.check(searcher is not None)
        method = METHODS[options.method.method]
        models = Models.load(
            stack,
            system,
            options,
            searcher,
            data.source,
            data.speakers,
            uses_front_end=method.uses_front_end,
            compensates=method.compensates and system.cepstral,
        )
        if not method.uses_front_end:
            data = dataclasses.replace(data, noise_table="")
        profiles = None
        if name := config.get(ProfileOptions).profiles:
            profiles = ProfileTable(stack, name, system, models.layout.dim, models.stored)
            method = with_profiles(options, profiles)
        return cls(method, models, data, config, profiles=profiles)

    def with_profile(self, profile: SpeakerProfile) -> Recognition:
        """The same, with one profile for every speaker."""
        models = self.models
        if not isinstance(profile, SpeakerProfile):
            raise UsageError(f"profile cannot be a {type(profile).__name__}; give what SpeakerProfile.load returns")
        method = with_profiles(models.options, lambda _: profile)
        check_model(profile, models.system, models.layout.dim, "the profile")
        return dataclasses.replace(self, method=method)

    def on(self, data: Data) -> Recognition:
        """The same, for other data."""
        return dataclasses.replace(self, data=data)

    def with_lattices(self) -> Recognition:
        """The same, but each result has its lattice, and so its words have confidences."""
        return dataclasses.replace(self, models=self.models.with_lattices)

    def run(
        self,
        batch: Batch,
        finish: Callable[[Speaker, Utterance], R],
        small_results: bool = False,
        joiner: Joiner[R] | None = None,
    ) -> Iterator[tuple[str, R]]:
        """`Runner.run` with this method's steps. It counts the utterances in `batch`."""
        models = self.models
        silence = models.front.estimator.silence if models.front_end else None
        originals = self.method.uses_originals and not self.data.noise_table  # a table describes only one of the two
        aligning_steps = self.method.aligning_steps if isinstance(models.searcher, SharesTranscripts) else ()
        runner = Runner(models, aligning_steps or self.method.steps, models.layout, silence, originals)

        needs_speakers = self.method is METHODS["best"] or (models.searcher and self._needs_fmllr)
        warned = threading.Lock()  # the first thread to take it warns

        def finished(speaker: Speaker, utterance: Utterance) -> R:
            if needs_speakers and not speaker.named and warned.acquire(blocking=False):
                logger.warning("without --utt2spk each utterance is a speaker, and most are too short to adapt to")
            if self.on_speaker:
                self.on_speaker(speaker)
            return finish(speaker, utterance)

        return batch.count(runner.run(self.data, batch, finished, small_results, joiner))

    @functools.cached_property
    def _cutter(self) -> Cutter:
        # Even with a transcript, which says that there are words but not where: noise alone would draw some to it.
        detect_speech = bool(self.config.given.get("detect_speech", True))
        return Cutter(self.models.front, self.config.get(CuttingOptions), detect_speech)

    def _cut(self, utterance: Utterance, speakers: Speakers) -> LongRecording | None:
        """A key stays whole under --method=none, and where a table has something for it or for its speaker."""
        models = self.models
        searcher = models.searcher
        if not models.front_end or self.data.alignments or models.options.stored.any_given:
            return None
        if isinstance(searcher, Decoder) and searcher.transcripts:
            return None
        recording = self._cutter(utterance, speakers)
        if recording and isinstance(searcher, SharesTranscripts):
            return with_shared_transcript(models, searcher, recording)
        return recording

    def final_scores(self, speaker: Speaker, utterance: Utterance, wanted: Wanted = every_pdf) -> Scores:
        """Of the frames outside the gaps, after the last step."""
        scores = self.method.scores(self.models, speaker, utterance, wanted).around(utterance.gaps)
        if not speaker.extended:
            return scores
        hidden = (utterance.scale - 1) / _TUNING.sharpening
        compensation = _Compensation(hidden, utterance.dereverberated, utterance.denoised)
        return dataclasses.replace(scores, compensation=compensation)

    @property
    def _needs_fmllr(self) -> bool:
        return not self.method.compensates and lacks_transforms(self.models)

    def warn_of_missing_transforms(self) -> None:
        models = self.models
        if self._needs_fmllr and not models.searcher:
            name = models.system.alignment_model
            logger.warning(f"without --transforms or --graph, the likelihoods are those of '{name}'")

    def results(self, batch: Batch) -> Iterator[tuple[str, Result]]:
        """Each utterance's last search."""
        searcher = known(self.models.searcher)

        def recognise(speaker: Speaker, utterance: Utterance) -> Result:
            scores = self.final_scores(speaker, utterance, searcher.wanted(utterance.key))
            return searcher.recognise(utterance.key, scores, batch.ahead)

        self.warn_of_missing_transforms()
        joiner = Joiner(self._cut, lambda _, *one: recognise(*one), functools.partial(joined_result, self.models))
        return self.run(batch, recognise, small_results=True, joiner=joiner)

    def likelihoods(self, batch: Batch, finish: Callable[[str, Scores], R]) -> Iterator[tuple[str, R]]:
        """What `finish` makes of each key and the scores of all its frames. It runs on the threads."""

        def score(speaker: Speaker, utterance: Utterance) -> Scores:
            scores = self.final_scores(speaker, utterance)
            return scores.with_rows(scores.gaps.in_pauses, silent_frame(self.models.system)) if scores.gaps else scores

        self.warn_of_missing_transforms()
        joiner = Joiner.of_rows(
            self._cut, lambda *one: score(*one).whole(), lambda key, rows: finish(key, scores_of_rows(rows))
        )
        return self.run(batch, lambda speaker, one: finish(one.key, score(speaker, one)), joiner=joiner)

    def adapted_models(self, batch: Batch, finish: Callable[[Gmm], R]) -> Iterator[tuple[str, R]]:
        """The same for each utterance's model. A compensated one takes features with deltas and without CMN."""
        model = self.method.model
        if self.profiles:
            raise UsageError("a profile changes the features too, so no model will do; use compute-likes")
        if not model or (self.models.front_end and self.models.front.reverb):
            raise UsageError(
                "--method=fvts, --method=best and --reverb change the features, so no model will do; use compute-likes"
            )
        # No model can hold a change to the features, so the steps that make one are switched off.
        options = self.models.options
        method = dataclasses.replace(options.method, adapt_features=False, fmllr_passes=0)
        front = copy.copy(self.models.front_end)
        if front:
            front.automatic_reverb = False
        models = dataclasses.replace(self.models, options=dataclasses.replace(options, method=method), front_end=front)
        recognition = dataclasses.replace(self, models=models)
        return recognition.run(batch, lambda speaker, utterance: finish(model(models, speaker, utterance)))
