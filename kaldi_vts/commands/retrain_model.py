from ..errors import UsageError
from ..models.saving import prepare_destination
from ..pipelines.adaptation.adaptation_data import AdaptationDataOptions
from ..pipelines.data.corpus import LabelOptions
from ..pipelines.data.layout import Layout
from ..pipelines.data.speakers import SpeakerOptions
from ..pipelines.front_end.options import FeatureOptions
from ..pipelines.training.adaptive import ModelTrainer
from ..pipelines.training.gmm import GmmTrainer
from ..pipelines.training.loop import IterationOptions, JobOptions, Trainer, Training
from .command import Call, Command


def run(call: Call, model: str, rspecifier: str, out_model: str) -> None:
    """Re-estimates MODEL's Gaussians by EM, on enhanced features for one. A final.mdl needs alignments."""
    system, source = call.open(model, rspecifier)
    if system.alignment_model:
        raise UsageError(f"'{system.name}' is speaker-adapted, as its .alimdl shows; retrain it with train-seat")
    prepare_destination(system, out_model)
    inputs = call.get(LabelOptions), AdaptationDataOptions(utt2spk=call.get(SpeakerOptions).utt2spk)
    iterations = call.get(IterationOptions).num_iters
    trainer: Trainer = ModelTrainer(system, source, inputs, iterations, out_model)
    if system.model.transitions is None:
        config, dct = call.get(FeatureOptions).read()
        layout = Layout.of_cepstra(system, config, dct=dct, extra=call.get(FeatureOptions).extra_dims)
        trainer = GmmTrainer(system, source, layout, iterations, out_model)
    Training(trainer, out_model, call.get(JobOptions), (), call.inputs).run(call.batch)


COMMAND = Command(run, (IterationOptions, LabelOptions, SpeakerOptions, FeatureOptions, JobOptions))
