"""What `pipelines.adaptation.regression` has lost."""

from collections.abc import Mapping

from .._config import Config
from ..models.system import System
from ..pipelines.adaptation._setup import REGRESSION, competitors_decoder
from ..pipelines.adaptation.regression import RegressionOptions
from ._methods import WITH_GRAPH


def with_graph_defaults(system: System, texts: Mapping[str, str | None]) -> dict[str, str | None]:
    if decoder := competitors_decoder(system, Config.parse(REGRESSION, texts)):
        return {**WITH_GRAPH, **texts, "graph": texts.get("graph") or decoder.graph_dir}
    return dict(texts) if RegressionOptions.parse(texts).discriminative else {**texts, "graph": ""}
