"""Finds a corpus's recordings, pairs each with its transcript, and says who speaks when."""

import collections
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ...errors import FormatError, UsageError
from ...io import guard
from ...io._prose import read_prose
from ...io._textgrid import Interval, Tier, read_textgrid
from ...log import logger
from ..data._audio_files import _READ

_TRANSCRIPTS = (".lab", ".txt", ".textgrid")  # of two beside one recording, the earlier here is used
_OVERLAP = 1e-3  # seconds by which rounding may make a tier's intervals overlap


@dataclass(frozen=True)
class Turn:
    """One utterance: a whole recording, or an interval of a TextGrid."""

    speaker: str
    tier: str  # its name in the output: the speaker's, unless two tiers have one speaker
    text: str
    start: float = 0.0  # seconds
    end: float | None = None  # None for the recording's
    side: int | None = None  # the channel that it is on, if the recording is in stereo


@dataclass(frozen=True)
class CorpusFile:
    name: str  # the path within the corpus, without the ending
    audio: str
    turns: Sequence[Turn]


@dataclass(frozen=True)
class Corpus:
    files: Sequence[CorpusFile]
    problems: dict[str, str]  # why each of the other files cannot be aligned, by its name


def _walk(top: str, skipped: str) -> Iterator[str]:
    """Paths within `top`. Links to folders are followed, but not in a circle; hidden files are left out."""

    def refuse(error: OSError) -> None:
        raise FormatError(f"cannot list '{error.filename}': {error.strerror}; make it readable, or move it away")

    above = {top: {os.path.realpath(top), os.path.realpath(skipped)}}
    for folder, children, names in os.walk(top, onerror=refuse, followlinks=True):
        barred = above.pop(folder)
        real = {child: os.path.realpath(os.path.join(folder, child)) for child in children}
        children[:] = [child for child in children if not child.startswith(".") and real[child] not in barred]
        above |= {os.path.join(folder, child): barred | {real[child]} for child in children}
        yield from (os.path.relpath(os.path.join(folder, name), top) for name in names if not name.startswith("."))


def _by_name(top: str, paths: Sequence[str], endings: Sequence[str]) -> dict[str, list[str]]:
    """The files that share each name, in the order of `endings`."""
    found = collections.defaultdict(list)
    for ending in endings:
        for path in paths:
            if path.lower().endswith(ending):
                found[path[: -len(ending)]].append(os.path.join(top, path))
    return dict(found)


def _first(paths: Sequence[str]) -> str:
    for other in paths[1:]:
        logger.warning(f"'{other}' is not used, because '{paths[0]}' is; to use it, rename or remove the other")
    return paths[0]


def _is_a_speaker(tier: Tier) -> bool:
    """The others are notes, or an earlier alignment."""
    return tier.name.lower() != "notes" and tier.name.rpartition(" - ")[2] not in ("words", "phones")


def _intervals(path: str, tier: Tier) -> Iterator[Interval]:
    """None starts before the recording, or ends after the next has started."""
    limits = [*(interval.start for interval in tier.intervals[1:]), math.inf]
    for (start, end, text), limit in zip(tier.intervals, limits, strict=False):
        if end > limit + _OVERLAP:
            raise FormatError(f"'{path}': two intervals of '{tier.name}' overlap at {limit:g} s; part them")
        yield Interval(max(start, 0.0), max(min(end, limit), 0.0), text)


def _textgrid_turns(path: str, speaker: str, is_fixed: bool) -> list[Turn]:
    """A tier's name is its speaker, unless it has none or `is_fixed`. In stereo, the first half of the tiers are on the
    first channel, and the rest on the second."""
    tiers = list(filter(_is_a_speaker, read_textgrid(path)))
    labels: list[str] = []
    turns = []
    for index, tier in enumerate(tiers):
        label = tier.name or speaker
        while label in labels:
            label += "+"
        labels.append(label)
        side = int(index >= len(tiers) / 2) if len(tiers) > 1 else None
        who = speaker if is_fixed or not tier.name else tier.name
        turns += [Turn(who, label, text, start, end, side) for start, end, text in _intervals(path, tier)]
    if not turns:
        raise FormatError(
            f"'{path}' has no speaker's tier with text in it; type each utterance into an interval of a tier that is "
            "named after its speaker (tiers named words, phones or notes are not read)"
        )
    return turns


def _turns(transcript: str, speaker_characters: int) -> list[Turn]:
    folder, name = os.path.split(os.path.abspath(transcript))
    speaker = os.path.splitext(name)[0][:speaker_characters] or os.path.basename(folder) or "speaker"
    if name.lower().endswith(".textgrid"):
        return _textgrid_turns(transcript, speaker, speaker_characters > 0)
    return [Turn(speaker, speaker, read_prose(transcript).strip())]


def _moved_audio(name: str, recordings: dict[str, list[str]], by_base: dict[str, list[str]]) -> str:
    """A folder of audio need not mirror the transcripts, so long as the file's own name is found once."""
    others = by_base.get(os.path.basename(name), [])
    return others[0] if name not in recordings and len(others) == 1 else name


def find_corpus(folder: str, out_dir: str, audio_dir: str = "", speaker_characters: int = 0) -> Corpus:
    """Each recording's speaker is its folder's name, or else the first `speaker_characters` of its own."""
    for needed in filter(None, (folder or ".", audio_dir)):
        if not os.path.isdir(needed):
            raise UsageError(f"'{needed}' is not a folder; give the folder that holds the recordings")
    paths = sorted(_walk(folder, out_dir))
    transcripts = _by_name(folder, paths, _TRANSCRIPTS)
    recordings = _by_name(audio_dir or folder, sorted(_walk(audio_dir, out_dir)) if audio_dir else paths, _READ)
    if not recordings:
        remedy = "put each recording beside its transcript, or give --audio-directory"
        if "wav.scp" in paths:
            remedy = "for a Kaldi data directory, use the command align"
        raise FormatError(f"'{audio_dir or folder}' holds no audio files; {remedy}")
    guard.note_inputs(path for table in (transcripts, recordings) for same in table.values() for path in same)
    by_base = collections.defaultdict(list)
    for name in recordings if audio_dir else ():
        by_base[os.path.basename(name)].append(name)
    files = []
    problems = {}
    paired = set()
    for name, texts in sorted(transcripts.items()):
        audio_name = _moved_audio(name, recordings, by_base)
        if audio_name not in recordings:
            wanted = os.path.join(audio_dir or folder, name) + ".wav"
            problems[name] = f"'{texts[0]}' has no recording; save one as '{wanted}', or move the text away"
            continue
        paired.add(audio_name)
        try:
            files.append(CorpusFile(name, _first(recordings[audio_name]), _turns(_first(texts), speaker_characters)))
        except FormatError as error:
            problems[name] = str(error)
    for name in recordings.keys() - paired:
        wanted = os.path.join(folder, name) + ".lab"
        problems[name] = f"'{recordings[name][0]}' has no transcript; type its words into '{wanted}'"
    return Corpus(files, dict(sorted(problems.items())))
