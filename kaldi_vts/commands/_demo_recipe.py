"""The small recipe that `demo` leaves, on which the manual's examples run. Its folders have a stock recipe's names."""

import shutil
from pathlib import Path

import numpy as np

from ..io.audio import AUDIO, Audio
from ..io.objects import write_object
from ..io.streams import write_file
from ..io.tables import read_map, read_word_table
from ..io.text import to_bytes

_MARK = ".kaldi-vts-demo"  # says that the recipe in a folder is ours, and may be written again
_COPIES = {"mfcc.conf": "conf/mfcc.conf", "model": "exp/tri1", "lang": "data/lang", "dictionary.txt": "dictionary.txt"}
_NAMES = ("conf", "exp", "data", "audio", "dictionary.txt", "long.wav")


def holds_other_work(out: Path) -> bool:
    return not (out / _MARK).exists() and any((out / name).exists() for name in _NAMES)


def _write_lines(file: Path, lines: dict[str, str]) -> None:
    write_file(str(file), to_bytes("".join(f"{key} {value}\n" for key, value in lines.items())))


def _copy(source: Path, target: Path) -> None:
    """Without the permissions, since an installed package may be read-only."""
    if source.is_dir():
        for inner in source.iterdir():
            _copy(inner, target / inner.name)
    elif source.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, target)


def _write_set(built_in: Path, out: Path, name: str, recordings: dict[str, Audio]) -> None:
    """As the data directory data/NAME, and as the folder audio/NAME with a transcript beside each recording."""
    speakers = read_map(str(built_in / "utt2spk"))
    text = read_word_table(str(built_in / "text"))
    files = {key: out / "audio" / name / speakers[key] / f"{key}.wav" for key in recordings}
    for key, file in files.items():
        file.parent.mkdir(parents=True, exist_ok=True)
        write_object(str(file), AUDIO, recordings[key])
        write_file(str(file.with_suffix(".lab")), to_bytes(" ".join(text[key]) + "\n"))
    data = out / "data" / name
    for table in ("text", "utt2spk"):
        _copy(built_in / table, data / table)
    _write_lines(data / "wav.scp", {key: str(file) for key, file in files.items()})
    spk2utt = {speaker: " ".join(key for key in speakers if speakers[key] == speaker) for speaker in speakers.values()}
    _write_lines(data / "spk2utt", spk2utt)


def write_recipe(built_in: Path, out: Path, sets: dict[str, dict[str, Audio]]) -> None:
    """`sets` has the utterances of each data directory. Those of "test" are also joined, as long.wav."""
    (out / _MARK).touch()
    for source, target in _COPIES.items():
        _copy(built_in / source, out / target)
    for name, recordings in sets.items():
        _write_set(built_in, out, name, recordings)
    test = list(sets["test"].values())
    write_object(str(out / "long.wav"), AUDIO, Audio(np.concatenate([one.samples for one in test]), test[0].rate))
