from ..io.streams import write_file
from ..io.text import to_bytes
from ..pipelines._cluster.stages import StageOptions, begin_stage
from ..pipelines.data.directories import DataDir
from ..pipelines.front_end.options import ColumnOptions
from .command import Call, Command


def run(call: Call, data_dir: str, out_dir: str, *words: str) -> None:
    """What every stage does first. It refuses an OUT_DIR where something would be lost, and splits the data into it.

    WORDS are the stage's other inputs and options. Checkpoints made from other ones are removed. It prints the
    name of the mfcc.conf.
    """
    options = call.get(StageOptions)
    system = call.open(options.model, data_dir)[0] if options.model else None
    if system is None:
        call.open_data(data_dir)
    columns = call.get(ColumnOptions)
    inputs = [*words, columns.mfcc_config, str(columns.extra_dims), columns.denoiser]
    begin_stage(DataDir(data_dir), out_dir, system, inputs, options)
    write_file("-", to_bytes(f"{columns.mfcc_config}\n"))


COMMAND = Command(run, (StageOptions, ColumnOptions), counts_utterances=False)
