"""A table of features through the online enhancer."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array, Floats
from ...errors import UsageError
from ...methods.noise.enhancement import EnhanceOptions
from ...methods.noise.online import OnlineEnhancer, OnlineOptions
from ..jobs.batch import Batch
from .front_end import FrontEnd


def enhance_online(
    front: FrontEnd, options: OnlineOptions, enhancing: EnhanceOptions, batch: Batch
) -> Iterator[tuple[str, Floats]]:
    """Each utterance starts from the channel of its speaker's earlier ones, so with speakers there is one thread."""
    if front.noise_table:
        raise UsageError("--online estimates the noise as it goes; drop --noise")
    if front.reverb:
        raise UsageError("--reverb needs all of a speaker's frames first, so it cannot be --online; drop one")
    layout, speakers, enhancers = front.layout, front.speakers, dict[str, OnlineEnhancer]()

    def job(key: str, matrix: Array) -> Floats:
        layout.check(key, matrix, front.source)
        enhancer = OnlineEnhancer(front.estimator, front.gmm, options, enhancing, layout.deltas.delta_window)
        if speakers:
            enhancer = enhancers.setdefault(speakers.of(key), enhancer)
        return layout.like(matrix, np.concatenate([enhancer.accept(layout.statics(matrix)), enhancer.finish()]))

    if speakers:
        batch.threads = 1
    return batch.map(job, front.read(batch))
