import dataclasses

from ..arrays import Array
from ..features._conversions import Conversions
from ..features.config import MfccConfig, read_mfcc_config
from ..features.denoising import load_denoiser
from ..io.audio import Audio
from ..pipelines.data.recordings import AudioOptions, features_of, read_audio
from ..pipelines.front_end.options import CepstraOptions
from .command import Call, Command
from .shared import CompressOptions


def run(call: Call, wav_rspecifier: str, wspecifier: str) -> None:
    """Computes MFCCs as Kaldi's compute-mfcc-feats does, from the power or the magnitude spectrum.

    Options on the command line override --mfcc-config. With either config file, --use-energy is true unless set.
    """
    name, audio_options = call.get(CepstraOptions).mfcc_config, call.get(AudioOptions)
    base = read_mfcc_config(name) if name else MfccConfig(use_energy="config" in call.texts)
    config = dataclasses.replace(base, **MfccConfig.convert(call.texts))
    denoise = load_denoiser(denoiser) if (denoiser := call.get(CepstraOptions).denoiser) else None
    conversions = Conversions()

    def job(key: str, audio: Audio) -> Array:
        return features_of(key, audio, config, audio_options, denoise, conversions)

    recordings = read_audio(wav_rspecifier, audio_options.segments, call.batch)
    call.batch.write(job, recordings, wspecifier, call.get(CompressOptions).codec)


COMMAND = Command(run, (CepstraOptions, AudioOptions, CompressOptions, MfccConfig))
