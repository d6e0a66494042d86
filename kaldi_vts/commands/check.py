from ..errors import KaldiVtsError
from ..io.streams import write_lines
from ..log import logger
from ..models.acoustic import _NeuralModelError
from ..pipelines.data.diagnosis import _neural_routes, advice, find_problems, routes
from ..pipelines.data.directories import DataDir
from ..pipelines.front_end.options import ColumnOptions, FeatureOptions
from .command import Call, Command


def run(call: Call, model_dir: str, data_dir: str) -> None:
    """Says which methods fit a system and what they cost. It fails if its features are not as they need to be.

    Without --mfcc-config it reads DATA_DIR/conf/mfcc.conf, or else the recipe's conf/mfcc.conf, as all commands do.
    With a wav.scp, it also tests whether the model was trained at that file's sample rate.
    """
    data = DataDir(data_dir)
    try:
        system = call.open(model_dir, data_dir)[0]
    except _NeuralModelError:
        write_lines(["model: neural, so its input is enhanced", *(f"route: {x}" for x in _neural_routes(data))])
        logger.info("The features of a neural model are not checked")
        return
    options = call.get(ColumnOptions)
    config = call.get(FeatureOptions).read()[0]
    problems = find_problems(system, data, config, options.extra_dims)
    lines = [f"mfcc.conf: {options.mfcc_config or 'none, so the defaults with --use-energy=false'}"]
    if options.extra_dims:
        lines.append(f"extra columns: {options.extra_dims}")
    lines += [f"{method}: {verdict}" for method, verdict in advice(system).items()]
    lines += [] if problems else [f"route: {route}" for route in routes(system, data, config)]
    write_lines([*lines, *(f"PROBLEM: {problem}" for problem in problems)])
    if problems:
        raise KaldiVtsError(f"'{data_dir}' does not suit '{model_dir}': {problems[0]}")
    logger.info("No problem found")


COMMAND = Command(run, (ColumnOptions,), counts_utterances=False)
