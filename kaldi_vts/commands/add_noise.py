import contextlib

from ..io.audio import AUDIO
from ..io.mixes import encode_mixes
from ..io.streams import Output
from ..io.writer import TableWriter
from ..pipelines.data.corruption import Corrupter, CorruptionOptions
from ..pipelines.data.recordings import AudioOptions
from .command import Call, Command


def run(call: Call, wav_rspecifier: str, wav_wspecifier: str) -> None:
    """Filters audio with a channel and adds noise at an SNR, or replays a mix.tsv.

    The output is a table of 16-bit WAV data, which compute-mfcc and Kaldi's compute-mfcc-feats read.
    """
    options = call.get(CorruptionOptions)
    corrupter = Corrupter(options, call.get(AudioOptions))
    mixes = {}
    table = Output(options.write_mix) if options.write_mix else contextlib.nullcontext()
    with table as mix_file, TableWriter(wav_wspecifier, AUDIO) as writer:
        for key, (audio, mix) in corrupter.run(wav_rspecifier, call.batch):
            mixes[key] = mix
            writer.write(key, audio)
        if mix_file:
            mix_file.write(encode_mixes(mixes))
            mix_file.finish()


COMMAND = Command(run, (CorruptionOptions, AudioOptions))
