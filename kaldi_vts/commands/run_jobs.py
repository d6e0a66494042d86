import os
import re
from dataclasses import dataclass

from ..errors import KaldiVtsError, UsageError
from ..pipelines.cluster import Job, run_locally
from ..settings import Settings, option
from .command import Call, Command


@dataclass(frozen=True)
class RunOptions(Settings):
    max_jobs_run: int = option(0, "most jobs running at once; 0 for the number of cores", low=0)


def run(call: Call, jobs: str, log: str, program: str, *arguments: str) -> None:
    """Runs a program once for each job, as run.pl does, for the stages when Kaldi is not at hand. There is no shell.

    JOBS is like JOB=1:4, and JOB stands for the number in LOG and in the arguments.
    """
    match = re.fullmatch(r"(\w+)=([0-9]{1,5}):([0-9]{1,5})", jobs)
    if not match or int(match[2]) > int(match[3]):
        raise UsageError(f"'{jobs}' is not a range of jobs; write it like JOB=1:4")
    numbers = [str(number) for number in range(int(match[2]), int(match[3]) + 1)]
    work = [
        Job([word.replace(match[1], n) for word in (program, *arguments)], log.replace(match[1], n)) for n in numbers
    ]
    results = run_locally(work, call.get(RunOptions).max_jobs_run or os.cpu_count() or 1)
    for number, job, succeeded in zip(numbers, work, results, strict=True):
        if not succeeded:
            raise KaldiVtsError(f"job {number} failed, of {results.count(False)} in all; see '{job.log}'")


COMMAND = Command(run, (RunOptions,), counts_utterances=False)
