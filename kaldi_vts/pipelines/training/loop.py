"""Runs a trainer as accumulate, sum and update, in one process or as jobs, with a checkpoint after each pass."""

import abc
import contextlib
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ...errors import KaldiVtsError, UsageError
from ...io import guard
from ...io.bundles import read_bundle, write_bundle
from ...io.inputs import fingerprint
from ...io.streams import is_stream
from ...log import logger
from ...methods.gmm.ascent import Arrays, Ascent, add_into
from ...settings import Settings, option
from ..data._checksum import checksum
from ..jobs.batch import Batch
from ._identity import identity_of

_Result = TypeVar("_Result")

_SIDE_TABLES = ("utt2spk", "spk2utt", "posteriors", "mix")  # which the checksum of the data does not cover whole
_OF_ONE_JOB = ("rspecifier", "alignments", "env_transforms", "stereo", *_SIDE_TABLES)
_OURS = re.compile(r"state|(stats|carry)\.\d+\.\d+|\..*\.partial")


@dataclass(frozen=True)
class JobOptions(Settings):
    step: str = option("all", "one part of an iteration, for running as jobs", choices=("all", "accumulate", "update"))
    work_dir: str = option("", "folder for checkpoints and statistics; the output's name plus .work if not given")
    job: int = option(1, "number of this job, for --step=accumulate", low=1, high=1e6)
    num_jobs: int = option(1, "jobs whose statistics --step=update sums", low=1, high=1e6)


@dataclass(frozen=True)
class IterationOptions(Settings):
    num_iters: int = option(6, "updates of the model", low=1, high=1e4)


class Trainer(abc.ABC, Generic[_Result]):
    """Its statistics must hold `objective` and `frames`, besides its own."""

    name: str  # of the objective, for the log
    passes: int  # over the data: one more than there are updates, since the last is checked too
    result: _Result  # once it has finished
    _label = ""  # in checkpoints, and so never to be changed. A trainer without one is known by its class's name
    _uses_mfcc_config = True  # beyond making its features

    @abc.abstractmethod
    def start(self) -> Arrays:
        """The first parameters."""

    def identity(self) -> Arrays:
        """Those of them by which a checkpoint is recognised."""
        return self.start()

    @abc.abstractmethod
    def load(self, stack: contextlib.ExitStack, batch: Batch) -> int:
        """Reads this job's data, and returns a checksum of it."""

    @abc.abstractmethod
    def accumulate(self, parameters: Arrays, number: int, carried: str | None, carry: str, batch: Batch) -> Arrays:
        """Pass `number`, from 0. What it knows of each utterance or speaker comes from the file `carried`,
        once there is one, and goes to the file `carry`."""

    @abc.abstractmethod
    def propose(self, parameters: Arrays, statistics: Arrays, previous: Arrays) -> Arrays:
        """The next step."""

    @abc.abstractmethod
    def finish(self, ascent: Ascent, statistics: Arrays) -> None:
        """Sets `result`, and writes it. `statistics` are those of the last pass."""


def _prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}.{name}": np.asarray(values) for name, values in arrays.items()}


def _unprefixed(prefix: str, arrays: Arrays) -> Arrays:
    """Those of `arrays` that `_prefixed` named, under their own names."""
    return {name.partition(".")[2]: values for name, values in arrays.items() if name.startswith(f"{prefix}.")}


def sum_statistics(names: Iterable[str]) -> Arrays:
    """They must come from one pass of one training, which `identity` tells."""
    total: Arrays = {}
    for name in names:
        part = read_bundle(name)
        identity = part.pop("identity", np.zeros(0))
        clash = any(total[key].shape != values.shape for key, values in part.items() if key in total)
        if clash or not identity.size or not np.array_equal(total.setdefault("identity", identity), identity):
            raise KaldiVtsError(
                f"'{name}' is not from the same iteration and training as the others; accumulate it again"
            )
        add_into(total, part)
    return total


