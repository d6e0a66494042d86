"""One recording's alignment as a TextGrid, or as JSON, CSV or CTM."""

import csv
import io
import json
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...decoding._result import Phone, Word
from ...io._textgrid import Interval, Tier, textgrid_text


@dataclass(frozen=True)
class SpeakerTiers:
    """Each list is in order of time, in seconds from the start of the recording, and leaves pauses out."""

    name: str
    channel: int  # counted from 0
    words: list[Word]
    phones: list[Phone]
    utterances: list[Word]  # as they were typed, each with its score; empty unless they were asked for

    @property
    def tiers(self) -> dict[str, Sequence[Word | Phone]]:
        tiers: dict[str, Sequence[Word | Phone]] = {"words": self.words, "phones": self.phones}
        return {**tiers, "utterances": self.utterances} if self.utterances else tiers


@dataclass(frozen=True)
class AlignedFile:
    name: str  # the path within the corpus, without the ending
    duration: float  # seconds
    speakers: Sequence[SpeakerTiers]

    @property
    def tiers(self) -> dict[str, Sequence[Word | Phone]]:
        """Under the Montreal Forced Aligner's names: `words`, or `anna - words` where there are several speakers."""
        return {
            f"{speaker.name} - {kind}" if len(self.speakers) > 1 else kind: items
            for speaker in self.speakers
            for kind, items in speaker.tiers.items()
        }


def _score(item: Word | Phone) -> float | None:
    return round(item.confidence, 3) if isinstance(item, Word) and item.confidence is not None else None


def as_cell(text: str) -> str:
    """On one line, and marked as text if a spreadsheet would take it for a formula."""
    text = re.sub(r"[\x00-\x1f]", " ", text)
    return f"'{text}" if len(text) > 1 and text.lstrip().startswith(("=", "+", "-", "@")) else text


def _textgrid(file: AlignedFile, form: str) -> dict[str, str]:
    tiers = [
        Tier(name, [Interval(item.start, item.end, item.text) for item in items]) for name, items in file.tiers.items()
    ]
    return {".TextGrid": textgrid_text(tiers, file.duration, form)}


def _json(file: AlignedFile) -> dict[str, str]:
    tiers = {}
    for name, items in file.tiers.items():
        tiers[name] = {"type": "interval", "entries": [[item.start, item.end, item.text] for item in items]}
        if items and isinstance(items[0], Word):
            tiers[name]["scores"] = list(map(_score, items))  # type: ignore[arg-type]
    return {".json": json.dumps({"start": 0, "end": file.duration, "tiers": tiers}, ensure_ascii=False) + "\n"}


def _csv(file: AlignedFile) -> dict[str, str]:
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(["Begin", "End", "Label", "Type", "Speaker", "Score"])
    for speaker in file.speakers:
        name = as_cell(speaker.name)
        for kind, items in speaker.tiers.items():
            table.writerows([item.start, item.end, as_cell(item.text), kind, name, _score(item)] for item in items)
    return {".csv": text.getvalue()}


def _ctm(file: AlignedFile) -> dict[str, str]:
    recording = re.sub(r"\s", "_", os.path.basename(file.name))
    texts = {}
    for kind in ("words", "phones"):
        rows = [(speaker.channel + 1, item) for speaker in file.speakers for item in speaker.tiers[kind]]
        lines = []
        for channel, item in sorted(rows, key=lambda row: (row[0], row[1].start)):
            length = round(item.end, 3) - round(item.start, 3)
            score = "" if _score(item) is None else f" {_score(item):.3f}"
            lines.append(f"{recording} {channel} {item.start:.3f} {length:.3f} {item.text}{score}\n")
        texts[f".{kind}.ctm"] = "".join(lines)
    return texts


# Each gives the text of its files, by their endings.
FORMATS: dict[str, Callable[[AlignedFile], dict[str, str]]] = {
    "long_textgrid": lambda file: _textgrid(file, "long_textgrid"),
    "short_textgrid": lambda file: _textgrid(file, "short_textgrid"),
    "json": _json,
    "csv": _csv,
    "ctm": _ctm,
}
