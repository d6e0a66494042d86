import os

from ..errors import UsageError
from ..io.streams import write_file
from ..io.text import to_bytes
from ..log import logger
from ..pipelines._cluster.sharding import MERGED_NAMES, ShardOptions, run_sharded
from ..pipelines.data._model_config import config_of_model
from ..pipelines.data.directories import DataDir, find_config
from ..reporting.evaluation import evaluate
from ..settings import flag
from .command import Call, Command, CommonOptions
from .program import load_command


def run(call: Call, data_dir: str, out_dir: str, command: str, *arguments: str) -> None:
    """Runs a command over a data directory in shards, here or on Slurm, and merges the results in order.

    Put -- before COMMAND, and leave out its last two arguments, the input and the output:
      kaldi-vts batch --nj=8 data/test out -- decode --method=mvts exp/tri/final.mdl exp/tri/graph
    Run it again to finish after a failure. decode gives OUT_DIR/text and wer, enhance-audio makes OUT_DIR a data
    directory, and the others give an scp file.
    """
    if command not in MERGED_NAMES:
        raise UsageError(f"'{command}' cannot run in shards; choose from {', '.join(MERGED_NAMES)}")
    inner, data = load_command(command), DataDir(data_dir)
    positional, texts = inner.parse(arguments)
    if not inner.accepts([*positional, "features", "output"]):
        raise UsageError(f"the arguments do not fit '{inner.synopsis(command)}' without its last two")
    for name in (name for name, text in texts.items() if name.startswith("write_") and text):
        raise UsageError(f"every shard would write to the same {flag(name)}; drop it")
    if texts.get("segments"):
        raise UsageError(f"the shards are cut by the data directory's own segments; move --segments into '{data_dir}'")
    threads = CommonOptions.parse(texts).num_threads
    inputs = Call(texts, call.batch, inner.inputs(positional)).inputs
    if not (texts.get("mfcc_config") or find_config("mfcc.conf", data_dir)):
        model = positional[0] if positional else texts.get("gmm") or ""
        if config := config_of_model(model):
            inputs["mfcc_config"] = config
    call.batch.done = run_sharded(data, out_dir, [command, *arguments], call.get(ShardOptions), threads, inputs)
    call.batch.failed = len(data.feats) - call.batch.done
    if command == "decode" and data.has("text"):
        line = evaluate(data.path("text"), [os.path.join(out_dir, "text")], "all")[1][0].kaldi_line()
        write_file(os.path.join(out_dir, "wer"), to_bytes(line + "\n"))
        logger.info(line)


COMMAND = Command(run, (ShardOptions,))
