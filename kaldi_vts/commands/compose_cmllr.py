import numpy as np

from ..arrays import Array
from ..errors import UtteranceError
from ..io.objects import MATRIX
from ..io.tables import read_map
from ..pipelines.adaptation.stored import StoredTransformOptions, StoredTransforms
from .command import Call, Command


def run(call: Call, utt2spk: str, wspecifier: str) -> None:
    """Writes one transform for each utterance of UTT2SPK, its speaker's and its environment's together.

    Kaldi's transform-feats reads the result. An unknown speaker gets the environment's transform alone.
    """
    speakers = read_map(utt2spk)
    stored = StoredTransforms(None, call.get(StoredTransformOptions), speakers)

    def composed(key: str, _: str) -> Array:
        stored.cascade.require_own([key], UtteranceError)
        return stored.transform(key).astype(np.float32)

    call.batch.write(composed, speakers.items(), wspecifier, MATRIX)


COMMAND = Command(run, (StoredTransformOptions,))
