"""One command over a data directory in shards, which are retried, resumed and merged."""

from __future__ import annotations

import contextlib
import os
import pathlib
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import KaldiVtsError
from ..log import logger
from ..settings import option
from .cluster import Job, SlurmOptions, run_locally, run_on_slurm
from .data_dirs import DataDir, read_rows, write_rows
from .training import checksum

# The commands that turn features into a table, and the name of the merged table.
MERGED_NAMES = {
    "decode": "text",
    "enhance-feats": "feats.scp",
    "copy-feats": "feats.scp",
    "est-noise": "noise.scp",
    "compute-likes": "likes.scp",
    "adapt-model": "models.scp",
}


@dataclass(frozen=True)
class ShardOptions(SlurmOptions):
    nj: int = option(4, "number of shards", low=1, high=1e4)
    max_jobs_run: int = option(0, "most shards running at once; 0 for the cores here, or no limit on Slurm", low=0)
    retries: int = option(1, "further tries for a shard that fails", low=0, high=100)


def _stamps(words: Sequence[str]) -> list[tuple[int, int]]:
    """Size and time of the files that the words name, so that a changed input is not taken for done."""
    names = {name for word in words for name in (word, *re.split(r"[=:]", word))}
    paths = [path for name in sorted(names) if name for path in (name, f"{name}/final.mdl", f"{name}/HCLG.fst")]
    return [(os.stat(path).st_size, os.stat(path).st_mtime_ns) for path in paths if os.path.isfile(path)]


class Shard:
    """Its table is named after what decides its contents. A command writes it only when whole, so it shows success."""

    def __init__(self, number: int, part: str, folder: str, words: Sequence[str]) -> None:
        self.number, self.part = number, part
        feats = DataDir(part).feats
        archives = {location.rpartition(":")[0] for location in feats.values()}
        stamp = checksum(words, feats, read_rows(f"{part}/utt2spk"), _stamps([*words, *archives]))
        self.table, self.archive = f"{part}/done.{stamp:08x}", f"{part}/out.{stamp:08x}.ark"
        output = self.table if words[0] == "decode" else f"ark,scp:{self.archive},{self.table}"
        command = [sys.executable, "-m", "kaldi_vts", *words, part, output]
        self.job = Job(command, os.path.join(folder, "log", f"{words[0]}.{number}.log"))

    @property
    def done(self) -> bool:
        return os.path.exists(self.table)

    def tidy(self) -> None:
        """Removes what killed jobs and other commands left."""
        for path in pathlib.Path(self.part).iterdir():
            if re.match(r"done\.|out\.|\..*\.partial$", path.name) and str(path) not in (self.table, self.archive):
                path.unlink()


def run_sharded(data: DataDir, folder: str, words: Sequence[str], options: ShardOptions, cpus: int) -> int:
    """Returns the number of utterances in the merged table."""
    folder = os.path.abspath(folder)
    if os.path.isdir(folder) and os.path.samefile(folder, data.folder):
        raise KaldiVtsError(f"'{folder}' is the data directory; give a folder of its own for the output")
    parts = data.split(options.nj, os.path.join(folder, "shards"))
    shards = [Shard(number, part, folder, words) for number, part in enumerate(parts, 1)]
    merged = os.path.join(folder, MERGED_NAMES[words[0]])
    for stale in (merged, os.path.join(folder, "wer")):
        with contextlib.suppress(FileNotFoundError):
            os.unlink(stale)
    if done := sum(shard.done for shard in shards):
        logger.info(f"{done} of {len(shards)} shards were done before")
    for attempt in range(options.retries + 1):
        waiting = [shard for shard in shards if not shard.done]
        for shard in waiting:
            shard.tidy()
            if attempt:
                logger.warning(f"job {shard.number} failed and is tried again; see '{shard.job.log}.old'")
                with contextlib.suppress(FileNotFoundError):
                    os.replace(shard.job.log, f"{shard.job.log}.old")
        jobs = [shard.job for shard in waiting]
        if jobs and options.slurm:
            run_on_slurm(jobs, options, os.path.join(folder, "log", "slurm"), cpus, options.max_jobs_run or len(jobs))
        elif jobs:
            run_locally(jobs, options.max_jobs_run or max((os.cpu_count() or 1) // cpus, 1))
    if failed := [shard for shard in shards if not shard.done]:
        raise KaldiVtsError(
            f"job {', '.join(str(shard.number) for shard in failed)} of {len(shards)} failed; "
            f"see '{failed[0].job.log}', and run the same command again to finish"
        )
    rows = {key: rest for shard in shards for key, rest in read_rows(shard.table).items()}
    write_rows(merged, ((key, rows[key]) for key in data.feats if key in rows))
    return len(rows)
