"""The start of a stage: nothing in its folder may be lost, and nothing stale may pass for fresh."""

import glob
import os
import pathlib
import shutil
from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import KaldiVtsError
from ...io import guard
from ...io.inputs import fingerprint_of
from ...io.streams import read_file, write_file
from ...log import logger
from ...models.saving import prepare_destination
from ...models.system import System
from ...settings import Settings, option
from ..data.directories import DataDir, _holds_data, read_rows

# What a stage of each kind may write or remove in its folder, besides these.
_WORK = ("split", "q", "work", "log", "num_jobs", "utt2env", "env_gmm", "envs.dubm", "env.trans", "trans.*")
_WRITES = {
    "model": (
        "final.*",
        "ali.*.gz",
        "fsts.*.gz",
        "lat.*.gz",
        "doubts.tsv",
        "*_opts",
        "tree",
        "phones.txt",
        "*.mat",
        "meta.*",
    ),
    "front-end": ("final.dubm", "0.dubm", "final.lsi"),
    "decoding": ("text", "text.*", "wer", "lat.*.gz"),
    "transforms": ("mllr.*", "regtree"),
    "features": ("feats.*", "../feats.scp"),
    "audio": ("wav.*", "../wav.scp"),
}


@dataclass(frozen=True)
class StageOptions(Settings):
    kind: str = option("decoding", "what the stage writes", choices=tuple(_WRITES))
    nj: int = option(4, "number of jobs", low=1, high=1e4)
    stage: int = option(0, "above 0, earlier steps are skipped, so their inputs must be the same")
    model: str = option("", "the model or GMM that the stage starts from")
    alignments: str = option("", "rspecifier of alignments, to be split too as ali.ark")


def _guard(folder: str, system: System | None, kind: str) -> None:
    loss = "whose files would be lost; give a folder of its own"
    if _holds_data(folder):
        raise KaldiVtsError(f"'{folder}' is a data directory, {loss}")
    if kind in ("decoding", "transforms") and os.path.exists(os.path.join(folder, "final.mdl")):
        raise KaldiVtsError(f"'{folder}' is a model's folder, {loss}")
    for pattern in (*_WORK, *_WRITES[kind]):
        for path in glob.glob(os.path.join(glob.escape(folder), pattern)):
            guard.check_output(path)
    if kind == "model" and system:
        prepare_destination(system, os.path.join(folder, "final.mdl"))


def _earlier_verdict(data: DataDir, folder: str, count: int) -> str:
    """Of a folder from a release that kept no fingerprint, by the split that it holds: `same`, `older` or `other`."""
    scripts = [os.path.join(folder, "split", str(job + 1), "feats.scp") for job in range(count)]
    with guard.guarded():
        parts = [read_rows(script) for script in scripts if os.path.isfile(script)]
    if len(parts) < count or {key: row for part in parts for key, row in part.items()} != data.feats:
        return "other"
    return "same" if list(map(list, parts)) == data.shards(count) else "older"


def _share_carries(work: str, count: int) -> None:
    """Gives every job what all of them knew of their utterances and speakers, so that any split can go on."""
    with guard.guarded():
        guard.note_own(work)
        for first in glob.glob(os.path.join(glob.escape(work), "carry.*.1")):
            names = [f"{first[:-1]}{job + 1}" for job in range(count)]
            joined = b"".join(map(read_file, filter(os.path.isfile, names)))
            for name in names:
                write_file(name, joined)


def begin_stage(data: DataDir, folder: str, system: System | None, words: Sequence[str], options: StageOptions) -> None:
    stamp = f"{fingerprint_of([data.folder, options.model, *words])} {options.nj}\n".encode()
    _guard(folder, system, options.kind)
    record = pathlib.Path(folder, "q", "fingerprint")
    if record.exists():
        verdict = "same" if record.read_bytes() == stamp else "other"
    else:
        verdict = _earlier_verdict(data, folder, options.nj)
    work = os.path.join(folder, "work")
    if options.stage > 0 and verdict != "same" and not (verdict == "older" and os.path.isdir(work)):
        cause = "split as Kaldi's scripts do not" if verdict == "older" else "made from other inputs or options, if any"
        raise KaldiVtsError(f"the earlier steps in '{folder}' were {cause}; drop --stage")
    if verdict == "older":
        logger.warning(f"'{folder}' holds jobs split as Kaldi's scripts do not; they are split again")
        _share_carries(work, options.nj)
    elif verdict == "other":
        shutil.rmtree(work, ignore_errors=True)
    for part in data.split(options.nj, os.path.join(folder, "split"), options.alignments):
        if not DataDir(part).feats:
            raise KaldiVtsError(
                f"'{part}' gets only speakers without features; run utils/fix_data_dir.sh, or lower --nj"
            )
    record.parent.mkdir(exist_ok=True)
    write_file(os.path.join(folder, "num_jobs"), f"{options.nj}\n".encode())
    write_file(str(record), stamp)
