import os

from ..errors import KaldiVtsError
from ..features.config import read_mfcc_config
from ..io.streams import write_lines
from ..log import logger
from ..models.system import load_system
from ..pipelines.data_dirs import DataDir
from ..pipelines.diagnosis import advice, find_problems
from ..pipelines.frontend import CepstraOptions
from .command import Call, Command


def run(call: Call, model_dir: str, data_dir: str) -> None:
    """Says which methods fit a system, and whether its features are as they need to be. It fails if they are not.

    Without --mfcc-config it reads DATA_DIR/conf/mfcc.conf, or else conf/mfcc.conf.
    """
    system, data = load_system(model_dir), DataDir(data_dir)
    usual = filter(os.path.isfile, (data.path("conf/mfcc.conf"), "conf/mfcc.conf"))
    name = call.get(CepstraOptions).mfcc_config or next(usual, "")
    problems = find_problems(system, data, read_mfcc_config(name))
    lines = [f"mfcc.conf: {name or 'none, so the defaults with --use-energy=false'}"]
    lines += [f"{method}: {verdict}" for method, verdict in advice(system).items()]
    write_lines([*lines, *(f"PROBLEM: {problem}" for problem in problems)])
    if problems:
        raise KaldiVtsError(f"'{data_dir}' does not suit '{model_dir}': {problems[0]}")
    logger.info("No problem found")


COMMAND = Command(run, (CepstraOptions,), counts_utterances=False)
