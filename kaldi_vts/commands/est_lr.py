import contextlib
from dataclasses import dataclass

from ..io.streams import Output
from ..io.writer import TableWriter
from ..methods.cmllr import TransformOptions
from ..methods.discriminative import DiscriminativeOptions
from ..models.gmm import AM_DIAG_GMM
from ..models.mean_transforms import MEAN_TRANSFORMS, REGRESSION_PRIOR
from ..pipelines.corpus import LabelOptions
from ..pipelines.enrolment import Enrolment, EnrolmentOptions
from ..pipelines.frontend import ColumnOptions
from ..pipelines.mean_adaptation import MeanAdapter, RegressionOptions
from ..settings import Settings, option
from .command import Call, Command


@dataclass(frozen=True)
class OutputOptions(Settings):
    write_models: str = option("", "wspecifier for each speaker's adapted AmDiagGmm, for gmm-latgen-map")
    write_prior: str = option("", "file for a prior learnt from these speakers, who should be training speakers")


def run(call: Call, model: str, rspecifier: str, wspecifier: str) -> None:
    """Estimates each speaker's linear transforms of MODEL's means, for decode --mllr.

    Alignments from `align` make it supervised, and those from `decode --write-alignments` unsupervised.
    """
    (system, source), outputs = call.open(model, rspecifier), call.get(OutputOptions)
    with contextlib.ExitStack() as stack:
        writer = stack.enter_context(TableWriter(wspecifier, MEAN_TRANSFORMS))
        models = stack.enter_context(TableWriter(outputs.write_models, AM_DIAG_GMM)) if outputs.write_models else None
        data = Enrolment(stack, system, source, call.get(LabelOptions), call.get(EnrolmentOptions), call.batch)
        settings = call.get(RegressionOptions), call.get(TransformOptions), call.get(DiscriminativeOptions)
        adapter = MeanAdapter(stack, data, *settings)
        if outputs.write_prior:
            prior = stack.enter_context(Output(outputs.write_prior))
            prior.write(REGRESSION_PRIOR.dump(adapter.learn_prior(call.batch)))
        for speaker, transforms in adapter.transforms(call.batch):
            writer.write(speaker, transforms)
            if models:
                models.write(speaker, transforms(system.gmm))


COMMAND = Command(
    run,
    (
        RegressionOptions,
        LabelOptions,
        EnrolmentOptions,
        TransformOptions,
        DiscriminativeOptions,
        OutputOptions,
        ColumnOptions,
    ),
)
