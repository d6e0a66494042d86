"""Runs commands as jobs: on local processes, or on Slurm through submitit."""

from __future__ import annotations

import os
import shlex
import shutil
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import KaldiVtsError
from ..io.streams import ending
from ..log import logger
from ..settings import Settings, option

_LOCAL_POLL, _SLURM_POLL = 0.02, (0.5, 15.0)  # seconds; Slurm is asked less often as time goes by


@dataclass(frozen=True)
class SlurmOptions(Settings):
    slurm: bool = option(False, "run the jobs on Slurm")
    partition: str = option("", "Slurm partition; without it, the cluster's default")
    account: str = option("", "Slurm account")
    time_limit: int = option(240, "minutes that Slurm allows a job", low=1)
    mem: str = option("", "memory for a job, such as 2G")


@dataclass(frozen=True)
class Job:
    words: list[str]
    log: str

    def start(self) -> subprocess.Popen[bytes]:
        os.makedirs(os.path.dirname(self.log) or ".", exist_ok=True)
        with open(self.log, "wb") as log:
            log.write(os.fsencode(f"# {shlex.join(self.words)}\n"))
            log.flush()
            return subprocess.Popen(self.words, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def __call__(self) -> int:
        return self.start().wait()


def run_locally(jobs: Sequence[Job], at_once: int) -> list[bool]:
    """Returns whether each job succeeded. If this process is stopped, so are they."""
    started: list[subprocess.Popen[bytes]] = []
    try:
        for job in jobs:
            while sum(child.poll() is None for child in started) >= at_once:
                time.sleep(_LOCAL_POLL)
            started.append(job.start())
        for job, child in zip(jobs, started, strict=True):
            if child.wait():
                logger.warning(f"the job of '{job.log}' {ending(child.returncode)}")
        return [child.returncode == 0 for child in started]
    finally:
        for child in started:
            child.terminate()
            child.wait()


def _queued(array: str) -> bool:
    """Asks squeue, since submitit's own view comes from accounting, which not every cluster has."""
    answer = subprocess.run(["squeue", "--noheader", "--jobs", array], capture_output=True, text=True, check=False)
    return bool(answer.stdout.strip()) if answer.returncode == 0 else "Invalid job id" not in answer.stderr


def run_on_slurm(jobs: Sequence[Job], options: SlurmOptions, folder: str, cpus: int, at_once: int) -> None:
    """Returns when the jobs have left the queue. Their outputs tell how they did."""
    if not (shutil.which("sbatch") and shutil.which("srun")):
        raise KaldiVtsError("there is no sbatch or srun on the PATH; run this on a Slurm login node, or drop --slurm")
    import submitit

    executor = submitit.SlurmExecutor(os.path.abspath(folder), max_num_timeout=0)
    optional = {"partition": options.partition, "account": options.account, "mem": options.mem}
    executor.update_parameters(
        job_name="kaldi-vts",
        time=options.time_limit,
        cpus_per_task=cpus,
        array_parallelism=at_once,
        **{name: value for name, value in optional.items() if value},
    )
    try:
        array = executor.submit_array(jobs)[0].job_id.split("_")[0]
    except submitit.core.utils.FailedJobError as error:
        raise KaldiVtsError(
            f"Slurm refused the jobs ({str(error).strip()}); check --partition, --account and --mem"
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
