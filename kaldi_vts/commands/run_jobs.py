import os
import re
import subprocess
from dataclasses import dataclass

from ..errors import KaldiVtsError, UsageError
from ..io.streams import ending
from ..pipelines._cluster.schedulers import Job, run_locally, stop_all
from ..settings import Settings, option
from .command import Call, Command


@dataclass(frozen=True)
class RunOptions(Settings):
    max_jobs_run: int = option(0, "most jobs running at once; 0 for the number of cores", low=0)
    cmd: str = option("", "run.pl, queue.pl or slurm.pl with its options, to run the jobs instead", kw_only=True)


def _hand_over(words: list[str]) -> None:
    try:
        child = subprocess.Popen(words, close_fds=False)
    except OSError as error:
        raise KaldiVtsError(f"--cmd '{words[0]}' cannot be run: {error.strerror}; check cmd.sh and path.sh") from None
    try:
        if child.wait():
            raise KaldiVtsError(f"--cmd '{words[0]}' {ending(child.returncode)}; see its messages above")
    finally:
        stop_all([child])


def run(call: Call, jobs: str, log: str, program: str, *arguments: str) -> None:
    """Runs a program once for each job, as run.pl does, for the stages when Kaldi is not at hand. There is no shell.

    JOBS is like JOB=1:4, and JOB stands for the number in LOG and in the arguments.
    """
    match = re.fullmatch(r"(\w+)=([0-9]{1,5}):([0-9]{1,5})", jobs)
    if not match or int(match[2]) > int(match[3]):
        raise UsageError(f"'{jobs}' is not a range of jobs; write it like JOB=1:4")
    if runner := call.get(RunOptions).cmd.split():
        _hand_over([*runner, jobs, log, program, *arguments])
        return
    numbers = [str(number) for number in range(int(match[2]), int(match[3]) + 1)]
    work = [
        Job([word.replace(match[1], n) for word in (program, *arguments)], log.replace(match[1], n)) for n in numbers
    ]
    results = run_locally(work, call.get(RunOptions).max_jobs_run or os.cpu_count() or 1)
    for number, job, succeeded in zip(numbers, work, results, strict=True):
        if not succeeded:
            raise KaldiVtsError(f"job {number} failed, of {results.count(False)} in all; see '{job.log}'")


COMMAND = Command(run, (RunOptions,), counts_utterances=False)
