"""From a GMM, a config and data to each utterance's enhanced features."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from ..._config import Config
from ...arrays import Floats
from ...errors import UsageError
from ...methods.noise.enhancement import EnhanceOptions
from ...methods.noise.estimation import NoiseOptions
from ...methods.noise.online import OnlineOptions
from ...models.system import System
from ...settings import Settings, option
from .._long_recordings import Cutter, CuttingOptions, Joiner
from .._runner import Data
from .._speaker import Speaker, Step, Utterance
from ..data._resolve import resolve_system
from ..data.sources import Source
from ..data.speakers import SpeakerOptions, Speakers
from ..jobs.batch import Batch, ThreadOptions
from ._enhancement import enhanced_features, gently_enhanced
from ._noise_steps import DEREVERBERATE, ESTIMATE_NOISE, FRONT_END_STEPS, Context, average_channel, run_front_end
from .front_end import FrontEnd
from .options import (
    FRONT_END,
    DistortionOptions,
    EnhancerOptions,
    NeuralOptions,
    NoiseTableOptions,
    reverb_is_automatic,
)
from .streaming import enhance_online

R = TypeVar("R")


@dataclass(frozen=True)
class OutputOptions(Settings):
    with_deltas: bool = option(False, "write the corrected statics and deltas side by side, and fit nothing to them")


ENHANCEMENT = (
    EnhanceOptions,
    EnhancerOptions,
    OutputOptions,
    NeuralOptions,
    OnlineOptions,
    *FRONT_END,
    NoiseTableOptions,
    CuttingOptions,
)


def front_end_for(system: System, source: Source, config: Config) -> FrontEnd:
    return FrontEnd(
        system,
        source,
        config.get(DistortionOptions),
        config.get(NoiseOptions),
        config.get(NoiseTableOptions).noise,
        Speakers(config.get(SpeakerOptions).utt2spk),
        config.get(ThreadOptions),
    )


def _check(config: Config) -> None:
    online = config.get(EnhancerOptions).online
    neural = config.get(NeuralOptions).neural
    if online and neural:
        raise UsageError("--neural looks at later frames, so it cannot be --online; drop one")
    statics_only = {
        "--online": online,
        "--neural": neural,
        "--fbank-config": config.get(DistortionOptions).fbank_config,
        "--correct-deltas=false": not config.get(EnhanceOptions).correct_deltas,
    }
    for name, given in statics_only.items():
        if given and config.get(OutputOptions).with_deltas:
            raise UsageError(f"{name} gives no corrected deltas; drop --with-deltas, and add deltas to the output")


@dataclass(frozen=True, eq=False)
class Enhancement:
    """It does not change, so threads may share it, each with data of its own."""

    front: FrontEnd
    data: Data
    config: Config

    @classmethod
    def open(cls, gmm: str, features: str, config: Config) -> Enhancement:
        """`features` is an rspecifier, a data directory or IN_MEMORY."""
        config.get(DistortionOptions).check_method(config.get(EnhancerOptions).method)
        system, source, config = resolve_system(gmm, features, config)
        front = front_end_for(system, source, config)
        _check(config)
        # The GMM says nothing of a neural recogniser's training.
        front.automatic_reverb = reverb_is_automatic(config) and not config.get(NeuralOptions).neural
        return cls(front, Data(source, front.speakers or Speakers(), front.noise_table), config)

    def on(self, data: Data) -> Enhancement:
        """The same, for other data."""
        return dataclasses.replace(self, data=data)

    def features(self, batch: Batch, finish: Callable[[Floats], R]) -> Iterator[tuple[str, R]]:
        """What `finish` makes of each utterance's enhanced features. It runs on the threads."""
        front = self.front
        options = self.config.get(EnhanceOptions)
        neural = self.config.get(NeuralOptions)
        with_deltas = self.config.get(OutputOptions).with_deltas

        def gently(_: Speaker, utterance: Utterance) -> Floats:
            return front.layout.like(utterance.matrix, gently_enhanced(front, utterance, options, neural.rule))

        def fully(speaker: Speaker, utterance: Utterance) -> Floats:
            enhanced = enhanced_features(front, utterance, options, speaker.channel, with_deltas)
            return enhanced if with_deltas else front.layout.like(utterance.matrix, enhanced)

        def run(
            steps: Sequence[Step[Context]], rows: Callable[[Speaker, Utterance], Floats], detect_speech: bool
        ) -> Iterator[tuple[str, R]]:
            cutter = Cutter(front, self.config.get(CuttingOptions), detect_speech)
            joiner = Joiner.of_rows(cutter, rows, lambda _, matrix: finish(matrix))
            return batch.count(run_front_end(front, steps, batch, lambda *one: finish(rows(*one)), self.data, joiner))

        if self.config.get(EnhancerOptions).online:
            online = enhance_online(front, self.config.get(OnlineOptions), options, batch, data=self.data)
            return ((key, finish(enhanced)) for key, enhanced in online)
        if neural.neural:  # its gains never lift the noise, so it need not know where the speech is
            return run((*DEREVERBERATE, *ESTIMATE_NOISE), gently, detect_speech=False)
        return run((*FRONT_END_STEPS, average_channel), fully, front.detects_speech)
