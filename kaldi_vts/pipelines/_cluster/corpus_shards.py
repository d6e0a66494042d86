"""align-corpus in several jobs, each of which writes its own share of the alignments."""

import contextlib
import os
import sys
from collections.abc import Sequence

from ...errors import KaldiVtsError
from ...log import logger
from .._corpus.job import CorpusJob
from .schedulers import Job
from .sharding import ShardOptions, _run_jobs


def align_in_shards(corpus: CorpusJob, words: Sequence[str], options: ShardOptions, cpus: int, lock: int) -> None:
    """`words` are the options and arguments of align-corpus."""
    count = min(options.nj, len(corpus.groups))
    shares = {n + 1: [file for group in corpus.groups[n::count] for file in group] for n in range(count)}
    logs = {n: os.path.join(corpus.output.folder, "log", f"align-corpus.{n}.log") for n in shares}
    waiting = [number for number, files in shares.items() if corpus.unfinished(files)]
    if len(waiting) < count:
        logger.info(f"{count - len(waiting)} of {count} shards were done before")
    for attempt in range(options.retries + 1):
        for number in waiting if attempt else ():
            logger.warning(f"job {number} failed and is tried again; see '{logs[number]}.old'")
            with contextlib.suppress(FileNotFoundError):
                os.replace(logs[number], f"{logs[number]}.old")
        program = [sys.executable, "-m", "kaldi_vts", "align-corpus"]
        jobs = [Job([*program, f"--shard={number}/{count}", *words], logs[number]) for number in waiting]
        _run_jobs(jobs, corpus.output.folder, options, cpus, lock)
        waiting = [number for number in waiting if not all(map(corpus.stamps.was_tried, shares[number]))]
    if waiting:
        raise KaldiVtsError(
            f"job {', '.join(map(str, waiting))} of {count} failed; see '{logs[waiting[0]]}', and run the same command "
            "again to finish"
        )
