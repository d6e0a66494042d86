import dataclasses

import numpy as np

from ..arrays import Array
from ..errors import UsageError, UtteranceError
from ..io.objects import MATRIX
from ..io.tables import read_map
from ..pipelines.enrolled import StoredTransformOptions, StoredTransforms
from ..pipelines.factored import read_transforms
from .command import Call, Command


def run(call: Call, utt2spk: str, wspecifier: str) -> None:
    """Writes one transform for each utterance of UTT2SPK, its speaker's and its environment's together.

    Kaldi's transform-feats reads the result. An unknown speaker gets the environment's transform alone.
    """
    options, speakers = call.get(StoredTransformOptions), read_map(utt2spk)
    envs = read_transforms(options.env_transforms) if options.env_transforms else {}
    if not envs:
        raise UsageError("there are no environment transforms to compose; give --env-transforms")
    stored = StoredTransforms(len(next(iter(envs.values()))), dataclasses.replace(options, env_transforms=""), speakers)
    stored.cascade.set_environments(envs, options)

    def composed(key: str, _: str) -> Array:
        stored.cascade.require_own([key], UtteranceError)
        return stored.transform(key).astype(np.float32)

    call.batch.write(composed, speakers.items(), wspecifier, MATRIX)


COMMAND = Command(run, (StoredTransformOptions,))
