import os
from collections.abc import Iterator
from dataclasses import dataclass

from ..errors import UsageError
from ..features._conversions import Conversions
from ..features.denoising import load_denoiser
from ..features.gains import BEFORE_COMPENSATION
from ..io._unclipped import within_full_scale
from ..io.audio import Audio
from ..io.inputs import fingerprint_of
from ..io.specifiers import is_specifier
from ..methods.noise.enhancement import EnhanceOptions
from ..pipelines._long_recordings import CuttingOptions
from ..pipelines.data._audio_files import (
    check_folder,
    file_for_key,
    find_audio,
    output_files,
    read_files,
    table_keys,
    write_audio,
    write_audio_table,
)
from ..pipelines.data._resolve import IN_MEMORY
from ..pipelines.data.directories import DataDir
from ..pipelines.data.recordings import read_audio
from ..pipelines.front_end.options import FRONT_END, DistortionOptions, NeuralOptions
from ..pipelines.front_end.waveforms import denoised, enhance_audio
from ..pipelines.jobs.batch import Batch
from ..settings import Settings, flag, option
from .command import Call, Command
from .shared import load_front_end

_Recordings = Iterator[tuple[str, Audio]]

_WITH_GMM = (EnhanceOptions, *FRONT_END, CuttingOptions)


@dataclass(frozen=True)
class WaveformOptions(Settings):
    gmm: str = option("", "front-end GMM, or a delta model, to enhance by FVTS")
    segments: str = option("", "segments file that cuts the recordings into utterances")


def _table(name: str, segments: str, batch: Batch) -> _Recordings:
    """Of a specifier or a data directory."""
    if is_specifier(name):
        return read_audio(name, segments, batch)
    return read_audio(f"scp:{name}/wav.scp", segments, batch) if segments else DataDir(name).audio(batch)


def _enhanced(call: Call, recordings: _Recordings, data: str) -> _Recordings:
    """`data` is the table or data directory whose settings apply."""
    gmm, rule, batch = call.get(WaveformOptions).gmm, call.get(NeuralOptions).rule, call.batch
    name, channel = call.get(DistortionOptions).denoiser, call.get(DistortionOptions).channel
    if channel >= 0:
        recordings = batch.stage(lambda key, audio: Conversions().mono(key, audio, channel), recordings)
        call.texts["channel"] = "0"  # the only one that is left
    if not gmm:
        given = [x for kind in _WITH_GMM for x in kind.names() if x in call.texts]
        if unused := [x for x in given if x not in ("denoiser", "channel")]:
            raise UsageError(f"{flag(unused[0])} is for enhancing by a GMM; add --gmm, or drop it")
        denoiser = load_denoiser(name or "wiener", rule)
        results = batch.map(lambda _, audio: denoised(audio, denoiser)[0], recordings)
    else:
        call.texts["denoiser"] = ""  # the GMM is given its output
        front = load_front_end(call, gmm, data)
        if front.layout.extra or front.layout.dct is not None:
            raise UsageError("from audio only plain MFCCs are computed; give a GMM of those, and no --fbank-config")
        first = load_denoiser(name, BEFORE_COMPENSATION) if name else None
        results = enhance_audio(
            front, recordings, first, call.get(EnhanceOptions), rule, batch, call.get(CuttingOptions)
        )
    return ((key, within_full_scale(audio, key)) for key, audio in results)


def _from_files(call: Call, source: str, output: str) -> None:
    if call.get(WaveformOptions).segments:
        raise UsageError(f"--segments names recordings by their keys, which '{source}' lacks; list it in a wav.scp")
    files = find_audio(source, output)
    if is_specifier(output):
        keys = table_keys(files)
        recordings = read_files({keys[name]: path for name, path in files.items()}, call.batch)
        write_audio_table(output, _enhanced(call, recordings, IN_MEMORY))
        return
    targets = output_files(files, output, one_file=not os.path.isdir(source))
    for name, audio in _enhanced(call, read_files(files, call.batch), IN_MEMORY):
        write_audio(targets[name], audio)


def run(call: Call, wav_rspecifier: str, wav_wspecifier: str) -> None:
    """Lowers the noise in audio, by a gain on each band. Length, timing, rate and channels stay; clean audio stays too.

    The gain is from --denoiser, from FVTS with --gmm, or from both in turn. With neither, it is a Wiener filter's.
    The input is an audio file, a folder of them, a data directory or a table. The output is a .wav or .flac file,
    a folder or a table, with 16 bits. With --channel, it has only that channel.
    """
    if not (is_specifier(wav_rspecifier) or os.path.isfile(os.path.join(wav_rspecifier, "wav.scp"))):
        _from_files(call, wav_rspecifier, wav_wspecifier)
        return
    results = _enhanced(call, _table(wav_rspecifier, call.get(WaveformOptions).segments, call.batch), wav_rspecifier)
    if is_specifier(wav_wspecifier):
        write_audio_table(wav_wspecifier, results)
        return
    check_folder(wav_wspecifier)
    fingerprint_of([wav_rspecifier])  # which tells the guard of the recordings that have not been read yet
    for key, audio in results:
        write_audio(file_for_key(key, wav_wspecifier), audio)


COMMAND = Command(run, (WaveformOptions, NeuralOptions, *_WITH_GMM))
