from dataclasses import dataclass

from ..pipelines._cluster._audio_data import copy_with_audio
from ..pipelines.data.directories import DataDir, read_rows
from ..settings import Settings, option
from .command import Call, Command


@dataclass(frozen=True)
class _CopyOptions(Settings):
    audio: bool = option(False, "the scp files hold each utterance's audio; the copy has no features and no segments")


def run(call: Call, data_dir: str, out_dir: str, feats_scp: str, *more_scps: str) -> None:
    """Copies a data directory, with the features of the given scp files in place of its own, and a new cmvn.scp."""
    data = DataDir(data_dir)
    scripts = [feats_scp, *more_scps]
    if call.get(_CopyOptions).audio:
        audio = {key: location for script in scripts for key, location in read_rows(script).items()}
        call.batch.done = copy_with_audio(data, out_dir, audio)
    else:
        call.batch.done = data.copy(out_dir, scripts)
    call.batch.failed = len(data.feats) - call.batch.done


COMMAND = Command(run, (_CopyOptions,))
