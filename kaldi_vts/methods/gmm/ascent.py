"""What every trainer shares: named arrays that add up, and steps that are kept only if the objective rises."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array, Ints
from ...models.gmm import Gmm
from .mixtures import maximise
from .statistics import GmmStatistics

Arrays = dict[str, Array]
# From the parameters, their statistics and the previous step (empty at first), the next step.
Proposer = Callable[[Arrays, Arrays, Arrays], Arrays]


def add_into(total: Arrays, part: Arrays) -> None:
    for name, values in part.items():
        if name in total:
            total[name] += values
        else:
            total[name] = np.array(values, np.float64)


def to_parameters(gmm: Gmm) -> Arrays:
    return {"weights": gmm.weights, "means": gmm.means, "log_variances": np.log(gmm.variances)}


def to_gmm(parameters: Arrays, offsets: Ints) -> Gmm:
    return Gmm(parameters["weights"], parameters["means"], np.exp(parameters["log_variances"]), offsets)


def em_gmm(parameters: Arrays, offsets: Ints, sums: Arrays) -> Gmm:
    """The M-step, from the arrays of a GmmStatistics."""
    return maximise(to_gmm(parameters, offsets), GmmStatistics(sums["occupancy"], sums["sums"], sums["squares"]))


def em_step(parameters: Arrays, offsets: Ints, sums: Arrays) -> Arrays:
    after = to_parameters(em_gmm(parameters, offsets, sums))
    return {name: values - parameters[name] for name, values in after.items()}


@dataclass(frozen=True, eq=False)
class Ascent:
    """Each pass over the data scores `trial`. `best` has the highest `objective` so far."""

    best: Arrays
    step: Arrays = field(default_factory=dict)
    objective: float = -np.inf
    passes: int = 0

    @property
    def trial(self) -> Arrays:
        return {name: values + self.step.get(name, 0) for name, values in self.best.items()}

    def advanced(self, objective: float, statistics: Arrays, propose: Proposer) -> Ascent:
        """After a pass: moves to the trial and steps on from it, or, if it was worse, halves the step."""
        if not objective >= self.objective:
            return Ascent(
                self.best, {name: step / 2 for name, step in self.step.items()}, self.objective, self.passes + 1
            )
        trial = self.trial
        return Ascent(trial, propose(trial, statistics, self.step), objective, self.passes + 1)
