"""Subtitles and transcripts, from words with times."""

import html
import itertools
import json
import re

import numpy as np
import pytest

from kaldi_vts.decoding._result import Word
from kaldi_vts.reporting._transcripts import FORMATS

CUE = re.compile(r"(\d\d):(\d\d):(\d\d)[.,](\d{3}) --> (\d\d):(\d\d):(\d\d)[.,](\d{3})\n((?:.+\n)+)")


def cues_of(text):
    for *numbers, lines in CUE.findall(text):
        start, end = np.reshape(list(map(int, numbers)), (2, 4)) @ [3600, 60, 1, 0.001]
        yield start, end, lines.splitlines()


def random_words(seed):
    random = np.random.default_rng(seed)
    time, speaker, words = 3590.0, 1, []
    for _ in range(300):
        start = round(time + random.choice([0, 0.1, 0.4, 2], p=[0.7, 0.2, 0.07, 0.03]), 2)
        time = round(start + random.uniform(0.05, 0.9), 2)
        speaker = 3 - speaker if random.random() < 0.04 else speaker
        words.append(Word("x" * random.integers(1, 14 if seed % 2 else 4), start, time, 0.5, f"speaker{speaker}"))
    return words


@pytest.mark.parametrize("kind", ["srt", "vtt"])
@pytest.mark.parametrize("seed", range(4))
def test_cues_are_readable_and_hold_every_word_in_its_time(kind, seed):
    words = random_words(seed)
    cues = list(cues_of(FORMATS[kind]("a.wav", words)))
    rest = iter(words)
    speaker = None
    for start, end, lines in cues:
        text = " ".join(lines)
        label = re.match(r"<v (\w+)>|(\w+): ", text)
        speaker = label[1] or label[2] if label else speaker
        texts = text[label.end() if label else 0 :].split()
        own = list(itertools.islice(rest, len(texts)))
        assert [(word.text, word.speaker) for word in own] == [(one, speaker) for one in texts]
        assert start == pytest.approx(own[0].start, abs=1e-4) and own[-1].end - 1e-4 <= end <= start + 7.001
        assert len(lines) <= 2 and all(len(re.sub("<.*>", "", line)) <= 42 for line in lines)
    assert next(rest, None) is None
    assert all(before[1] <= after[0] for before, after in itertools.pairwise(cues))
    assert len(cues) < len(words) / 4


def test_words_that_look_like_markup_stay_text():
    texts = ["<i>", "-->", "{\\an8}", "&amp;", "é\x1b"]
    words = [Word(text, index / 2, index / 2 + 0.5, None, "a>b") for index, text in enumerate(texts)]
    shown = "<i> --> {\\an8} &amp; é\\x1b"
    ((_, _, [line]),) = cues_of(FORMATS["vtt"]("a.wav", words))
    assert line.startswith("<v a&gt;b>") and line.count("<") == line.count(">") == 1
    assert html.unescape(line.partition(">")[2]) == shown
    ((_, _, [line]),) = cues_of(FORMATS["srt"]("a.wav", words))
    assert not re.search(r"<i|-->|\{\\|&amp", line)
    assert line.replace("\u2060", "") == shown
    assert FORMATS["txt"]("a.wav", words) == f"[00:00:00.000] a>b: {shown}\n"
    record = json.loads(FORMATS["json"]("\udcff.wav", words).encode())
    assert [word["text"] for word in record["words"]] == texts
    assert record["audio"] == "\udcff.wav"


def test_a_recording_without_words_gives_valid_empty_files():
    assert [FORMATS[kind]("a.wav", []) for kind in ("txt", "srt", "vtt")] == ["", "", "WEBVTT\n"]
    assert json.loads(FORMATS["json"]("a.wav", []))["words"] == []
