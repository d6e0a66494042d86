"""align-corpus and Aligner, on the built-in synthetic speech."""

import csv
import json
import os
import pickle
import shutil
import subprocess
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from praatio import textgrid

import kaldi_vts
from kaldi_vts import Word
from kaldi_vts.commands.demo import DATA
from kaldi_vts.decoding._alignment.normalisation import Token
from kaldi_vts.decoding._alignment.searcher import TranscriptSearcher
from kaldi_vts.errors import KaldiVtsError
from kaldi_vts.io._textgrid import Interval, Tier, read_textgrid, textgrid_text
from kaldi_vts.io.tables import read_word_table
from kaldi_vts.pipelines._corpus.tiers import written_words
from kaldi_vts.reporting._alignment_picture import alignment_picture
from kaldi_vts.reporting.plots import to_png

RATE = 8000
SPEECH = soundfile.read(DATA / "speech.flac", dtype="int16")[0]
TEXT = read_word_table(str(DATA / "text"))
SEGMENTS = read_word_table(str(DATA / "segments"))
KEYS = list(TEXT)
ALIGN = "align-corpus corpus dictionary.txt model out"


def samples(number):
    _, start, end = SEGMENTS[KEYS[number]]
    return SPEECH[round(float(start) * RATE) : round(float(end) * RATE)]


def said(number):
    return TEXT[KEYS[number]]


def put(name, audio=None, text=None):
    path = Path("corpus", name)
    path.parent.mkdir(parents=True, exist_ok=True)
    if audio is not None:
        soundfile.write(path, audio, RATE)
    if text is not None:
        path.with_suffix(".lab").write_text(text)


def tiers(name):
    return {tier.name: tier.intervals for tier in read_textgrid(f"out/{name}.TextGrid")}


def labels(intervals):
    return [interval.text for interval in intervals]


def table(name):
    with open(f"out/{name}.tsv") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def versions():
    return {path.stem: path.stat().st_ino for path in Path("out").rglob("*.TextGrid")}


def outputs(folder):
    paths = (path for path in Path(folder).rglob("*") if path.suffix in (".TextGrid", ".tsv"))
    return {path.relative_to(folder): path.read_text() for path in paths}


@pytest.fixture
def corpus(here):
    """Two speakers, with the model, its mfcc.conf and its dictionary."""
    shutil.copytree(DATA / "model", "model")
    shutil.copy(DATA / "mfcc.conf", "model")
    shutil.copy(DATA / "dictionary.txt", ".")
    put("anna/a.wav", samples(0), " ".join(said(0)))
    put("anna/b c.flac", samples(1), ", ".join(said(1)).title() + "!")
    put("ben/d.WAV", samples(20), "-".join(said(20)))


def test_the_output_mirrors_the_corpus_and_puts_words_where_the_speech_is(corpus, cli):
    assert "Done 3 utterances, 0 with errors" in cli(ALIGN).log
    for name, number in (("anna/a", 0), ("anna/b c", 1), ("ben/d", 20)):
        found = tiers(name)
        assert list(found) == ["words", "phones"]
        assert labels(found["words"]) == said(number)
        assert found["phones"] == [word._replace(text=word.text.upper()) for word in found["words"]]
        power = samples(number).astype(float) ** 2
        assert sum(power[int(a * RATE) : int(b * RATE)].sum() for a, b, _ in found["words"]) > 0.99 * power.sum()
        grid = textgrid.openTextgrid(f"out/{name}.TextGrid", True)
        assert grid.maxTimestamp == grid.getTier("words").entries[-1].end == len(power) / RATE
    assert table("doubtful_words") == table("unknown_words") == table("unaligned") == []
    assert [float(row["score"]) > 0.7 for row in table("utterance_scores")] == [True] * 3


