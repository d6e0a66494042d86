import contextlib
from dataclasses import dataclass

import numpy as np

from ..io.streams import Output
from ..io.writer import TableWriter
from ..models.gmm import AM_DIAG_GMM
from ..models.mean_transforms import KALDI_TREE, MEAN_TRANSFORMS, REGRESSION_PRIOR, MeanTransforms
from ..pipelines.adaptation._setup import REGRESSION, open_adapter
from ..pipelines.adaptation.regression import RegressionOptions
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
    system, source = call.open(model, rspecifier)
    outputs = call.get(OutputOptions)
    with contextlib.ExitStack() as stack:
        writer = stack.enter_context(TableWriter(wspecifier, MEAN_TRANSFORMS))
        models = stack.enter_context(TableWriter(outputs.write_models, AM_DIAG_GMM)) if outputs.write_models else None
        adapter = open_adapter(stack, system, source, call._config(REGRESSION), call.batch)
        if outputs.write_prior:
            prior = stack.enter_context(Output(outputs.write_prior))
            prior.write(REGRESSION_PRIOR.dump(adapter.learn_prior(call.batch)))
        tree, classes = adapter.tree.to_kaldi(system.gmm)
        if outputs.write_regtree:
            stack.enter_context(Output(outputs.write_regtree)).write(KALDI_TREE.dump(tree))
        by_tree = outputs.write_regtree or call.get(RegressionOptions).regtree
        firsts = np.unique(classes, return_index=True)[1]  # a Gaussian of each base class
        for speaker, transforms in adapter.transforms(call.batch):
            by_class = np.broadcast_to(transforms.classes, classes.shape)[firsts]
            writer.write(speaker, MeanTransforms(transforms.matrices, by_class) if by_tree else transforms)
            if models:
                models.write(speaker, transforms(system.gmm))


COMMAND = Command(run, [*REGRESSION, OutputOptions])
