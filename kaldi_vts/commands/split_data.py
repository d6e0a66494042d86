from dataclasses import dataclass

from ..pipelines.data.directories import DataDir
from ..settings import Settings, option
from .command import Call, Command


@dataclass(frozen=True)
class SplitOptions(Settings):
    nj: int = option(4, "number of shards", low=1, high=1e4)
    alignments: str = option("", "rspecifier of alignments, to be split too as ali.ark")


def run(call: Call, data_dir: str, out_dir: str) -> None:
    """Splits a data directory by speaker into OUT_DIR/1, OUT_DIR/2 and so on: feats.scp, utt2spk and spk2utt."""
    options, data = call.get(SplitOptions), DataDir(data_dir)
    data.split(options.nj, out_dir, options.alignments)
    call.batch.done = len(data.feats)


COMMAND = Command(run, (SplitOptions,))
