from ..pipelines.data.directories import DataDir
from .command import Call, Command


def run(call: Call, data_dir: str, out_dir: str, feats_scp: str, *more_scps: str) -> None:
    """Copies a data directory, with the features of the given scp files in place of its own, and a new cmvn.scp."""
    data = DataDir(data_dir)
    call.batch.done = data.copy(out_dir, [feats_scp, *more_scps])
    call.batch.failed = len(data.feats) - call.batch.done


COMMAND = Command(run)
