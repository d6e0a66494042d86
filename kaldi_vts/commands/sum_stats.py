from ..io.bundles import write_bundle
from ..log import logger
from ..pipelines.training.loop import sum_statistics
from .command import Call, Command


def run(call: Call, out: str, stats: str, *more_stats: str) -> None:
    """Adds up files that a trainer's --step=accumulate wrote. --step=update does this too, for its --num-jobs."""
    write_bundle(out, sum_statistics([stats, *more_stats]))
    logger.info(f"Summed {1 + len(more_stats)} files")


COMMAND = Command(run, counts_utterances=False)
