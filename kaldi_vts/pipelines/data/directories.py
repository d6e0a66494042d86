"""Kaldi data directories: reading one, splitting it into shards, and making a copy with new features."""

import collections
import contextlib
import itertools
import os
import pathlib
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...errors import FormatError, KaldiVtsError, UsageError
from ...features.pipeline import cmvn_stats
from ...io import guard
from ...io.audio import Audio
from ...io.inputs import _CONFIGS
from ...io.objects import INTEGERS, MATRIX
from ...io.scp import read_script
from ...io.streams import read_file, split_offset, write_file
from ...io.tables import read_map, read_table
from ...io.text import fields, is_comment, read_lines, to_bytes
from ...io.writer import TableWriter, write_table
from ...log import logger
from ..jobs.batch import Batch
from .recordings import read_audio

_BY_UTTERANCE = ("text", "segments", "vad.scp")
_BY_RECORDING = ("wav.scp", "reco2dur", "reco2file_and_channel")
_WHOLE = ("stm", "glm", "frame_shift", "mix.tsv")
_OF_A_PART = ("feats.scp", "cmvn.scp", "wav.scp", "segments", "text")


def write_rows(path: str, rows: Iterable[tuple[str, str]]) -> None:
    write_file(path, to_bytes("".join(f"{key} {value}".rstrip(" ") + "\n" for key, value in rows)))


def read_rows(path: str) -> dict[str, str]:
    """Each key with the rest of its line."""
    parts = (fields(line, 1) for _, line in read_lines(path) if not is_comment(line))
    return {key: "".join(rest) for key, *rest in parts}


def find_config(name: str, folder: str) -> str:
    """conf/`name` in the data directory, or else in the recipe whose data/ holds it, or else here."""
    in_recipe = folder and os.path.basename(os.path.dirname(os.path.abspath(folder))) == "data"
    homes = [folder, os.path.join(folder, "../..") if in_recipe else "", ""]
    return next(filter(os.path.isfile, (os.path.normpath(os.path.join(home, "conf", name)) for home in homes)), "")


def _holds_data(folder: str) -> bool:
    """Whether it has tables of a data directory that an output there would replace."""
    return any(os.path.exists(os.path.join(folder, name)) for name in ("utt2spk", "wav.scp"))


