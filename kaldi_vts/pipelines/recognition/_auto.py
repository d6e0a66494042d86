"""--method=auto: the method that suits a model."""

import os
from collections.abc import Mapping

from ...log import logger
from ...models.system import System
from ..adaptation.stored import StoredOptions


def _graph_beside(system: System) -> str:
    folder = os.path.join(system.directory or "", "graph")
    return folder if system.directory is not None and os.path.isfile(os.path.join(folder, "HCLG.fst")) else ""


def choose_method(system: System, texts: Mapping[str, str | None], graph: str) -> tuple[str, str]:
    """The method to run, and the graph for its passes. A method that `texts` names is kept, and so is a given graph."""
    method = texts.get("method") or "auto"
    if method != "auto":
        return method, graph
    if StoredOptions.parse(texts).any_given:
        method, reason = "none", "stored transforms or models were given"
    elif system.cepstral:
        method, reason = "jac", f"'{system.name}' is a model of cepstra and deltas"
    elif graph:
        method, reason = "best", f"'{system.name}' is {system.projection}"
    elif graph := _graph_beside(system):
        method, reason = "best", f"'{system.name}' is {system.projection}; its first passes search '{graph}'"
    else:
        method, reason = "fvts", f"'{system.name}' is {system.projection}; with --graph it would choose best"
    logger.info(f"--method=auto chose {method}, since {reason}")
    return method, graph
