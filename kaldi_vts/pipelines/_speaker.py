"""The unit of work: a speaker's utterances, what has been learnt of them so far, and the steps that learn it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Generic, TypeVar

from ..errors import UtteranceError

if TYPE_CHECKING:
    from .._host import Lattice
    from ..arrays import Array, Floats, Ints
    from ..methods.adaptation._extended_vts import ExtendedVts
    from ..methods.adaptation._fmllr import Fmllr
    from ..methods.adaptation._voice import Voice
    from ..methods.adaptation.residual import Labelled, Residual
    from ..methods.noise.estimation import Estimate
    from ..methods.noise.evidence import Evidence
    from ..methods.noise.reverberation import Room
    from ..methods.noise.silence import Gaps
    from ..methods.noise.tracking import NoiseTrack
    from ..models._profile import SpeakerProfile
    from ..models.gmm import Gmm

C = TypeVar("C", contravariant=True)  # what a step needs of the models
T = TypeVar("T")


def known(value: T | None) -> T:
    """A field that an earlier step has set."""
    assert value is not None, "a step comes before one that it depends on"
    return value


@dataclass(frozen=True, eq=False)
class Utterance:
    """What the runner read, and then what each step has added. Only `matrix` and `alignment` have every frame."""

    key: str
    matrix: Array  # frames x columns, as read; --reverb replaces it
    index: int = 0  # its place in the input
    stored_noise: Array | None = None  # its entry in --noise
    alignment: Ints | None = None  # its entry in --alignments
    denoised: float = 0.0  # from 0 to 1: how strongly a denoiser acted on it
    speechless_audio: Array | None = None  # marks the frames without speech before the denoiser
    original: Utterance | None = None  # the same audio before the denoiser, if the method uses that

    # From the front end.
    reverberant: Array | None = None  # `matrix` as it was read, if --reverb has replaced it
    dereverberated: float = 0.0  # from 0 to 1
    speechless: Array | None = None  # marks the frames in long stretches of noise alone
    gaps: Gaps | None = None  # the frames that are cut: those, and digital silence
    features: Floats | None = None  # the other frames x cepstra with their deltas
    estimate: Estimate | None = None  # of its noise and channel
    evidence: Evidence | None = None  # that it has a noise at all
    enhanced: Floats | None = None  # frames x estimated clean cepstra, on the front end's scale

    # From adapting to the speaker.
    labels: Labelled | None = None  # by the phone loop
    model_features: Floats | None = None  # frames x the model's dimension, before the speaker's transform
    track: NoiseTrack | None = None  # the noise at each frame
    scale: float = 1.0  # on its log-likelihoods
    path: Ints | None = None  # transition-ids, from the latest guiding pass
    lattice: Lattice | None = None  # from the latest guiding search of the whole graph
    profile: SpeakerProfile | None = None  # in enrolment, that of its whole speaker, on the first utterance only

    @property
    def num_frames(self) -> int:
        """That are left once the gaps are cut."""
        return len(self.gaps.level) if self.gaps else len(self.matrix)

    @property
    def noise_weight(self) -> float:
        """From 0 for a clean utterance to 1."""
        return known(self.estimate).environment.noise_weight


@dataclass(frozen=True, eq=False)
class Speaker:
    """`utterances` are all the speaker's, or an even sample if there are many. `others` then reads the rest."""

    name: str
    utterances: Sequence[Utterance]
    others: Callable[[], Iterable[Utterance]] = tuple
    named: bool = True  # if not, there was no --utt2spk, and this is one utterance by itself
    failures: Sequence[tuple[Utterance, UtteranceError]] = ()  # the utterances that a step had to give up
    finished: bool = False  # a step sets it to leave out the later estimates

    # From the front end.
    room: Room | None = None
    expects_gaps: bool = False  # whether the model was trained on digital silence such as this speaker's
    plain_channels: Array | None = None  # what an uncompensated recogniser would take off the cepstra
    channel: Array | None = None  # the mean of the utterances' channels
    evidence: Evidence | None = None  # the sum of the utterances'
    original: Speaker | None = None  # all this again for the audio before the denoiser

    # From adapting to the speaker.
    voice: Voice | None = None  # from a profile that fits this speaker
    trust: float = 0.0  # from 0 to 1: whether there is enough noisy speech for `residual`
    residual: Residual | None = None
    cmvn: Array | None = None  # statistics, as compute-cmvn-stats gives them
    fmllr: Fmllr | None = None
    clean: Gmm | None = None  # the model of clean cepstra and deltas, adapted to the speaker
    extended: ExtendedVts | None = None


@dataclass(frozen=True)
class ForEachUtterance(Generic[C]):
    """Marks a step that takes one utterance. It may raise UtteranceError to give that utterance up."""

    function: Callable[[C, Speaker, Utterance], Utterance]

    def __call__(self, context: C, speaker: Speaker, utterance: Utterance) -> Utterance:
        return self.function(context, speaker, utterance)


# Any other step takes the whole speaker, and estimates something from all the utterances together.
Step = Callable[[C, Speaker], Speaker] | ForEachUtterance[C]
Spread = Callable[[Callable[[Utterance], T], Sequence[Utterance]], Iterable[T]]


def apply_steps(context: C, steps: Iterable[Step[C]], speaker: Speaker, utterance: Utterance) -> Utterance:
    """Takes an utterance through a method, with the estimates that `speaker` already has."""
    for step in steps:
        if isinstance(step, ForEachUtterance):
            utterance = step(context, speaker, utterance)
    return utterance


def _for_each(context: C, steps: Sequence[Step[C]], speaker: Speaker, spread: Spread) -> Speaker:
    def attempt(utterance: Utterance) -> Utterance | UtteranceError:
        try:
            return apply_steps(context, steps, speaker, utterance)
        except UtteranceError as error:
            return error

    kept = []
    failures = list(speaker.failures)
    for before, after in zip(speaker.utterances, spread(attempt, speaker.utterances), strict=True):
        if isinstance(after, UtteranceError):
            failures.append((before, after))
        else:
            kept.append(after)
    return replace(speaker, utterances=kept, failures=failures)


def _runs(steps: Iterable[Step[C]]) -> Iterator[list[Step[C]]]:
    """Each step for the whole speaker alone, and the others together with their neighbours."""
    run: list[Step[C]] = []
    for step in steps:
        if isinstance(step, ForEachUtterance):
            run.append(step)
            continue
        if run:
            yield run
        yield [step]
        run = []
    if run:
        yield run


def run_steps(context: C, steps: Iterable[Step[C]], speaker: Speaker, spread: Spread = map) -> Speaker:
    """Takes a speaker through a method. `spread` is `map`, or one that shares the utterances among threads."""
    for run in _runs(steps):
        step = run[0]
        if isinstance(step, ForEachUtterance):
            speaker = _for_each(context, run, speaker, spread)
        elif speaker.utterances and not speaker.finished:
            speaker = step(context, speaker)
    return speaker
