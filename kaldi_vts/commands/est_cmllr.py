import contextlib
from dataclasses import dataclass

import numpy as np

from ..errors import UsageError
from ..io.objects import MATRIX
from ..io.writer import TableWriter
from ..log import logger
from ..methods.adaptation.cmllr import TransformOptions
from ..pipelines.adaptation.adaptation_data import AdaptationData, AdaptationDataOptions
from ..pipelines.adaptation.factored import ROLES, Cascade, CascadeOptions, estimate_role
from ..pipelines.data.corpus import LabelOptions
from ..pipelines.front_end.options import ColumnOptions
from ..settings import option
from .command import Call, Command


@dataclass(frozen=True)
class FactoredOptions(CascadeOptions):
    write_env_transforms: str = option("", "wspecifier; with it, the environments' transforms are estimated too")
    first: str = option("env", "which transforms each iteration estimates first", choices=ROLES)
    num_iters: int = option(1, "iterations, each with fresh Gaussian posteriors", low=1, high=1000)


def run(call: Call, model: str, rspecifier: str, wspecifier: str) -> None:
    """Estimates each speaker's CMLLR (fMLLR) transform of MODEL's final features, as transform-feats reads them.

    It is factored when the speakers' transforms go with given --env-transforms, or with new ones for --utt2env
    that go to --write-env-transforms. compose-cmllr joins the two for Kaldi.
    """
    (system, source), options = call.open(model, rspecifier), call.get(FactoredOptions)
    if options.utt2env and not (options.env_transforms or options.write_env_transforms):
        raise UsageError("--utt2env goes with --env-transforms or --write-env-transforms; give one, or drop it")
    if options.write_env_transforms and not options.utt2env:
        raise UsageError("--write-env-transforms needs --utt2env; cluster-envs makes one for unlabelled data")
    cascade = Cascade.load(system.gmm.dim, options)
    outputs = {"speaker": wspecifier} | ({"env": options.write_env_transforms} if options.write_env_transforms else {})
    with contextlib.ExitStack() as stack:
        writers = {role: stack.enter_context(TableWriter(name, MATRIX)) for role, name in outputs.items()}
        data = AdaptationData(
            stack, system, source, call.get(LabelOptions), call.get(AdaptationDataOptions), call.batch
        )
        cascade.check_environments((key for keys in data.speakers.values() for key in keys), options)
        for iteration in range(options.num_iters):
            logger.debug(f"Iteration {iteration}")
            for role in sorted(outputs, key=lambda role: role != options.first):
                estimate_role(role, data, cascade, call.get(TransformOptions), call.batch)
        for role, writer in writers.items():
            for name, transform in cascade.transforms[role].items():
                writer.write(name, transform.astype(np.float32))


COMMAND = Command(run, (LabelOptions, AdaptationDataOptions, TransformOptions, FactoredOptions, ColumnOptions))
