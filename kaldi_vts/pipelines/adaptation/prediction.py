"""What the front end's noise estimates predict of a model's final features, for each utterance."""

from collections.abc import Iterable, Iterator

import numpy as np

from ...arrays import Array, Floats
from ...errors import KaldiVtsError, UtteranceError
from ...io.objects import MATRIX
from ...io.spool import Spool
from ...io.tables import read_map
from ...methods.noise.distortion import Environment
from ...methods.noise.enhancement import EnhanceOptions
from ...methods.noise.prediction import Moments
from ...models.system import System
from .._speaker import Speaker, Utterance, known
from ..data.speakers import ModelFeatures, Speakers, model_layout
from ..front_end._enhancement import clean_features
from ..front_end._noise_steps import DEREVERBERATE, ESTIMATE_NOISE, run_front_end
from ..front_end.front_end import FrontEnd
from ..jobs.batch import Batch


def shares_features(front: FrontEnd, system: System) -> bool:
    """Whether the front end's Gaussians are, but for their origin, of the features that the model scores."""
    pipeline, ours, theirs = system.pipeline, front.layout, model_layout(system)
    return pipeline.lda is None and not pipeline.cmvn.norm_vars and ours.deltas == theirs.deltas


class Predictor:
    """With `from_noise`, an utterance's moments follow from its noise and channel alone, which needs
    `shares_features`. Otherwise they are those of its frames and their enhancement."""

    def __init__(self, front: FrontEnd, system: System, from_noise: bool) -> None:
        dim = model_layout(system).dim
        if dim != front.layout.dim:
            raise KaldiVtsError(
                f"'{front.layout.model}' has {front.layout.dim} cepstra and '{system.name}' has {dim}; "
                "train the GMM on the model's own features"
            )
        self._front, self._from_noise, self._dim = front, from_noise, dim
        front.serve(system)
        self._shift = front.shift
        self._target, self._variance = front.gmm.shifted(-self._shift), system.pooled.overall()[1]
        self._noisy, self._clean = (ModelFeatures(system, front.speakers or Speakers()) for _ in range(2))

    def _evidence(self, _: Speaker, utterance: Utterance) -> tuple[Array, Array]:
        """The static features, with their environment as one row, or else with their enhancement."""
        statics = utterance.matrix[:, : self._dim]
        environment = known(utterance.estimate).environment
        if self._from_noise:
            return statics, np.append(environment.values, environment.noise_weight)[None]
        return statics, clean_features(self._front, utterance, EnhanceOptions()) - self._shift

    def _moments(self, key: str, pair: tuple[Array, Array]) -> Moments:
        statics, found = pair
        if not self._from_noise:
            noisy_frames = self._noisy(key, statics)
            gaps = self._front.estimator.silence.find(statics)
            return Moments.of_frames(gaps.cut(noisy_frames) if gaps else noisy_frames, self._clean(key, found))
        environment = Environment(self._dim, found[0, :-1].astype(np.float32), float(found[0, -1]))
        noisy = self._front.distortion.adapt(self._front.gmm, environment)
        return Moments.of_gaussians(noisy.shifted(-self._noisy.mean(key, statics)), self._target, len(statics))

    def transform(self, moments: Moments) -> Floats:
        return (moments if self._from_noise else moments.steadied(self._variance)).transform().astype(np.float32)

    def moments(self, batch: Batch) -> Iterator[tuple[str, Moments]]:
        """The input waits in a temporary file until the speakers' means are known."""
        source = self._front.source
        steps = (*DEREVERBERATE, *ESTIMATE_NOISE)  # a transform acts on every frame alike, with speech or without
        with Spool(MATRIX) as inputs, Spool(MATRIX) as evidence:
            for key, (statics, found) in run_front_end(self._front, steps, batch, self._evidence):
                if key in inputs:
                    raise KaldiVtsError(f"'{source}' has the key {key} twice; remove one")
                inputs.add(key, statics)
                evidence.add(key, found)
                self._noisy.accumulate(key, statics, source)
                if not self._from_noise:
                    self._clean.accumulate(key, found, source)
            yield from batch.stage(self._moments, ((key, (inputs[key], evidence[key])) for key in inputs))


def pooled(moments: Iterable[tuple[str, Moments]], name: str, batch: Batch) -> Iterator[tuple[str, Moments]]:
    """The sums for each environment of the map `name`."""
    utt2env, totals = read_map(name), dict[str, Moments]()

    def label(key: str, part: Moments) -> tuple[str, Moments]:
        if key not in utt2env:
            raise UtteranceError(f"'{name}' has no environment for it")
        return utt2env[key], part

    for _, (env, part) in batch.map(label, moments):
        totals[env] = totals[env] + part if env in totals else part
    yield from sorted(totals.items())
