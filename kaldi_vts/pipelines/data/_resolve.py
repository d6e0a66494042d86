"""Decides what a system is from a model and its data, so that the user need say nothing that those already say."""

import dataclasses
import os
from collections.abc import Callable, Iterable, MutableMapping

from ..._config import Config
from ...errors import KaldiVtsError, UsageError
from ...features._pitch_config import read_pitch_config
from ...features.denoising import load_denoiser
from ...io.audio import Audio
from ...io.scp import read_script
from ...io.specifiers import ReadSpecifier, is_specifier
from ...log import logger
from ...methods.noise.estimation import NoiseOptions
from ...models.system import System, load_system
from ..jobs.batch import Batch
from ._feature_options import FeatureOptions
from ._model_config import config_of_model, find_pitch_config
from .directories import DataDir, find_config
from .recordings import audio_source
from .sources import FeatureSource, Source
from .speakers import SpeakerOptions

Texts = MutableMapping[str, str | None]

IN_MEMORY = "the input"  # in place of features that will come as arrays
_MAX_PITCH_DIMS = 4


def data_folder(features: str) -> str:
    """The data directory that `features` is, or whose feats.scp it names."""
    if not is_specifier(features):
        return features if os.path.isdir(features) else ""
    folder, name = os.path.split(ReadSpecifier.parse(features).name)
    return folder or "." if name == "feats.scp" else ""


def count_utterances(features: str) -> int | None:
    """Of a data directory or an scp file. Anything else would have to be read to be counted."""
    if not is_specifier(features):
        return len(DataDir(features).feats)
    spec = ReadSpecifier.parse(features)
    return sum(1 for _ in read_script(spec.name)) if spec.script and os.path.isfile(spec.name) else None


def _with_mfcc_config(system: System | None, folder: str, config: Config) -> Config:
    options = config.get(FeatureOptions)
    if options.mfcc_config or options.fbank_config:
        return config
    found = (system and system.mfcc_config) or find_config("mfcc.conf", folder)
    if system and not found:
        found = config_of_model(system.name)
    if found:
        logger.info(f"MFCC settings are from '{found}'")
    return config.with_values(mfcc_config=found)


def _with_pitch_columns(system: System | None, folder: str, config: Config) -> Config:
    options = config.get(FeatureOptions)
    pitch = find_pitch_config(options.mfcc_config, folder) or (system and system.has_pitch and system.name)
    if "extra_dims" in config.given or not pitch:
        return config
    mfcc, dct = options.read()
    if system:
        extra = system.pipeline.static_dim(system.gmm.dim) - mfcc.num_ceps
    else:
        width = DataDir(folder).width() if folder else 0
        extra = width - (mfcc.num_ceps if dct is None else mfcc.num_mel_bins)
    if not 0 < extra <= _MAX_PITCH_DIMS:
        return config
    logger.info(f"The last {extra} columns are pitch, as '{pitch}' shows")
    return config.with_values(extra_dims=extra)


def from_audio(
    name: str,
    recordings: Callable[[Batch], Iterable[tuple[str, Audio]]],
    options: FeatureOptions,
    detect_speech: bool = True,
) -> FeatureSource:
    if options.fbank_config:
        raise KaldiVtsError(
            f"'{name}' is read as audio, from which only MFCCs and pitch are computed; "
            "make its features with steps/make_fbank.sh"
        )
    config = options.read()[0]
    pitch = None
    if options.extra_dims:
        pitch_config = find_pitch_config(options.mfcc_config, os.path.dirname(name))
        if not pitch_config:
            raise KaldiVtsError(
                f"'{name}' is read as audio, but nothing says what its {options.extra_dims} extra columns are; if "
                "they are pitch, put the pitch.conf of training beside the mfcc.conf, or else give stored features"
            )
        pitch = read_pitch_config(pitch_config, options.extra_dims, config.sample_frequency)
    denoiser = load_denoiser(options.denoiser) if options.denoiser else None
    return audio_source(name, recordings, config, denoiser, pitch=pitch, detect_speech=detect_speech)


def resolve_data(system: System | None, features: str, config: Config) -> tuple[Source, Config]:
    """`features` is an rspecifier or a data directory. The new config has what those say and the user did not."""
    folder = data_folder(features)
    if not (folder or is_specifier(features) or features == IN_MEMORY):
        raise UsageError(
            f"'{features}' is not a table specifier or a data directory; "
            "write it like data/test, ark:feats.ark, scp:feats.scp or 'ark:command |'"
        )
    config = _with_mfcc_config(system, folder, config)
    config = _with_pitch_columns(system, folder, config)
    options = config.get(FeatureOptions)
    if options.denoiser and features != IN_MEMORY and not os.path.isfile(os.path.join(features, "wav.scp")):
        raise UsageError(f"--denoiser needs audio, which '{features}' is not; give a data directory with a wav.scp")
    if options.denoiser and not folder:
        load_denoiser(options.denoiser)  # so that a wrong name shows now
    if is_specifier(features) or not folder:
        return features, config
    data = DataDir(folder)
    if data.has("utt2spk"):
        config = config.with_defaults(utt2spk=data.path("utt2spk"))
    if data.has("feats.scp") and not options.denoiser:
        return f"scp:{data.path('feats.scp')}", config
    return from_audio(data.path("wav.scp"), data.audio, options, config.get(NoiseOptions).detect_speech), config


def resolve_system(model: str, features: str, config: Config) -> tuple[System, Source, Config]:
    """The same, with the model. Columns that the data's cmvn.scp only pretends to normalise are left alone."""
    system = load_system(model)
    source, config = resolve_data(system, features, config)
    pipeline = system.pipeline
    fake = DataDir(features).fake_columns if os.path.isdir(features) else None
    dim = pipeline.static_dim(system.gmm.dim)
    if fake is not None and len(fake) == dim and (fake & pipeline.cmvn.columns(dim)).any():
        logger.info(f"'{features}' has fake statistics in its cmvn.scp, so {fake.sum()} column(s) are not normalised")
        system = dataclasses.replace(system, pipeline=dataclasses.replace(pipeline, cmvn=pipeline.cmvn.skipping(fake)))
    return system, source, config


def open_data(system: System | None, features: str, texts: Texts) -> Source:
    """`resolve_data`, for options as a command line spells them. What it finds is added to `texts`."""
    source, config = resolve_data(system, features, Config.parse((FeatureOptions, SpeakerOptions), texts))
    texts.update({name: str(value) for name, value in config.found.items()})
    return source


def open_system(model: str, features: str, texts: Texts) -> tuple[System, Source]:
    """The same for `resolve_system`."""
    system, source, config = resolve_system(model, features, Config.parse((FeatureOptions, SpeakerOptions), texts))
    texts.update({name: str(value) for name, value in config.found.items()})
    return system, source
