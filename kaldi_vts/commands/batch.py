import os
from collections.abc import Sequence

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


def _align_corpus(call: Call, corpus: str, out_dir: str, arguments: Sequence[str]) -> None:
    from ..pipelines._cluster.corpus_shards import align_in_shards
    from ._align_corpus import COMMAND, open_corpus

    positional, texts = COMMAND.parse(arguments)
    if len(positional) != 2 or texts.get("shard"):
        raise UsageError("write it as 'kaldi-vts batch CORPUS OUT_DIR -- align-corpus [options] DICTIONARY MODEL'")
    dictionary, model = positional
    options = [flag(name) if text is None else f"{flag(name)}={text}" for name, text in texts.items()]
    words = [*options, "--", corpus, dictionary, model, out_dir]
    with open_corpus(Call(texts, call.batch), corpus, dictionary, model, out_dir) as job, job.with_tables() as lock:
        align_in_shards(job, words, call.get(ShardOptions), CommonOptions.parse(texts).num_threads, lock)


def run(call: Call, data_dir: str, out_dir: str, command: str, *arguments: str) -> None:
    """Runs a command over a data directory in shards, here or on Slurm, and merges the results in order.

    Put -- before COMMAND, and leave out its last two arguments, the input and the output:
      kaldi-vts batch --nj=8 data/test out -- decode --method=mvts exp/tri/final.mdl exp/tri/graph
    Run it again to finish after a failure. decode gives OUT_DIR/text and wer, enhance-audio makes OUT_DIR a data
    directory, and the others give an scp file. For align-corpus, DATA_DIR is the corpus:
      kaldi-vts batch --nj=8 corpus out -- align-corpus english.dict english.zip
    """
    if command == "align-corpus":
        _align_corpus(call, data_dir, out_dir, arguments)
        return
    if command not in MERGED_NAMES:
        raise UsageError(f"'{command}' cannot run in shards; choose from align-corpus, {', '.join(MERGED_NAMES)}")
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
