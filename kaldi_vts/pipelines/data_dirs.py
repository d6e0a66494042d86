"""Kaldi data directories: reading one, splitting it into shards, and making a copy with new features."""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Iterable, Sequence
from functools import cached_property

from ..arrays import Array
from ..errors import KaldiVtsError, UsageError
from ..features.pipeline import cmvn_stats
from ..io.objects import INTEGERS, MATRIX
from ..io.scripts import read_script
from ..io.streams import write_file
from ..io.tables import read_map, read_table
from ..io.text import fields, is_comment, read_lines, to_bytes
from ..io.writer import TableWriter, write_table
from ..log import logger

_BY_UTTERANCE = ("text", "segments", "vad.scp")
_BY_RECORDING = ("wav.scp", "reco2dur", "reco2file_and_channel")
_WHOLE = ("stm", "glm", "frame_shift", "mix.tsv", "conf/mfcc.conf")


def write_rows(path: str, rows: Iterable[tuple[str, str]]) -> None:
    write_file(path, to_bytes("".join(f"{key} {value}".rstrip(" ") + "\n" for key, value in rows)))


def read_rows(path: str) -> dict[str, str]:
    """Each key with the rest of its line."""
    parts = (fields(line, 1) for _, line in read_lines(path) if not is_comment(line))
    return {key: "".join(rest) for key, *rest in parts}


class DataDir:
    def __init__(self, folder: str) -> None:
        if not os.path.isfile(os.path.join(folder, "feats.scp")):
            raise KaldiVtsError(f"'{folder}' has no feats.scp; give a Kaldi data directory, after steps/make_mfcc.sh")
        self.folder = folder

    def path(self, name: str) -> str:
        return os.path.join(self.folder, name)

    def has(self, name: str) -> bool:
        return os.path.isfile(self.path(name))

    @cached_property
    def feats(self) -> dict[str, str]:
        feats: dict[str, str] = {}
        for key, location in read_script(self.path("feats.scp")):
            if key in feats:
                raise KaldiVtsError(f"'{self.path('feats.scp')}' has the key {key} twice; run utils/fix_data_dir.sh")
            feats[key] = location
        return feats

    @cached_property
    def utt2spk(self) -> dict[str, str]:
        speakers = read_map(self.path("utt2spk")) if self.has("utt2spk") else {key: key for key in self.feats}
        for key in self.feats.keys() - speakers.keys():
            raise KaldiVtsError(f"'{self.path('utt2spk')}' has no speaker for {key}; run utils/fix_data_dir.sh")
        return speakers

    def spk2utt(self, keys: Iterable[str]) -> dict[str, list[str]]:
        speakers: dict[str, list[str]] = {}
        for key in keys:
            speakers.setdefault(self.utt2spk[key], []).append(key)
        return speakers

    def write_speakers(self, folder: str, keys: Sequence[str]) -> None:
        write_rows(os.path.join(folder, "utt2spk"), ((key, self.utt2spk[key]) for key in keys))
        write_rows(os.path.join(folder, "spk2utt"), ((name, " ".join(own)) for name, own in self.spk2utt(keys).items()))

    def shards(self, count: int) -> list[list[str]]:
        """Runs of whole speakers, about equal in utterances."""
        speakers = list(self.spk2utt(self.feats).values())
        if count > len(speakers):
            raise UsageError(f"'{self.folder}' has {len(speakers)} speaker(s), too few for {count} jobs; lower --nj")
        shards: list[list[str]] = [[]]
        placed = 0
        for index, keys in enumerate(speakers):
            full = placed + len(keys) / 2 > len(self.feats) * len(shards) / count
            if shards[-1] and len(shards) < count and (full or len(speakers) - index == count - len(shards)):
                shards.append([])
            shards[-1] += keys
            placed += len(keys)
        return shards

    def split(self, count: int, folder: str, alignments: str = "") -> list[str]:
        """Writes feats.scp, utt2spk and spk2utt, and any alignments as ali.ark, in `folder`/1 and so on."""
        shards, parts = self.shards(count), [os.path.join(folder, str(job + 1)) for job in range(count)]
        for part, keys in zip(parts, shards, strict=True):
            os.makedirs(part, exist_ok=True)
            write_rows(os.path.join(part, "feats.scp"), ((key, self.feats[key]) for key in keys))
            self.write_speakers(part, keys)
        if alignments:
            with contextlib.ExitStack() as stack:
                writers = [stack.enter_context(TableWriter(f"ark:{part}/ali.ark", INTEGERS)) for part in parts]
                writer_of = {key: writer for writer, keys in zip(writers, shards, strict=True) for key in keys}
                for key, alignment in read_table(alignments, INTEGERS):
                    if key in writer_of:
                        writer_of[key].write(key, alignment)
        return parts

    def _copy_tables(self, folder: str, keys: Sequence[str]) -> None:
        segments = read_rows(self.path("segments")) if self.has("segments") else {}
        recordings = {fields(segments[key], 1)[0] for key in keys if segments.get(key)} if segments else set(keys)
        utterances, speakers = set(keys), set(self.spk2utt(keys))
        for name in sorted(set(os.listdir(self.folder)) - {"utt2spk", "spk2utt"}):
            by_utterance = name in _BY_UTTERANCE or name.startswith("utt2")
            kept = utterances if by_utterance else speakers if name.startswith("spk2") else recordings
            if self.has(name) and (by_utterance or name.startswith("spk2") or name in _BY_RECORDING):
                rows = [(key, rest) for key, rest in read_rows(self.path(name)).items() if key in kept]
                tidy = rows if name.endswith(".scp") else [(key, " ".join(fields(rest))) for key, rest in rows]
                write_rows(os.path.join(folder, name), tidy)
        for name in filter(self.has, _WHOLE):
            os.makedirs(os.path.dirname(os.path.join(folder, name)), exist_ok=True)
            shutil.copyfile(self.path(name), os.path.join(folder, name))

    def copy(self, folder: str, scripts: Sequence[str]) -> int:
        """With the features that `scripts` point to, and their CMVN statistics. Returns how many utterances it has."""
        if os.path.isdir(folder) and os.path.samefile(folder, self.folder):
            raise UsageError(f"'{folder}' is the source directory; give a new one, so that the noisy features are kept")
        os.makedirs(folder, exist_ok=True)
        with contextlib.suppress(FileNotFoundError):
            os.unlink(os.path.join(folder, "feats.scp"))  # it comes last, so that half a copy does not look whole
        feats = {key: location for script in scripts for key, location in read_script(script)}
        keys = [key for key in self.feats if key in feats]
        if 2 * len(keys) < len(self.feats):
            raise KaldiVtsError(
                f"only {len(keys)} of the {len(self.feats)} utterances of '{self.folder}' have features"
            )
        if lost := [key for key in self.feats if key not in feats]:
            logger.warning(f"{len(lost)} utterance(s) have no new features and are left out, first {lost[0]}")
        stats: dict[str, Array] = {}
        for key, matrix in (entry for script in scripts for entry in read_table(f"scp:{script}", MATRIX)):
            if key in self.feats:
                stats[self.utt2spk[key]] = stats.get(self.utt2spk[key], 0) + cmvn_stats(matrix)
        archive = os.path.abspath(os.path.join(folder, "cmvn.ark"))
        write_table(
            f"ark,scp:{archive},{folder}/cmvn.scp", MATRIX, ((name, stats[name]) for name in self.spk2utt(keys))
        )
        self._copy_tables(folder, keys)
        self.write_speakers(folder, keys)
        write_rows(os.path.join(folder, "feats.scp"), ((key, feats[key]) for key in keys))
        return len(keys)