def test_every_format_has_the_same_times(corpus, cli):
    cli(ALIGN)
    expected = tiers("anna/b c")
    for form in ("short_textgrid", "json", "csv", "ctm"):
        cli(f"{ALIGN} --output_format {form}")
    assert "xmin" not in Path("out/anna/b c.TextGrid").read_text()
    assert tiers("anna/b c") == expected
    as_json = json.loads(Path("out/anna/b c.json").read_text())["tiers"]
    as_csv = list(csv.reader(Path("out/anna/b c.csv").read_text().splitlines()))
    for kind, intervals in expected.items():
        assert [Interval(*entry) for entry in as_json[kind]["entries"]] == intervals
        assert [(float(row[0]), float(row[1]), row[2]) for row in as_csv if row[3:5] == [kind, "anna"]] == intervals
        ctm = [line.split()[:5] for line in Path(f"out/anna/b c.{kind}.ctm").read_text().splitlines()]
        assert ctm == [["b_c", "1", f"{a:.3f}", f"{b - a:.3f}", text] for a, b, text in intervals]
    assert as_json["words"]["scores"] == [float(row[5]) for row in as_csv if row[3] == "words"]


def test_tiers_are_speakers_each_on_its_channel(corpus, cli):
    cli(ALIGN)
    both = np.zeros((8 * RATE, 2), np.int16)
    turns = {"Zoë": [], "ben": []}
    for name, channel, number, start in (("Zoë", 0, 0, 0.5), ("Zoë", 0, 1, 4), ("ben", 1, 20, 1)):
        both[int(start * RATE) :][: len(samples(number)), channel] = samples(number)
        turns[name].append(Interval(start, start + len(samples(number)) / RATE, " ".join(said(number)) + "."))
    turns["ben"].append(Interval(9, 10, "one"))
    grid = [*(Tier(*item) for item in turns.items()), Tier("notes", [Interval(0, 1, "a door")])]
    put("talk.wav", both)
    Path("corpus/talk.TextGrid").write_text(textgrid_text(grid, 10, "short_textgrid"), "utf-16")
    assert "Done 6 utterances, 1 with errors" in cli(f"{ALIGN} --include-original-text").log
    found = tiers("talk")
    assert list(found) == [f"{name} - {kind}" for name in turns for kind in ("words", "phones", "utterances")]
    assert labels(found["Zoë - words"]) == said(0) + said(1)
    assert labels(found["Zoë - utterances"]) == labels(turns["Zoë"])
    alone = [word[:2] for word in tiers("ben/d")["words"]]
    np.testing.assert_allclose([word[:2] for word in found["ben - words"]], np.add(alone, 1), atol=0.035)
    assert "'ben' from 9.00 to 10.00 s: " in table("unaligned")[0]["reason"]


def test_speakers_who_share_one_channel_and_intervals_that_overlap(corpus, cli):
    speech = np.concatenate([samples(0), samples(1), samples(20)])
    first, second, third = np.cumsum([len(samples(number)) / RATE for number in (0, 1, 20)])
    anna = [Interval(0, first + 0.0005, " ".join(said(0))), Interval(first, second, " ".join(said(1)))]
    grid = [Tier("anna", anna), Tier("ben", [Interval(second, third, " ".join(said(20)))])]
    for name, text in (("talk", f"{first + 0.0005}"), ("muddle", f"{first + 0.5}")):
        put(f"{name}.wav", np.column_stack([speech, 0 * speech]))
        whole = textgrid_text(grid, third, "short_textgrid")
        Path(f"corpus/{name}.TextGrid").write_text(whole.replace(f"{first + 0.0005}", text))
    cli(f"{ALIGN} --include-original-text")
    found = tiers("talk")
    assert labels(found["ben - words"]) == said(20)
    assert found["anna - utterances"][0].end == found["anna - utterances"][1].start
    assert table("doubtful_words") == []
    assert "two intervals of 'anna' overlap" in table("unaligned")[0]["reason"]


