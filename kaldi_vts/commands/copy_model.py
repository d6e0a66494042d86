import os

from ..io import guard
from ..io.objects import read_object, write_object
from ..log import logger
from ..models.acoustic import MODEL
from .command import Call, Command
from .shared import BinaryOptions


def run(call: Call, model: str, out: str) -> None:
    """Copies a final.mdl or a DiagGmm, in binary or as text."""
    contents = read_object(model, MODEL)
    if os.path.isfile(model):
        guard.allow_rewriting(model)
    write_object(out, MODEL, contents, call.get(BinaryOptions).binary)
    logger.info(f"Copied {contents.gmm.num_gaussians} Gaussians")


COMMAND = Command(run, (BinaryOptions,), counts_utterances=False)
