"""The options of est-lr, and its estimator as those set it up. The command and the Python function share them."""

import contextlib

from ..._config import Config
from ...decoding.decoder import Decoder, SearchOptions
from ...errors import KaldiVtsError, UsageError
from ...log import logger
from ...methods.adaptation.cmllr import TransformOptions
from ...methods.adaptation.discriminative import _WITH_GRAPH, DiscriminativeOptions
from ...models.system import System, _graph_beside
from ..data._feature_options import ColumnOptions
from ..data.corpus import LabelOptions
from ..data.sources import Source
from ..jobs.batch import Batch
from .adaptation_data import AdaptationData, AdaptationDataOptions
from .regression import MeanAdapter, RegressionOptions

REGRESSION = (
    RegressionOptions,
    LabelOptions,
    AdaptationDataOptions,
    TransformOptions,
    DiscriminativeOptions,
    ColumnOptions,
)


def competitors_decoder(system: System, config: Config) -> Decoder | None:
    """For the graph whose errors are the competitors: the model's own, unless the user says where they come from."""
    options = config.get(RegressionOptions)
    if options.graph and options.competitors:
        raise UsageError("--graph and --competitors are two sources of competitors; give one")
    if not options.discriminative:
        return None
    named = options.competitors or {"graph", "num_competitors"} & config.given.keys()
    if named or config.paper or config.get(DiscriminativeOptions).whole_segments:
        return Decoder(options.graph, system, SearchOptions()) if options.graph else None
    if folder := _graph_beside(system):
        with contextlib.suppress(KaldiVtsError):  # it may be another model's
            return Decoder(folder, system, SearchOptions())
    logger.warning(f"without --graph, --criterion={options.criterion} gains next to nothing from its competitors")
    return None


def open_adapter(
    stack: contextlib.ExitStack, system: System, source: Source, config: Config, batch: Batch
) -> MeanAdapter:
    """Reads the data. Whether there is a graph decides some of the defaults, so they are settled here."""
    if decoder := competitors_decoder(system, config):
        config = config.with_defaults(**_WITH_GRAPH, graph=decoder.graph_dir)
    else:
        config = config.with_values(graph="")
    data = AdaptationData(stack, system, source, config.get(LabelOptions), config.get(AdaptationDataOptions), batch)
    settings = config.get(RegressionOptions), config.get(TransformOptions), config.get(DiscriminativeOptions)
    return MeanAdapter(stack, data, *settings, decoder=decoder)
