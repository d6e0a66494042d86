"""A recording's words as people read them: plain text, SubRip (SRT), WebVTT or JSON."""

import html
import itertools
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ..decoding._result import Word
from ..log import printable

_JSON_VERSION = 1
_WORD_JOINER = "\u2060"  # has no width


@dataclass(frozen=True)
class CueLimits:
    """The usual ones of broadcast subtitles. A cue is the text that is on the screen at one time."""

    line_characters: int = 42
    longest: float = 7.0  # seconds
    shortest: float = 1.0  # seconds for which a cue stays, if the next one lets it
    pause: float = 1.0  # seconds without a word, which end a cue


_LIMITS = CueLimits()


def _text(words: Sequence[Word]) -> str:
    return " ".join(word.text for word in words)


def _turns(words: Sequence[Word]) -> Iterator[Sequence[Word]]:
    """Runs of one speaker's words without a long pause."""
    first = 0
    for index, (word, following) in enumerate(itertools.pairwise(words), 1):
        if following.speaker != word.speaker or following.start - word.end >= _LIMITS.pause:
            yield words[first:index]
            first = index
    if words:
        yield words[first:]


def _lines(parts: Sequence[str]) -> list[str]:
    """One line if the parts fit it, or else the two that are most alike in length."""
    whole = " ".join(parts)
    if len(whole) <= _LIMITS.line_characters or len(parts) == 1:
        return [whole]
    pairs = ([" ".join(parts[:index]), " ".join(parts[index:])] for index in range(1, len(parts)))
    return min(pairs, key=lambda pair: max(map(len, pair)))


def _cues(turn: Sequence[Word], label: Sequence[str] = ()) -> Iterator[Sequence[Word]]:
    """Each ends at the longest pause in the second half of what would fit. The first has room for `label`."""

    def fits(words: Sequence[Word]) -> bool:
        lines = _lines([*label, *(word.text for word in words)])
        return words[-1].end - words[0].start <= _LIMITS.longest and max(map(len, lines)) <= _LIMITS.line_characters

    first = 0
    while first < len(turn):
        end = first + 1
        while end < len(turn) and fits(turn[first : end + 1]):
            end += 1
        if end < len(turn):
            middle = (first + end + 1) // 2
            latest = max(min(end, (first + len(turn) + 1) // 2 + 1), middle)  # leaves no word or two by themselves
            end = max(range(middle, latest + 1), key=lambda at: (round(turn[at].start - turn[at - 1].end, 2), at))
        yield turn[first:end]
        first = end
        label = ()


def _clock(seconds: float, point: str = ".") -> str:
    whole, milliseconds = divmod(round(1000 * seconds), 1000)
    return f"{whole // 3600:02d}:{whole // 60 % 60:02d}:{whole % 60:02d}{point}{milliseconds:03d}"


def _times(cues: Sequence[Sequence[Word]], point: str) -> Iterator[str]:
    """The line that says when each cue is shown."""
    for index, cue in enumerate(cues):
        start = cue[0].start
        room = cues[index + 1][0].start if index + 1 < len(cues) else cue[-1].end
        end = max(cue[-1].end, min(start + _LIMITS.shortest, room))
        yield f"{_clock(start, point)} --> {_clock(end, point)}"


def _several_speak(words: Sequence[Word]) -> bool:
    return len({word.speaker for word in words}) > 1


def _plain(name: str, words: Sequence[Word]) -> str:
    """A line for each turn, with its start and speaker."""
    lines = (f"[{_clock(turn[0].start)}] {turn[0].speaker}: {_text(turn)}" for turn in _turns(words))
    return "".join(f"{printable(line)}\n" for line in lines)


def _subrip(name: str, words: Sequence[Word]) -> str:
    """The format has no escapes, so a character without width breaks up whatever a player would take for markup."""
    cues: list[Sequence[Word]] = []
    texts = []
    speaker = None if _several_speak(words) or not words else words[0].speaker
    for turn in _turns(words):
        label = [f"{turn[0].speaker}:"] if turn[0].speaker != speaker else []
        speaker = turn[0].speaker
        for cue in _cues(turn, label):
            text = "\n".join(map(printable, _lines([*label, *(word.text for word in cue)])))
            texts.append(re.sub(r"[<{\\]|&(?=#?\w+;)|-(?=>)", rf"\g<0>{_WORD_JOINER}", text))
            cues.append(cue)
            label = []
    entries = enumerate(zip(_times(cues, ","), texts, strict=True), 1)
    return "".join(f"{number}\n{times}\n{text}\n\n" for number, (times, text) in entries)


def _webvtt(name: str, words: Sequence[Word]) -> str:
    def escaped(text: str) -> str:
        return html.escape(printable(text), quote=False)

    cues = [cue for turn in _turns(words) for cue in _cues(turn)]
    entries = ["WEBVTT"]
    for times, cue in zip(_times(cues, "."), cues, strict=True):
        text = "\n".join(map(escaped, _lines([word.text for word in cue])))
        entries.append(f"{times}\n<v {escaped(str(cue[0].speaker))}>{text}")
    return "\n\n".join(entries) + "\n"


def _json(name: str, words: Sequence[Word]) -> str:
    """One line, so that those of several recordings make JSON Lines."""

    def of_word(word: Word) -> dict[str, object]:
        confidence = None if word.confidence is None else round(word.confidence, 3)
        return {
            "text": word.text,
            "start": word.start,
            "end": word.end,
            "confidence": confidence,
            "speaker": word.speaker,
        }

    turns = [
        {"text": _text(turn), "start": turn[0].start, "end": turn[-1].end, "speaker": turn[0].speaker}
        for turn in _turns(words)
    ]
    record = {"version": _JSON_VERSION, "audio": name, "text": _text(words), "turns": turns}
    line = json.dumps({**record, "words": list(map(of_word, words))}, ensure_ascii=False)
    return line.encode(errors="backslashreplace").decode() + "\n"  # bytes that were not UTF-8 become JSON's escapes


# By the ending of its files: what makes a format's text from a recording's name and words.
FORMATS: dict[str, Callable[[str, Sequence[Word]], str]] = {
    "txt": _plain,
    "srt": _subrip,
    "vtt": _webvtt,
    "json": _json,
}
