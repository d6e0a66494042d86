"""Runs commands as jobs: on local processes, or on Slurm through submitit."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import KaldiVtsError
from ...io import _children, guard
from ...io.streams import ending
from ...log import logger
from ...settings import Settings, option

_GRACE = 5.0  # seconds between asking a job to stop and killing it
_USUAL_ARRAY_LIMIT = 1001
_LOCAL_POLL, _SLURM_POLL = 0.02, (0.5, 15.0)  # seconds; Slurm is asked less often as time goes by


@dataclass(frozen=True)
class SlurmOptions(Settings):
    slurm: bool = option(False, "run the jobs on Slurm")
    partition: str = option("", "Slurm partition; without it, the cluster's default")
    account: str = option("", "Slurm account")
    time_limit: int = option(240, "minutes that Slurm allows a job", low=1)
    mem: str = option("", "memory for a job, such as 2G")
    qos: str = option("", "Slurm quality of service", kw_only=True)


@dataclass(frozen=True)
class Job:
    words: list[str]
    log: str

    def start(self, locks: Sequence[int] = ()) -> subprocess.Popen[bytes]:
        os.makedirs(os.path.dirname(self.log) or ".", exist_ok=True)
        guard.check_output(self.log)
        with open(self.log, "wb") as log:
            log.write(os.fsencode(f"# {shlex.join(self.words)}\n"))
            log.flush()
            return subprocess.Popen(self.words, stdin=subprocess.DEVNULL, stdout=log, stderr=log, pass_fds=locks)

    def __call__(self) -> int:
        return self.start().wait()


def stop_all(children: Sequence[subprocess.Popen[bytes]]) -> None:
    """Ends them and their own children, who get a moment to remove their partial files."""
    _children.end(*children, grace=_GRACE)


def run_locally(jobs: Sequence[Job], at_once: int, locks: Sequence[int] = ()) -> list[bool]:
    """Returns whether each job succeeded. If this process is stopped, so are they. They hold the `locks` too."""
    started: list[subprocess.Popen[bytes]] = []
    try:
        for job in jobs:
            while sum(child.poll() is None for child in started) >= at_once:
                time.sleep(_LOCAL_POLL)
            started.append(job.start(locks))
        for job, child in zip(jobs, started, strict=True):
            if child.wait():
                logger.warning(f"the job of '{job.log}' {ending(child.returncode)}")
        return [child.returncode == 0 for child in started]
    finally:
        stop_all(started)


def _queued(array: str) -> bool:
    """Asks squeue, since submitit's own view comes from accounting, which not every cluster has."""
    answer = subprocess.run(["squeue", "--noheader", "--jobs", array], capture_output=True, text=True, check=False)
    return bool(answer.stdout.strip()) if answer.returncode == 0 else "Invalid job id" not in answer.stderr


def _array_limit() -> int:
    if not shutil.which("scontrol"):
        return _USUAL_ARRAY_LIMIT
    config = subprocess.run(["scontrol", "show", "config"], capture_output=True, text=True, check=False).stdout
    limits = re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", config)
    return max(min(map(int, limits), default=_USUAL_ARRAY_LIMIT), 1)


def run_on_slurm(jobs: Sequence[Job], options: SlurmOptions, folder: str, cpus: int, at_once: int) -> None:
    """Returns when the jobs have left the queue. Their outputs tell how they did.

    More jobs than an array may hold go as several arrays, one after another.
    """
    if not (shutil.which("sbatch") and shutil.which("srun")):
        raise KaldiVtsError("there is no sbatch or srun on the PATH; run this on a Slurm login node, or drop --slurm")
    limit = _array_limit()
    for first in range(0, len(jobs), limit):
        _run_array(jobs[first : first + limit], options, folder, cpus, at_once)


def _run_array(jobs: Sequence[Job], options: SlurmOptions, folder: str, cpus: int, at_once: int) -> None:
    import submitit

    executor = submitit.SlurmExecutor(os.path.abspath(folder), max_num_timeout=0)
    optional = {"partition": options.partition, "account": options.account, "mem": options.mem, "qos": options.qos}
    executor.update_parameters(
        job_name="kaldi-vts",
        time=options.time_limit,
        cpus_per_task=cpus,
        array_parallelism=at_once,
        # Otherwise submitit ends a job 90 s before its limit, and names a wckey, which a cluster may refuse.
        signal_delay_s=0,
        wckey=None,
        **{name: value for name, value in optional.items() if value},
    )
    try:
        array = executor.submit_array(jobs)[0].job_id.split("_")[0]
    except submitit.core.utils.FailedJobError as error:
        raise KaldiVtsError(
            f"Slurm refused the jobs ({str(error).strip()}); check --partition, --account, --qos and --mem"
        ) from None
    logger.info(f"Submitted {len(jobs)} job(s) to Slurm as {array}")
    pause = _SLURM_POLL[0]
    try:
        while _queued(array):
            time.sleep(pause)
            pause = min(pause * 1.1, _SLURM_POLL[1])
    except BaseException:
        subprocess.run(["scancel", array], check=False)
        raise
