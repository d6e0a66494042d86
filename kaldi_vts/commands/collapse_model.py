from ..io.objects import write_object
from ..log import logger
from ..methods.gmm.mixtures import collapse
from ..models.gmm import DIAG_GMM
from ..models.system import load_system
from ..pipelines.training.gmm import SizeOptions
from .command import Call, Command
from .shared import BinaryOptions


def run(call: Call, model: str, out: str) -> None:
    """Merges the Gaussians of an acoustic model into a front-end GMM, weighing pdfs by final.occs if it is there."""
    system = load_system(model)
    system.require_cepstral()
    gmm = collapse(system.pooled, call.get(SizeOptions).num_gauss)
    write_object(out, DIAG_GMM, gmm, call.get(BinaryOptions).binary)
    logger.info(f"Merged {system.gmm.num_gaussians} Gaussians into {gmm.num_gaussians}")


COMMAND = Command(run, (SizeOptions, BinaryOptions), counts_utterances=False)
