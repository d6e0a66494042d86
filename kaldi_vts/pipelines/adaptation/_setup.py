"""The options of est-lr, and its estimator as those set it up. The command and the Python function share them."""

import contextlib
from dataclasses import dataclass

from ..._config import Config
from ...decoding.decoder import Decoder, SearchOptions
from ...errors import KaldiVtsError, UsageError
from ...log import logger
from ...methods.adaptation.cmllr import TransformOptions
from ...methods.adaptation.discriminative import _WITH_GRAPH, DiscriminativeOptions
from ...models.system import System, _graph_beside
from .._option_groups import OptionGroups
from ..data._feature_options import ColumnOptions
from ..data.corpus import LabelOptions
from ..data.sources import Source
from ..jobs.batch import Batch
from .adaptation_data import AdaptationData, AdaptationDataOptions
from .regression import MeanAdapter, RegressionOptions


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


@dataclass(frozen=True)
class RegressionSetup(OptionGroups):
    options: RegressionOptions
    labels: LabelOptions
    data: AdaptationDataOptions
    form: TransformOptions
    discriminative: DiscriminativeOptions
    columns: ColumnOptions


def open_adapter(
    stack: contextlib.ExitStack, system: System, source: Source, config: Config, batch: Batch
) -> MeanAdapter:
    """Reads the data. Whether there is a graph decides some of the defaults, so they are settled here."""
    if decoder := competitors_decoder(system, config):
        config = config.with_defaults(**_WITH_GRAPH, graph=decoder.graph_dir)
    else:
        config = config.with_values(graph="")
    setup = RegressionSetup.of(config)
    data = AdaptationData(stack, system, source, setup.labels, setup.data, batch)
    return MeanAdapter(stack, data, setup.options, setup.form, setup.discriminative, decoder=decoder)
