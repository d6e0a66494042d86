from ..errors import UsageError
from ..models.system import load_system, prepare_destination
from ..pipelines.adaptive_training import ModelTrainer
from ..pipelines.corpus import LabelOptions
from ..pipelines.enrolment import EnrolmentOptions
from ..pipelines.speakers import SpeakerOptions
from ..pipelines.training import IterationOptions, JobOptions, Training
from .command import Call, Command


def run(call: Call, model: str, rspecifier: str, out_model: str) -> None:
    """Re-estimates MODEL's Gaussians along fixed alignments, on other features such as enhanced ones."""
    system = load_system(model)
    if system.alignment_model:
        raise UsageError(f"'{system.name}' is speaker-adapted, as its .alimdl shows; retrain it with train-seat")
    prepare_destination(system, out_model)
    inputs = call.get(LabelOptions), EnrolmentOptions(utt2spk=call.get(SpeakerOptions).utt2spk)
    trainer = ModelTrainer(system, rspecifier, inputs, call.get(IterationOptions).num_iters, out_model)
    Training(trainer, out_model, call.get(JobOptions), ()).run(call.batch)


COMMAND = Command(run, (IterationOptions, LabelOptions, SpeakerOptions, JobOptions))
