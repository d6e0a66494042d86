"""What `pipelines.adaptation.regression` has lost."""

from collections.abc import Mapping

from ..methods.adaptation.discriminative import WITH_GRAPH
from ..models.system import System
from ..pipelines.adaptation._setup import competitors_decoder
from ..pipelines.adaptation.regression import RegressionOptions


def with_graph_defaults(system: System, texts: Mapping[str, str | None]) -> dict[str, str | None]:
    if decoder := competitors_decoder(system, texts):
        return {**WITH_GRAPH, **texts, "graph": texts.get("graph") or decoder.graph_dir}
    return dict(texts) if RegressionOptions.parse(texts).discriminative else {**texts, "graph": ""}
