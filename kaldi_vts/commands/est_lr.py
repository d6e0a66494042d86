import contextlib
from dataclasses import dataclass

import numpy as np

from ..io.streams import Output
from ..io.writer import TableWriter
from ..methods.adaptation.cmllr import TransformOptions
from ..methods.adaptation.discriminative import DiscriminativeOptions
from ..models.gmm import AM_DIAG_GMM
from ..models.mean_transforms import KALDI_TREE, MEAN_TRANSFORMS, REGRESSION_PRIOR, MeanTransforms
from ..pipelines.adaptation.adaptation_data import AdaptationData, AdaptationDataOptions
from ..pipelines.adaptation.regression import MeanAdapter, RegressionOptions, with_graph_defaults
from ..pipelines.data.corpus import LabelOptions
from ..pipelines.front_end.options import ColumnOptions
from ..settings import Settings, option
from .command import Call, Command


@dataclass(frozen=True)
class OutputOptions(Settings):
    write_models: str = option("", "wspecifier for each speaker's adapted AmDiagGmm, for gmm-latgen-map")
    write_prior: str = option("", "file for a prior learnt from these speakers, who should be training speakers")
    write_regtree: str = option("", "file for the regression tree, which the transforms then need, as Kaldi's do")


def run(call: Call, model: str, rspecifier: str, wspecifier: str) -> None:
    """Estimates each speaker's linear transforms of MODEL's means, for decode --mllr.

    Alignments from `align` make it supervised, and those from `decode --write-alignments` unsupervised.
    """
    (system, source), outputs = call.open(model, rspecifier), call.get(OutputOptions)
    with contextlib.ExitStack() as stack:
        writer = stack.enter_context(TableWriter(wspecifier, MEAN_TRANSFORMS))
        models = stack.enter_context(TableWriter(outputs.write_models, AM_DIAG_GMM)) if outputs.write_models else None
        data = AdaptationData(
            stack, system, source, call.get(LabelOptions), call.get(AdaptationDataOptions), call.batch
        )
        texts = with_graph_defaults(system, call.texts)
        settings = RegressionOptions.parse(texts), TransformOptions.parse(texts), DiscriminativeOptions.parse(texts)
        adapter = MeanAdapter(stack, data, *settings)
        if outputs.write_prior:
            prior = stack.enter_context(Output(outputs.write_prior))
            prior.write(REGRESSION_PRIOR.dump(adapter.learn_prior(call.batch)))
        tree, classes = adapter.tree.to_kaldi(system.gmm)
        if outputs.write_regtree:
            stack.enter_context(Output(outputs.write_regtree)).write(KALDI_TREE.dump(tree))
        by_tree, firsts = outputs.write_regtree or settings[0].regtree, np.unique(classes, return_index=True)[1]
        for speaker, transforms in adapter.transforms(call.batch):
            by_class = np.broadcast_to(transforms.classes, classes.shape)[firsts]
            writer.write(speaker, MeanTransforms(transforms.matrices, by_class) if by_tree else transforms)
            if models:
                models.write(speaker, transforms(system.gmm))


COMMAND = Command(
    run,
    (
        RegressionOptions,
        LabelOptions,
        AdaptationDataOptions,
        TransformOptions,
        DiscriminativeOptions,
        OutputOptions,
        ColumnOptions,
    ),
)
