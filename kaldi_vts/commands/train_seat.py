from ..methods.adaptation.cmllr import TransformOptions
from ..models.saving import prepare_destination
from ..pipelines.adaptation.adaptation_data import AdaptationDataOptions
from ..pipelines.adaptation.factored import Cascade, CascadeOptions
from ..pipelines.data.corpus import LabelOptions
from ..pipelines.front_end.options import ColumnOptions
from ..pipelines.training.adaptive import ModelTrainer, SeatOptions
from ..pipelines.training.loop import IterationOptions, JobOptions, Training
from .command import Call, Command


def run(call: Call, model: str, rspecifier: str, out_model: str) -> None:
    """Speaker and environment adaptive training along fixed alignments. Without environments it is plain SAT.

    The transforms of --utt2env's environments are trained. Each utterance's own --env-transforms are held.
    Beside OUT_MODEL go its pipeline files, an alignment model (.alimdl), trans.JOB and env.trans.
    """
    (system, source), form, jobs = call.open(model, rspecifier), call.get(TransformOptions), call.get(JobOptions)
    inputs = call.get(LabelOptions), call.get(AdaptationDataOptions)
    cascade, iterations = Cascade.load(system.gmm.dim, call.get(CascadeOptions)), call.get(IterationOptions).num_iters
    prepare_destination(system, out_model, ("trans.1", "env.trans"))
    in_turn = call.get(SeatOptions).in_turn
    trainer = ModelTrainer(system, source, inputs, iterations, out_model, form, cascade, jobs.job, in_turn)
    environments = [] if cascade.own_table else sorted(cascade.utt2env.items())
    settings = form, cascade.inner, environments, inputs[1].silence_phones, inputs[1].silence_weight
    Training(trainer, out_model, jobs, settings, call.inputs).run(call.batch)


COMMAND = Command(
    run,
    (
        IterationOptions,
        SeatOptions,
        LabelOptions,
        AdaptationDataOptions,
        TransformOptions,
        CascadeOptions,
        JobOptions,
        ColumnOptions,
    ),
)
