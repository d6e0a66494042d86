"""Audio as plain files: one, or a folder of them, in the place of a table."""

import os
import re
import tempfile
from collections.abc import Iterable, Iterator

from ...errors import FormatError, UsageError
from ...io import guard
from ...io._long_arrays import BLOCK_VALUES, blocks_of
from ...io._wave import sixteen_bits, wave_pieces
from ...io.audio import AUDIO, Audio
from ...io.objects import read_object
from ...io.streams import Output, is_stream
from ...io.writer import TableWriter
from ..jobs.batch import Batch

_WRITTEN = (".wav", ".flac")
# The last few are formats that libsndfile cannot read. They are tried, so that the log names them.
_READ = (*_WRITTEN, ".mp3", ".ogg", ".oga", ".opus", ".aif", ".aiff", ".au", ".caf", ".sph", ".w64", ".m4a", ".wma")


def find_audio(name: str, output: str) -> dict[str, str]:
    """One file, or all that are under a folder and not under `output`, each by its path within the folder."""
    if not os.path.isdir(name):
        return {os.path.basename(name) if os.path.isfile(name) else "audio": name}
    files = {}
    for folder, inner, names in os.walk(name):
        visible = (child for child in inner if not child.startswith("."))
        inner[:] = [x for x in visible if os.path.realpath(os.path.join(folder, x)) != os.path.realpath(output)]
        for path in (os.path.join(folder, x) for x in names if x.lower().endswith(_READ) and not x.startswith(".")):
            files[os.path.relpath(path, name)] = path
    if not files:
        raise FormatError(f"'{name}' holds no wav.scp and no audio files; give a data directory or a folder of audio")
    guard.note_inputs(files.values())
    return dict(sorted(files.items()))


def read_files(files: dict[str, str], batch: Batch) -> Iterator[tuple[str, Audio]]:
    for key, path in files.items():
        try:
            audio = read_object(path, AUDIO)
        except FormatError as error:
            if len(files) == 1:
                raise
            batch.skip(key, error)
        else:
            yield key, audio


def _distinct(names: dict[str, str]) -> dict[str, str]:
    first: dict[str, str] = {}
    for source, name in names.items():
        if first.setdefault(name, source) != source:
            raise UsageError(f"'{first[name]}' and '{source}' would both be written as '{name}'; rename one")
    return names


def table_keys(files: Iterable[str]) -> dict[str, str]:
    """A key for each file's path: that without its ending, and with hyphens for slashes and spaces."""
    return _distinct({file: re.sub(r"[/\s]", "-", os.path.splitext(file)[0]) for file in files})


def output_files(files: Iterable[str], output: str, one_file: bool) -> dict[str, str]:
    """Where each file goes. In a folder it keeps its path, but any format other than FLAC becomes WAV."""
    if one_file and not (os.path.isdir(output) or output.endswith("/")):
        if not (is_stream(output) or output.lower().endswith(_WRITTEN)):
            raise UsageError(f"'{output}' must end in .wav or .flac, or in / for a folder, or be a table such as ark:-")
        targets = dict.fromkeys(files, output)
    else:
        check_folder(output)
        names = {x: x if x.lower().endswith(_WRITTEN) else os.path.splitext(x)[0] + ".wav" for x in files}
        targets = _distinct({file: os.path.join(output, name) for file, name in names.items()})
    for target in targets.values():
        guard.check_output(target)
    return targets


def check_folder(output: str) -> None:
    if not os.path.isdir(output) and (is_stream(output) or os.path.exists(output) or output.lower().endswith(_READ)):
        raise UsageError(f"'{output}' cannot hold several recordings; give a folder, or a table such as ark:out.ark")


def file_for_key(key: str, folder: str) -> str:
    if "/" in key or "\0" in key:
        raise UsageError(f"the key {key} cannot be the name of a file; write to a table, such as ark:out.ark")
    return os.path.join(folder, f"{key}.wav")


def _flac_pieces(audio: Audio, name: str) -> Iterator[bytes]:
    import soundfile

    with tempfile.TemporaryFile() as file:
        layout = audio.rate, audio.samples.shape[1], "PCM_16"
        try:
            with soundfile.SoundFile(os.dup(file.fileno()), "w", *layout, format="FLAC") as sound:
                for block in blocks_of(audio.samples):
                    sound.write(sixteen_bits(block))
        except soundfile.LibsndfileError as error:
            raise FormatError(f"cannot write '{name}' as FLAC ({error.error_string}); write a .wav file") from None
        file.seek(0)
        while piece := file.read(BLOCK_VALUES):
            yield piece


def write_audio(name: str, audio: Audio) -> None:
    """With 16 bits, as FLAC or WAV by the name's ending."""
    if not is_stream(name):
        os.makedirs(os.path.dirname(name) or ".", exist_ok=True)
    pieces = _flac_pieces(audio, name) if name.lower().endswith(".flac") else wave_pieces(audio.samples, audio.rate)
    with Output(name) as output:
        for piece in pieces:
            output.write(piece)


def write_audio_table(wspecifier: str, recordings: Iterable[tuple[str, Audio]]) -> None:
    with TableWriter(wspecifier, AUDIO) as writer:
        writer.write_all((key, wave_pieces(audio.samples, audio.rate)) for key, audio in recordings)