class Training(Generic[_Result]):
    """`words` are the command's inputs and options; a checkpoint made from other ones is not resumed.

    A checkpoint without their fingerprint is known by the `settings` alone.
    """

    def __init__(
        self,
        trainer: Trainer[_Result],
        output: str,
        options: JobOptions,
        settings: Sequence[object],
        words: Mapping[str, str | None] | None = None,
    ) -> None:
        self._trainer = trainer
        self._options = options
        self._output = output
        if is_stream(output) and not options.work_dir:
            raise UsageError(f"the output '{output}' is not a file, so checkpoints need a place; give --work-dir")
        self._folder = options.work_dir or f"{output}.work"
        self._start = trainer.start()
        guard.check_output(output)
        guard.note_own(self._folder)
        name = trainer._label or type(trainer).__name__
        first = list(trainer.identity().values())
        words = {label: word for label, word in (words or {}).items() if label not in JobOptions.names()}
        self._own_words = {label: words.pop(label) for label in list(words) if label.split()[0] in _OF_ONE_JOB}
        self._identities = [identity_of(name, *settings, *first)]
        if words:
            self._identities.insert(0, identity_of(name, fingerprint(words), *first))
        if words.get("mfcc_config") and not trainer._uses_mfcc_config:  # an earlier release may not have found one
            self._identities.append(identity_of(name, fingerprint(words | {"mfcc_config": ""}), *first))
        self._data = 0  # the checksum of all the data
        self._jobs = np.zeros(0)  # and that of each job's

    @property
    def result(self) -> _Result:
        """What was written to the output, once the last update has run."""
        return self._trainer.result

    def _path(self, *parts: object) -> str:
        return os.path.join(self._folder, ".".join(map(str, parts)))

    def _clear(self, keep: str = "") -> None:
        for name in sorted(os.listdir(self._folder), key="state".__ne__):
            if _OURS.fullmatch(name) and not re.fullmatch(keep, name):
                guard.remove(self._path(name))

    def _load(self, stack: contextlib.ExitStack, batch: Batch) -> tuple[int, int]:
        """Checksums of the data alone, and with its tables of speakers and the like."""
        data = self._trainer.load(stack, batch)
        guard.check_output(self._output)
        tables = {label: word for label, word in self._own_words.items() if label in _SIDE_TABLES}
        return data, checksum(fingerprint(tables), start=data)

    def _refuse_checkpoint(self) -> Ascent:
        problem = f"the checkpoint in '{self._folder}' is of another model, other data or other options"
        if self._options.step != "all":
            raise KaldiVtsError(f"{problem}; give every step the same ones, or remove that folder")
        logger.warning(f"{problem}; starting afresh")
        self._clear()
        return Ascent(self._start)

    def _resume(self, own: int | None = None) -> Ascent:
        """`own` is the checksum of this job's data, if it has read any."""
        if not os.path.exists(self._path("state")):
            return Ascent(self._start)
        state, job = read_bundle(self._path("state")), self._options.job
        jobs = state.get("jobs", np.zeros(0))
        known = state.get("identity", np.zeros(0)).tolist() in ([one, self._data] for one in self._identities)
        if not known or (own is not None and jobs.any() and jobs[job - 1 : job].tolist() not in ([own], [0])):
            return self._refuse_checkpoint()
        if state["passes"] >= self._trainer.passes and not (is_stream(self._output) or os.path.exists(self._output)):
            return self._refuse_checkpoint()
        return Ascent(
            _unprefixed("best", state), _unprefixed("step", state), float(state["objective"]), int(state["passes"])
        )

    def _accumulate(self, ascent: Ascent, batch: Batch) -> Arrays:
        number, job = ascent.passes, self._options.job
        carried = self._path("carry", number - 1, job)
        statistics = self._trainer.accumulate(
            ascent.trial, number, carried if number else None, self._path("carry", number, job), batch
        )
        return statistics | {"identity": np.array([self._identities[0], number])}

    def _update(self, ascent: Ascent, statistics: Arrays) -> Ascent:
        trainer, objective = self._trainer, float(statistics["objective"] / statistics["frames"])
        after = ascent.advanced(objective, statistics, trainer.propose)
        if not np.isfinite(after.objective):
            raise KaldiVtsError("the objective is not finite; check that the features belong to the model")
        note = "" if after.objective == objective else " (that step did not help, and is halved)"
        logger.info(f"Iteration {ascent.passes}: {trainer.name} {after.objective:.5f} a frame{note}")
        if after.passes >= trainer.passes:
            trainer.finish(after, statistics)
        progress = {
            "jobs": self._jobs,
            "identity": np.array([self._identities[0], self._data]),
            "objective": np.array(after.objective),
            "passes": np.array(after.passes),
        }
        write_bundle(self._path("state"), _prefixed("best", after.best) | _prefixed("step", after.step) | progress)
        self._clear(keep=rf"state|carry\.{ascent.passes}\.\d+")
        return after

    def _run_all(self, stack: contextlib.ExitStack, batch: Batch) -> None:
        data, own = self._load(stack, batch)
        self._data, self._jobs = checksum(self._trainer.passes, start=data), np.array([own])
        stack.enter_context(guard.locked(self._folder))
        ascent = self._resume(own)
        if ascent.passes:
            logger.info(f"Resuming at iteration {ascent.passes} from '{self._folder}'")
        while ascent.passes < self._trainer.passes:
            ascent = self._update(ascent, self._accumulate(ascent, batch))
        self._clear()
        with contextlib.suppress(OSError):
            os.unlink(self._path(guard.LOCK))
            os.rmdir(self._folder)

    def _sum_jobs(self, number: int) -> Arrays:
        names = [self._path("stats", number, job + 1) for job in range(self._options.num_jobs)]
        for job, name in enumerate(names, 1):
            if not os.path.exists(name):
                raise KaldiVtsError(f"job {job} left no statistics in '{name}'; run its --step=accumulate again")
        statistics = sum_statistics(names)
        if statistics["identity"].tolist() not in ([one, number] for one in self._identities):
            raise KaldiVtsError(f"'{names[0]}' was made with another model or other options; give every step the same")
        self._jobs = np.array([statistics.pop(f"job{job + 1}", 0) for job in range(len(names))])
        return statistics

    def _run_step(self, stack: contextlib.ExitStack, batch: Batch) -> None:
        job, accumulates = self._options.job, self._options.step == "accumulate"
        own = self._load(stack, batch)[1] if accumulates else None
        stack.enter_context(guard.locked(self._folder, shared=accumulates))
        ascent = self._resume(own)
        if ascent.passes >= self._trainer.passes:
            logger.info("Training is finished")
        elif accumulates:
            statistics = self._accumulate(ascent, batch) | {f"job{job}": np.array(own)}
            write_bundle(self._path("stats", ascent.passes, job), statistics)
        else:
            statistics = self._sum_jobs(ascent.passes)
            if ascent.passes + 1 < self._trainer.passes and os.path.isfile(self._output):
                os.replace(self._output, f"{self._output}.old")
                logger.info(f"Training is not finished, so the earlier '{self._output}' is now '{self._output}.old'")
            self._update(ascent, statistics)

    def run(self, batch: Batch) -> None:
        with contextlib.ExitStack() as stack:
            if self._options.step == "all":
                self._run_all(stack, batch)
            else:
                self._run_step(stack, batch)
