"""A table of features through the online enhancer."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array, Floats
from ...errors import UsageError
from ...methods.noise.enhancement import EnhanceOptions
from ...methods.noise.online import OnlineEnhancer, OnlineOptions
from .._runner import Data
from ..data.plausibility import watched
from ..data.sources import read_features
from ..jobs.batch import Batch
from .front_end import FrontEnd


def enhance_online(
    front: FrontEnd, options: OnlineOptions, enhancing: EnhanceOptions, batch: Batch, *, data: Data | None = None
) -> Iterator[tuple[str, Floats]]:
    """Each utterance starts from the channel of its speaker's earlier ones, so with speakers there is one thread."""
    if front.noise_table:
        raise UsageError("--online estimates the noise as it goes; drop --noise")
    if front.reverb:
        raise UsageError("--reverb needs all of a speaker's frames first, so it cannot be --online; drop one")
    layout = front.layout
    source = data.source if data else front.source
    speakers = data.speakers if data else front.speakers
    enhancers: dict[str, OnlineEnhancer] = {}

    def job(key: str, matrix: Array) -> Floats:
        layout.check(key, matrix, source)
        enhancer = OnlineEnhancer(front.estimator, front.gmm, options, enhancing, layout.deltas.delta_window)
        if speakers:
            enhancer = enhancers.setdefault(speakers.of(key), enhancer)
        return layout.like(matrix, np.concatenate([enhancer.accept(layout.statics(matrix)), enhancer.finish()]))

    if speakers:
        batch.threads = 1
    return batch.map(job, watched(read_features(source, batch), source, front.estimator.silence, layout))
