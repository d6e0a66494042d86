from dataclasses import dataclass

from ..features.config import read_mfcc_config
from ..io.objects import write_object
from ..log import logger
from ..methods.gmm.mixtures import collapse
from ..models.gmm import DIAG_GMM
from ..models.system import load_system
from ..pipelines.data._model_config import config_of_model
from ..pipelines.data.directories import find_config
from ..pipelines.data.speakers import model_layout
from ..pipelines.front_end._clean_speech import clean_speech_model
from ..pipelines.training.gmm import SizeOptions
from ..settings import Settings, option
from .command import Call, Command
from .shared import BinaryOptions


@dataclass(frozen=True)
class _MfccOptions(Settings):
    mfcc_config: str = option("", "the mfcc.conf of an LDA or SAT model's features; else conf/mfcc.conf")


def run(call: Call, model: str, out: str) -> None:
    """Merges the Gaussians of an acoustic model into a front-end GMM, weighing pdfs by final.occs if it is there.

    The Gaussians of an LDA, SAT or variance-normalised model are first carried back to cepstra and deltas.
    """
    system = load_system(model)
    if not system.cepstral:
        name = call.get(_MfccOptions).mfcc_config or system.mfcc_config or find_config("mfcc.conf", "")
        config = read_mfcc_config(name or config_of_model(system.name))
        system = clean_speech_model(system, config, max(model_layout(system).dim - config.num_ceps, 0))
    gmm = collapse(system.pooled, call.get(SizeOptions).num_gauss)
    write_object(out, DIAG_GMM, gmm, call.get(BinaryOptions).binary)
    logger.info(f"Merged {system.gmm.num_gaussians} Gaussians into {gmm.num_gaussians}")


COMMAND = Command(run, (SizeOptions, _MfccOptions, BinaryOptions), counts_utterances=False)
