"""One command over a data directory in shards, which are retried, resumed and merged."""

import contextlib
import os
import pathlib
import re
import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from ...errors import KaldiVtsError
from ...io import guard
from ...io.inputs import fingerprint, fingerprint_of
from ...io.streams import split_offset
from ...log import logger
from ...settings import option
from ..data.directories import DataDir, _holds_data, read_rows, write_rows
from ._audio_data import copied_tables, copy_with_audio, release_table
from .schedulers import Job, SlurmOptions, run_locally, run_on_slurm

# The commands that turn a data directory into a table, and the name of the merged table.
MERGED_NAMES = {
    "decode": "text",
    "enhance-feats": "feats.scp",
    "enhance-audio": "wav.scp",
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


class Shard:
    """Its table is named after what decides its contents. A command writes it only when whole, so it shows success."""

    def __init__(self, number: int, part: str, folder: str, words: Sequence[str], common: str = "") -> None:
        """`common` is the fingerprint of all but the data."""
        self.number, self.part = number, part
        stamp = fingerprint({"data": part, "command": words[0], "common": common or fingerprint_of(words)})
        self.table, self.archive = f"{part}/done.{stamp}", f"{part}/out.{stamp}.ark"
        output = self.table if words[0] == "decode" else f"ark,scp:{self.archive},{self.table}"
        command = [sys.executable, "-m", "kaldi_vts", *words, part, output]
        self.job = Job(command, os.path.join(folder, "log", f"{words[0]}.{number}.log"))

    @property
    def done(self) -> bool:
        return os.path.exists(self.table)

    def tidy(self, kept: Collection[str] = ()) -> None:
        """Removes what killed jobs and other commands left, but for the files with the names in `kept`."""
        for path in pathlib.Path(self.part).iterdir():
            left = re.match(r"done\.|out\.|\..*\.partial$", path.name) and str(path) not in (self.table, self.archive)
            if left and path.name not in kept:
                path.unlink()


def _archives(table: str) -> set[str]:
    """The names of the files that a merged table points to. Folders are left off, since the output may have moved."""
    with guard.guarded():  # a look at it does not make it an input
        rows = read_rows(table) if table.endswith(".scp") and os.path.isfile(table) else {}
    return {os.path.basename(split_offset(location)[0]) for location in rows.values()}


def _is_foreign(table: str) -> bool:
    """Whether it is there, and shards did not make it."""
    names = _archives(table)
    made_here = names and all(re.fullmatch(r"out\.\w+\.ark", name) for name in names)
    return os.path.exists(table) and not made_here


def _made_by_shards(folder: str) -> bool:
    """Whether a data directory is all the work of enhance-audio, with no features that another program made."""
    speakers, audio, features = (os.path.join(folder, name) for name in ("utt2spk", "wav.scp", "feats.scp"))
    if os.path.exists(speakers) and ("utt2spk" not in copied_tables(folder) or _is_foreign(features)):
        return False
    return not _is_foreign(audio)


def _remedy(log: str) -> str:
    with contextlib.suppress(OSError):
        if b"no utterance could be used" in pathlib.Path(log).read_bytes():
            return "mend or remove that job's utterances, none of which can be used, or lower --nj"
    return "run the same command again to finish"


def _run_jobs(jobs: Sequence[Job], folder: str, options: ShardOptions, cpus: int, lock: int) -> None:
    if jobs and options.slurm:
        run_on_slurm(jobs, options, os.path.join(folder, "log", "slurm"), cpus, options.max_jobs_run or len(jobs))
    elif jobs:
        run_locally(jobs, options.max_jobs_run or max((os.cpu_count() or 1) // cpus, 1), [lock])


def _run_waiting(
    shards: Sequence[Shard], folder: str, options: ShardOptions, cpus: int, lock: int, kept: Collection[str]
) -> None:
    for attempt in range(options.retries + 1):
        waiting = [shard for shard in shards if not shard.done]
        for shard in waiting:
            shard.tidy(kept)
            if attempt:
                logger.warning(f"job {shard.number} failed and is tried again; see '{shard.job.log}.old'")
                with contextlib.suppress(FileNotFoundError):
                    os.replace(shard.job.log, f"{shard.job.log}.old")
        _run_jobs([shard.job for shard in waiting], folder, options, cpus, lock)


def run_sharded(
    data: DataDir,
    folder: str,
    words: Sequence[str],
    options: ShardOptions,
    cpus: int,
    inputs: Mapping[str, str | None] | None = None,
) -> int:
    """Returns the number of utterances in the merged table. `inputs` are the words, with those of any --config."""
    folder = os.path.abspath(folder)
    is_input = os.path.isdir(folder) and os.path.samefile(folder, data.folder)
    if is_input or (_holds_data(folder) and not _made_by_shards(folder)):
        raise KaldiVtsError(f"'{folder}' is a data directory; give a folder of its own for the output")
    common = fingerprint(inputs) if inputs else fingerprint_of(words)
    merged = os.path.join(folder, MERGED_NAMES[words[0]])
    fingerprint({"data": data.folder})  # which also tells the guard of every file behind the data
    outputs = [merged, os.path.join(folder, "wer")] if words[0] == "decode" else [merged]
    for path in (*outputs, os.path.join(folder, "shards"), os.path.join(folder, "log")):
        guard.check_output(path)
    with guard.locked(folder) as lock:
        if words[0] == "decode" and release_table(folder, "text"):
            logger.warning(f"hypotheses replace the copy of the transcripts in '{merged}'; give a folder of its own")
        for stale in outputs:
            guard.remove(stale)
        kept = {name for table in set(MERGED_NAMES.values()) for name in _archives(os.path.join(folder, table))}
        parts = enumerate(data.split(options.nj, os.path.join(folder, "shards")), 1)
        shards = [Shard(number, part, folder, words, common) for number, part in parts if DataDir(part).feats]
        if done := sum(shard.done for shard in shards):
            logger.info(f"{done} of {len(shards)} shards were done before")
        if stale_shards := sum(any(pathlib.Path(one.part).glob("done.*")) for one in shards if not one.done):
            logger.info(f"{stale_shards} shard(s) are from other inputs or another split, and are made again")
        try:
            _run_waiting(shards, folder, options, cpus, lock, kept)
        finally:
            for shard in shards:
                shard.tidy(kept)
        if failed := [shard for shard in shards if not shard.done]:
            raise KaldiVtsError(
                f"job {', '.join(str(shard.number) for shard in failed)} of {len(shards)} failed; "
                f"see '{failed[0].job.log}', and {_remedy(failed[0].job.log)}"
            )
        rows = {key: rest for shard in shards for key, rest in read_rows(shard.table).items()}
        if words[0] == "enhance-audio":
            return copy_with_audio(data, folder, rows)
        write_rows(merged, ((key, rows[key]) for key in data.feats if key in rows))
    return len(rows)
