import os
from dataclasses import dataclass

from ..errors import UsageError
from ..features.denoising import load_denoiser
from ..features.gains import BEFORE_COMPENSATION
from ..io.audio import AUDIO
from ..io.writer import write_table
from ..methods.noise.enhancement import EnhanceOptions
from ..pipelines.data.directories import DataDir
from ..pipelines.data.recordings import read_audio
from ..pipelines.front_end.options import FRONT_END, DistortionOptions, NeuralOptions
from ..pipelines.front_end.waveforms import denoised, enhance_audio
from ..settings import Settings, flag, option
from .command import Call, Command
from .shared import load_front_end

_WITH_GMM = (EnhanceOptions, *FRONT_END)


@dataclass(frozen=True)
class WaveformOptions(Settings):
    gmm: str = option("", "front-end GMM, or a delta model, to enhance by FVTS")
    segments: str = option("", "segments file that cuts the recordings into utterances")


def run(call: Call, wav_rspecifier: str, wav_wspecifier: str) -> None:
    """Lowers the noise in audio, by a gain on each band. Length, timing, rate and channels stay; clean audio stays too.

    The gain is from --denoiser, from FVTS with --gmm, or from both in turn. With neither, it is a Wiener filter's.
    WAV_RSPECIFIER may be a data directory. The output is a table of 16-bit WAV data.
    """
    options, rule, batch = call.get(WaveformOptions), call.get(NeuralOptions).rule, call.batch
    is_folder, name = os.path.isdir(wav_rspecifier), call.get(DistortionOptions).denoiser
    if is_folder and not options.segments:
        recordings = DataDir(wav_rspecifier).audio(batch)
    else:
        recordings = read_audio(
            f"scp:{wav_rspecifier}/wav.scp" if is_folder else wav_rspecifier, options.segments, batch
        )
    if not options.gmm:
        if unused := [x for kind in _WITH_GMM for x in kind.names() if x in call.texts and x != "denoiser"]:
            raise UsageError(f"{flag(unused[0])} is for enhancing by a GMM; add --gmm, or drop it")
        denoiser = load_denoiser(name or "wiener", rule)
        write_table(wav_wspecifier, AUDIO, batch.map(lambda _, audio: denoised(audio, denoiser)[0], recordings))
        return
    call.texts["denoiser"] = ""  # the GMM hears its output
    front = load_front_end(call, options.gmm, wav_rspecifier)
    if front.layout.extra or front.layout.dct is not None:
        raise UsageError("from audio only plain MFCCs are computed; give a GMM of those, and no --fbank-config")
    first = load_denoiser(name, BEFORE_COMPENSATION) if name else None
    write_table(wav_wspecifier, AUDIO, enhance_audio(front, recordings, first, call.get(EnhanceOptions), rule, batch))


COMMAND = Command(run, (WaveformOptions, NeuralOptions, *_WITH_GMM))