def split_speakers(sizes: Sequence[int], count: int) -> list[int]:
    """Each speaker's job under split_scp.pl --utt2spk: equal numbers of speakers at first, and then a border between
    two jobs moves by one speaker whenever that evens their numbers of utterances."""
    before = [0, *itertools.accumulate(sizes)]
    borders = [-(-job * len(sizes) // count) for job in range(count + 1)]

    def moved(border: int, step: int) -> bool:
        low, old, high = (before[borders[border + side]] for side in (-1, 0, 1))
        new = before[borders[border] + step]
        evens = abs(low + high - 2 * new) < abs(low + high - 2 * old)
        if evens:
            borders[border] += step
        return evens

    moves = [(b, step) for job in range(count) for b, step in ((job + 1, -1), (job, 1)) if 0 < b < count]
    while sum(moved(*move) for move in moves):
        pass
    return [job for job in range(count) for _ in range(borders[job], borders[job + 1])]


def _without_filling(matrix: Array) -> Array:
    """Without the pairs of equal frames that enhancement leaves for digital silence, which would sway a mean."""
    same = (matrix[1:] == matrix[:-1]).all(axis=1)
    paired = (np.append(same, False) | np.append(False, same))[: len(matrix)]
    return matrix[:1] if paired.all() else matrix[~paired]


class DataDir:
    """Without a feats.scp, its utterances are those of its segments or wav.scp."""

    def __init__(self, folder: str) -> None:
        self.folder = folder
        if not (self.has("feats.scp") or self.has("wav.scp")):
            raise KaldiVtsError(f"'{folder}' has no feats.scp or wav.scp; give a Kaldi data directory")

    def path(self, name: str) -> str:
        return os.path.join(self.folder, name)

    def has(self, name: str) -> bool:
        return os.path.isfile(self.path(name))

    @cached_property
    def feats(self) -> dict[str, str]:
        """Each utterance, with the rest of its line in the table that lists them."""
        feats: dict[str, str] = {}
        for key, location in read_script(self.path(self.listing)):
            if key in feats:
                raise KaldiVtsError(f"'{self.path(self.listing)}' has the key {key} twice; run utils/fix_data_dir.sh")
            feats[key] = location
        return feats

    @property
    def listing(self) -> str:
        return next(filter(self.has, ("feats.scp", "segments", "wav.scp")))

    def audio(self, batch: Batch, only: set[str] | None = None) -> Iterator[tuple[str, Audio]]:
        segments = self.path("segments") if self.has("segments") else ""
        return read_audio(f"scp:{self.path('wav.scp')}", segments, batch, only)

    def _first(self, name: str) -> Array | None:
        with contextlib.closing(read_table(f"scp:{self.path(name)}", MATRIX)) as table:
            return next((matrix for _, matrix in table if matrix.size), None) if self.has(name) else None

    def width(self) -> int:
        """Of the stored features, or 0."""
        return 0 if (matrix := self._first("feats.scp")) is None else int(matrix.shape[1])

    @cached_property
    def fake_columns(self) -> Array | None:
        """Those for which cmvn.scp holds the statistics of --fake or --fake-dims. A stale cmvn.scp says nothing."""
        with contextlib.suppress(FormatError):
            if (stats := self._first("cmvn.scp")) is not None and len(stats) == 2:
                return np.asarray((stats[0, :-1] == 0) & (stats[1, :-1] == stats[0, -1]))
        return None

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
        """Each job's utterances, as utils/split_data.sh shares them out: by the speakers of utt2spk."""
        sizes = collections.Counter(self.utt2spk.values())
        if count > len(sizes):
            raise UsageError(f"'{self.folder}' has {len(sizes)} speaker(s), too few for {count} jobs; lower --nj")
        job_of = dict(zip(sizes, split_speakers(list(sizes.values()), count), strict=True))
        shards: list[list[str]] = [[] for _ in range(count)]
        for key in self.feats:
            shards[job_of[self.utt2spk[key]]].append(key)
        return shards

    def split(self, count: int, folder: str, alignments: str = "") -> list[str]:
        """Writes data directories `folder`/1 and so on, with any alignments as ali.ark."""
        shards = self.shards(count)
        parts = [os.path.join(folder, str(job + 1)) for job in range(count)]
        for part, keys in zip(parts, shards, strict=True):
            os.makedirs(part, exist_ok=True)
            self._write_part(part, keys)
        for stale in range(count + 1, count + 1 + len(os.listdir(folder))):
            for name in (*_OF_A_PART, "utt2spk", "spk2utt", "ali.ark"):
                guard.remove(os.path.join(folder, str(stale), name))  # of a split into more jobs
        if alignments:
            with contextlib.ExitStack() as stack:
                writers = [stack.enter_context(TableWriter(f"ark:{part}/ali.ark", INTEGERS)) for part in parts]
                writer_of = {key: writer for writer, keys in zip(writers, shards, strict=True) for key in keys}
                for key, alignment in read_table(alignments, INTEGERS):
                    if key in writer_of:
                        writer_of[key].write(key, alignment)
        return parts

    @cached_property
    def _tables(self) -> dict[str, dict[str, str]]:
        return {name: read_rows(self.path(name)) for name in _OF_A_PART if self.has(name)}

    def _keys_for(self, name: str, keys: Sequence[str]) -> Iterable[str]:
        """What those utterances have in a table that is keyed by utterance, speaker or recording."""
        if name == "cmvn.scp" or name.startswith("spk2"):
            return self.spk2utt(keys)
        if name in _BY_RECORDING and (segments := self._tables.get("segments")):
            return dict.fromkeys(fields(segments[key], 1)[0] for key in keys if segments.get(key))
        return keys

    def _write_part(self, part: str, keys: Sequence[str]) -> None:
        """It says of its features all that the whole directory does."""
        self.write_speakers(part, keys)
        for name in _OF_A_PART:
            if (rows := self._tables.get(name)) is None:
                guard.remove(os.path.join(part, name))
            else:
                write_rows(os.path.join(part, name), ((k, rows[k]) for k in self._keys_for(name, keys) if k in rows))
        self._copy_configs(part)

    def _copy_configs(self, folder: str) -> None:
        for name in _CONFIGS:
            target = pathlib.Path(folder, "conf", name)
            if os.path.realpath(found := find_config(name, self.folder)) == os.path.realpath(target):
                continue
            if found:
                target.parent.mkdir(exist_ok=True)
                write_file(str(target), read_file(found))
            else:
                guard.remove(str(target))

    def _copy_tables(self, folder: str, keys: Sequence[str]) -> None:
        for name in sorted(set(os.listdir(self.folder)) - {"utt2spk", "spk2utt"}):
            if self.has(name) and (name in _BY_UTTERANCE + _BY_RECORDING or name.startswith(("utt2", "spk2"))):
                kept = set(self._keys_for(name, keys))
                rows = [(key, rest) for key, rest in read_rows(self.path(name)).items() if key in kept]
                tidy = rows if name.endswith(".scp") else [(key, " ".join(fields(rest))) for key, rest in rows]
                write_rows(os.path.join(folder, name), tidy)
        for name in filter(self.has, _WHOLE):
            write_file(os.path.join(folder, name), read_file(self.path(name)))
        self._copy_configs(folder)

    def copy(self, folder: str, scripts: Sequence[str]) -> int:
        """With the features that `scripts` point to, and their CMVN statistics. Returns how many utterances it has."""
        if os.path.isdir(folder) and os.path.samefile(folder, self.folder):
            raise UsageError(f"'{folder}' is the source directory; give a new one, so that the noisy features are kept")
        os.makedirs(folder, exist_ok=True)
        feats = {key: location for script in scripts for key, location in read_script(script)}
        guard.note_inputs(split_offset(location)[0] for location in feats.values())
        guard.note_inputs(map(self.path, filter(self.has, os.listdir(self.folder))))
        for name in (*filter(self.has, os.listdir(self.folder)), "cmvn.ark"):
            guard.check_output(os.path.join(folder, name))
        guard.remove(os.path.join(folder, "feats.scp"))  # it comes last, so that half a copy does not look whole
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
                stats[self.utt2spk[key]] = stats.get(self.utt2spk[key], 0) + cmvn_stats(_without_filling(matrix))
        for sums in stats.values():
            if (fake := self.fake_columns) is not None and len(fake) == sums.shape[1] - 1:
                sums[:, :-1][:, fake] = [[0], [sums[0, -1]]]
        archive = os.path.abspath(os.path.join(folder, "cmvn.ark"))
        write_table(
            f"ark,scp:{archive},{folder}/cmvn.scp", MATRIX, ((name, stats[name]) for name in self.spk2utt(keys))
        )
        self._copy_tables(folder, keys)
        self.write_speakers(folder, keys)
        write_rows(os.path.join(folder, "feats.scp"), ((key, feats[key]) for key in keys))
        return len(keys)
