"""Functions that only earlier releases had."""

from typing import Any

from ._chains import BestChain, BestSystem


def best_chain(
    listener: Any,
    pipeline: Any,
    estimator: Any,
    noisy: Any,
    estimates: Any,
    enhanced: Any,
    with_deltas: Any,
    shift: Any,
    clean: Any,
) -> Any:
    system = BestSystem(listener, pipeline, estimator, with_deltas, shift, clean)
    return BestChain(system, noisy, estimates, enhanced).run().score


def include_arcs(self: Any, reader: Any, arcs: Any) -> None:
    """GraphSummary.include, from when graphs were read in Python."""
    if len(arcs):
        lowest = min(arcs[field].min() for field in ("input", "output", "target"))
        if lowest < 0 or arcs["target"].max() >= self.num_states or not (arcs["weight"] > -float("inf")).all():
            reader.fail("the graph is damaged: an arc has an impossible label, weight or target; run mkgraph.sh again")
        self.num_arcs += len(arcs)
        self.max_input = max(self.max_input, int(arcs["input"].max()))
        self.max_output = max(self.max_output, int(arcs["output"].max()))