def test_a_long_recording_with_one_transcript(corpus, cli):
    numbers = range(24)
    words = [word for number in numbers for word in said(number)]
    put("story.wav", np.concatenate([samples(number) for number in numbers]), " ".join(words))
    assert "story is cut into" in cli(f"{ALIGN} --cut-above=20").log
    found = tiers("story")
    assert labels(found["words"]) == words
    assert [phone[:2] for phone in found["phones"]] == [word[:2] for word in found["words"]]
    ends = np.cumsum([len(samples(number)) / RATE for number in numbers])
    owners = np.searchsorted(ends, [(word.start + word.end) / 2 for word in found["words"]])
    assert list(owners) == [number for number in numbers for _ in said(number)]


def test_only_what_changed_is_aligned_again(corpus, cli):
    def redone(line=ALIGN):
        before = versions()
        cli(line)
        return sorted(name for name, version in versions().items() if before.get(name) != version)

    put("ben/d.WAV", text=" ".join(["nought", *said(20)[1:]]))
    assert redone() == ["a", "b c", "d"]
    assert table("unknown_words") == [{"word": "nought", "count": "1", "first_file": "ben/d"}]
    first = outputs("out")
    assert redone(f"{ALIGN} --num-threads=2") == []
    assert outputs("out") == first
    shutil.copytree("corpus", "copy")
    assert redone("align-corpus copy dictionary.txt model out") == []
    with open("dictionary.txt", "a") as file:
        file.write(f"nought {said(20)[0].upper()}\n")
    assert redone() == ["d"]
    assert table("unknown_words") == []
    put("anna/a.wav", samples(0) // 2)
    assert redone() == ["a"]
    put("anna/a.wav", text=" ".join(said(0)[1:]))
    os.unlink("out/ben/d.TextGrid")
    assert redone() == ["a", "d"]
    assert redone(f"{ALIGN} --method=none") == ["a", "b c", "d"]
    Path("model/mfcc.conf").write_text("--sample-frequency=8000\n--use-energy=false\n--dither=0.5\n")
    assert redone(f"{ALIGN} --method=none") == ["a", "b c", "d"]


def test_corrections_by_hand_are_kept_and_stale_alignments_are_not(corpus, cli):
    cli(ALIGN)
    corrected = Path("out/anna/a.TextGrid").read_text().replace(said(0)[0], "corrected")
    Path("out/anna/a.TextGrid").write_text(corrected)
    cli(ALIGN)
    assert Path("out/anna/a.TextGrid").read_text() == corrected
    put("anna/a.wav", samples(0) // 2)
    Path("corpus/ben/d.WAV").write_text("no longer audio")
    os.unlink("corpus/anna/b c.lab")
    assert "it is kept as" in cli(ALIGN).log
    assert Path("out/anna/a.old.TextGrid").read_text() == corrected
    assert sorted(versions()) == ["a", "a.old"]


def test_no_file_is_lost_silently(corpus, cli):
    put("anna/untyped.wav", samples(2))
    put("anna/unrecorded.wav", text="one")
    put("anna/blank.wav", samples(2), " ... ")
    put("anna/empty.wav", samples(2)[:0], "one")
    put("anna/tiny.wav", samples(2)[:50], "one")
    put("anna/grid.wav", samples(2))
    Path("corpus/anna/grid.TextGrid").write_text(textgrid_text([Tier("words", [(0, 1, "one")])], 1, "long_textgrid"))
    Path("corpus/ben/d.txt").write_text("another transcript")
    put("anna/gone.wav", text="one")
    os.symlink("nowhere.wav", "corpus/anna/gone.wav")
    os.symlink("..", "corpus/ben/circle")
    log = cli("align-corpus corpus dictionary.txt model corpus/out").log
    assert "Done 3 utterances, 7 with errors" in log
    assert "'corpus/ben/d.txt' is not used" in log
    assert "Done 3 utterances, 7 with errors" in cli("align-corpus corpus dictionary.txt model corpus/out").log
    os.rename("corpus/out", "out")
    reasons = {row["file"][5:]: row["reason"] for row in table("unaligned")}
    assert "type its words into 'corpus/anna/untyped.lab'" in reasons.pop("untyped")
    assert "save one as 'corpus/anna/unrecorded.wav'" in reasons.pop("unrecorded")
    assert "has no words" in reasons.pop("blank")
    assert "named after its speaker" in reasons.pop("grid")
    assert sorted(reasons) == ["empty", "gone", "tiny"]


def test_bad_arguments_get_a_remedy(corpus, cli):
    assert "give a new folder" in cli("align-corpus corpus dictionary.txt model corpus/", status=1).log
    assert "is not a folder" in cli("align-corpus dictionary.txt dictionary.txt model out", status=1).log
    assert "holds no audio files" in cli("align-corpus model dictionary.txt model out", status=255).log
    Path("other.txt").write_text("one W AH N\n")
    assert "that the model was trained with" in cli("align-corpus corpus other.txt model out", status=255).log
    os.unlink("model/tree")
    assert "tree" in cli(ALIGN, status=255).log.splitlines()[-1]
    assert not os.path.exists("out")


def test_a_wrong_word_heads_the_table_of_doubts(corpus, cli):
    words = said(0)
    put("anna/a.wav", text=" ".join([words[0], "seven", *words[2:]]))
    cli(ALIGN)
    assert {row["file"] for row in table("doubtful_words")} == {"anna/a"}
    assert "seven" in [row["word"] for row in table("doubtful_words")[:2]]
    assert table("utterance_scores")[0]["file"] == "anna/a"


def test_a_clitic_is_joined_to_its_word_unless_a_pause_parts_them():
    tokens = [Token("l'"), Token("eau", True), Token("john"), Token("'s", True), Token("c'"), Token("est", True)]
    words = [Word("l'", 0, 1, 0.9), Word("eau", 1, 2, 0.4), Word("john", 2, 3), Word("'s", 4, 5), Word("est", 5, 6)]
    result = SimpleNamespace(words=words, positions=[0, 1, 2, 3, 5])
    assert written_words(result, tokens) == [Word("l'eau", 0, 2, 0.4), *words[2:]]


def test_users_text_stays_text(corpus, cli):
    formula = '=1+"2"'
    with open("dictionary.txt", "a") as file:
        file.write(f"{formula} {said(0)[0].upper()}\n")
    put("anna/a.wav", text=" ".join([formula, *said(0)[1:]]))
    put('anna/=b".wav', samples(2))
    os.rename("corpus/anna", "corpus/@anna")
    cli(ALIGN)
    assert labels(tiers("@anna/a")["words"]) == [formula, *said(0)[1:]]
    assert table("unaligned")[0]["file"] == "'@anna/=b\""
    cli(f"{ALIGN} --output-format=csv")
    first = list(csv.reader(Path("out/@anna/a.csv").read_text().splitlines()))[1]
    assert first[2:5] == [f"'{formula}", "words", "'@anna"]


def test_a_zipped_aligners_model_by_name_with_audio_elsewhere(corpus, cli, monkeypatch):
    os.makedirs("mfa/pretrained_models/acoustic")
    monkeypatch.setenv("MFA_ROOT_DIR", "mfa")
    features = {"sample_frequency": RATE, "high_frequency": 4000, "uses_cmvn": False}
    with zipfile.ZipFile("mfa/pretrained_models/acoustic/digits.zip", "w") as archive:
        archive.writestr("digits/meta.json", json.dumps({"features": features}))
        for name in ("final.mdl", "tree", "phones.txt"):
            archive.write(f"model/{name}", f"digits/{name}")
    os.mkdir("sound")
    for path in list(Path("corpus").glob("*/*")):
        if path.suffix != ".lab":
            path.rename(Path("sound", path.name))
    cli("align-corpus --audio_directory sound --speaker_characters 1 corpus dictionary.txt digits out")
    assert labels(tiers("ben/d")["words"]) == said(20)
    assert sorted(row["speaker"] for row in table("utterance_scores")) == ["a", "b", "d"]


def test_threads_and_batch_give_the_same_files(corpus, cli):
    put("anna/untyped.wav", samples(2))
    cli(ALIGN)
    cli("align-corpus --num-threads=3 corpus dictionary.txt model threaded")
    line = "batch --nj=4 corpus sharded -- align-corpus dictionary.txt model"
    assert "Done 3 utterances, 1 with errors" in cli(line).log
    assert outputs("out") == outputs("threaded") == outputs("sharded")
    assert "2 of 2 shards were done before" in cli(line).log


@pytest.mark.skipif(not shutil.which("praat"), reason="needs Praat")
def test_praat_opens_the_output(corpus, cli):
    cli(ALIGN)
    Path("show.praat").write_text(
        'Read from file: "out/anna/a.TextGrid"\nx$ = Get label of interval: 1, 2\nwriteInfo: x$\n'
    )
    shown = subprocess.run(["praat", "--no-pref-files", "--run", "show.praat"], capture_output=True, text=True)
    assert shown.stdout == said(0)[0]


def test_aligner_gives_what_the_command_writes(corpus, cli):
    cli(ALIGN)
    aligner = kaldi_vts.Aligner("model", Path("dictionary.txt"))
    result = aligner.align("corpus/ben/d.WAV", "-".join(said(20)).upper())
    assert [word.text for word in result.words] == said(20)
    written = [word[:2] for word in tiers("ben/d")["words"]]
    np.testing.assert_allclose([(word.start, word.end) for word in result.words], written, atol=0.021)
    assert [phone.text for phone in result.phones if phone.text != "SIL"] == [word.upper() for word in said(20)]
    assert aligner.align((samples(20) / 32768, RATE), " ".join(said(20))).words == result.words
    assert pickle.loads(pickle.dumps(aligner)).align("corpus/ben/d.WAV", result.text).words == result.words
    both = aligner.align({"a": "corpus/anna/a.wav", 2: "corpus/ben/d.WAV"}, {2: result.text, "a": " ".join(said(0))})
    assert {key: one.text.split() for key, one in both.items()} == {"a": said(0), 2: said(20)}
    assert aligner.unknown_words("One, Nought, [cough] nought") == ["nought"]
    with pytest.raises(KaldiVtsError, match="has no words"):
        aligner.align("corpus/ben/d.WAV", "?")

    figure = alignment_picture(samples(20), RATE, result.words, result.phones, "$\\bad$")
    drawn = [(text.get_text(), text.get_position()[0]) for text in figure.axes[1].texts]
    assert drawn == [(word.text, (word.start + word.end) / 2) for word in result.words]
    assert to_png(figure).startswith(b"\x89PNG")


def test_an_interrupted_call_does_not_narrow_the_next_search(corpus, monkeypatch):
    def search(searcher, key, likelihoods):
        known_before.append(key in searcher._sure_words)
        guiding_pass(searcher, key, likelihoods)
        raise KeyboardInterrupt

    known_before = []
    guiding_pass = TranscriptSearcher._guiding_pass
    monkeypatch.setattr(TranscriptSearcher, "_guiding_pass", search)
    aligner = kaldi_vts.Aligner("model", "dictionary.txt", method="best")
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            aligner.align((samples(0), RATE), " ".join(said(0)))
    assert known_before == [False, False]


def test_a_model_that_fits_no_word_keeps_them_all_and_doubts_them(corpus):
    first, last = (round(float(time) * RATE) for time in (SEGMENTS[KEYS[4]][1], SEGMENTS[KEYS[5]][2]))
    drowned = SPEECH[first:last] + np.random.default_rng(0).normal(0, 5000, last - first)
    aligner = kaldi_vts.Aligner("model", "dictionary.txt", method="none")
    result = aligner.align((drowned / 32768, RATE), " ".join(said(4) + said(5)))
    assert result.text.split() == said(4) + said(5)
    assert result.score < 0.2
