from ..io.writer import TableWriter
from ..pipelines.front_end._enhancer import ENHANCEMENT, Enhancement
from .command import Call, Command
from .shared import CompressOptions


def run(call: Call, gmm: str, rspecifier: str, wspecifier: str) -> None:
    """Estimates the clean MFCCs of noisy utterances (FVTS), for any recogniser trained on such MFCCs.

    GMM is a DiagGmm or a final.mdl. Features are static and not normalised; ones that come with deltas get them back.
    The output is fitted so that its own deltas come near the corrected ones, which --with-deltas writes instead.
    It has the scale of features that are not normalised, whatever the GMM was trained on.
    """
    enhancement = Enhancement.open(gmm, rspecifier, call._config(ENHANCEMENT))
    with TableWriter(wspecifier, call.get(CompressOptions).codec) as writer:
        call.batch.reads_ahead = not writer.flushes
        writer.write_all(enhancement.features(call.batch, writer.encode))


COMMAND = Command(run, (*ENHANCEMENT, CompressOptions))
