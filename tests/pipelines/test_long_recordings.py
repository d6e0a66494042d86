"""Long keys are cut unasked, and give one result each. The recordings are made of the built-in synthetic speech."""

import json
import os
import pathlib
import pickle
import shutil
import subprocess

import kaldialign
import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal
from support import load, save

from kaldi_vts import Compensator, Enhancer, Recogniser
from kaldi_vts.errors import UtteranceError
from kaldi_vts.features.config import read_mfcc_config
from kaldi_vts.features.mfcc import compute_mfcc
from kaldi_vts.io.objects import INTEGERS
from kaldi_vts.io.tables import read_word_table
from kaldi_vts.pipelines.recognition._recognition import Recognition

RATE = 8000
OPTIONS = "--mfcc-config=mfcc.conf"


def write(name, text):
    pathlib.Path(name).parent.mkdir(exist_ok=True, parents=True)
    pathlib.Path(name).write_text(text)


@pytest.fixture
def turns(digits):
    """`long` is a data directory of one recording, in which two talkers take turns and pause once for 12 s. Its noise
    changes half way. Returns each utterance's talker, start, end and words."""
    speech, _ = soundfile.read("speech.flac", dtype="int16")
    segments, text = read_word_table("segments"), read_word_table("text")
    keys = [f"synthetic_{talker}-{take}" for take in (*range(9), *range(5)) for talker in ("f3", "m6")]
    parts, found = [], []
    for index, key in enumerate(keys):
        first, end = (round(RATE * float(time)) for time in segments[key][1:])
        parts.append(np.zeros(12 * RATE if index == 9 else RATE // 4))
        start = sum(map(len, parts)) / RATE
        parts.append(speech[first:end])
        found.append((key.split("-")[0], start, start + (end - first) / RATE, text[key]))
    clean = np.concatenate(parts)
    noise = np.random.default_rng(0).standard_normal(len(clean)) * clean.std() / 8
    noise[len(noise) // 2 :] = np.convolve(noise, np.ones(6) / 2, "same")[len(noise) // 2 :]
    soundfile.write("talk.wav", (clean + noise).astype(np.int16), RATE)
    write("long/wav.scp", "talk talk.wav\n")
    write("long/utt2spk", "talk talk\n")
    write("long/text", f"talk {' '.join(said(found))}\n")
    write("long/conf/mfcc.conf", pathlib.Path("mfcc.conf").read_text())
    return found


def said(turns):
    return [word for *_, words in turns for word in words]


def error_rate(turns, words):
    return kaldialign.edit_distance(said(turns), words)["total"] / len(said(turns))


def talker_at(turns, time):
    return next((talker for talker, start, end, _ in turns if start <= time <= end), None)


def num_frames():
    return 1 + (soundfile.info("talk.wav").frames - 200) // 80


@pytest.mark.parametrize("method", ["jac", "fvts", "best"])
def test_one_result_has_the_true_times_frames_and_speakers(turns, method):
    result = Recogniser("model", "model/graph", mfcc_config="mfcc.conf", method=method).recognise("talk.wav")
    result = pickle.loads(pickle.dumps(result))
    assert error_rate(turns, result.text.split()) < 0.1
    assert len(result.alignment) == num_frames() == round(100 * result.phones[-1].end)
    pairs = [(word.speaker, talker_at(turns, (word.start + word.end) / 2)) for word in result.words]
    right = sum(pair in (("speaker1", "synthetic_f3"), ("speaker2", "synthetic_m6")) for pair in pairs)
    assert right > 0.95 * len(pairs)


def test_a_long_key_is_aligned_with_its_one_transcript(turns, cli):
    log = cli("align --write-ctm=words.ctm model dictionary.txt long long/text ark:talk.ali").log
    assert "is cut into" in log and "no speech was found in" in log
    rows = [line.split() for line in pathlib.Path("words.ctm").read_text().splitlines()]
    expected = [(word, start, end) for _, start, end, words in turns for word in words]
    for (key, _, time, duration, word, *_), (true_word, start, end) in zip(rows, expected, strict=True):
        assert (key, word) == ("talk", true_word)
        assert start < float(time) + float(duration) / 2 < end
    assert len(load("ark:talk.ali", INTEGERS)["talk"]) == num_frames()


def test_long_and_short_keys_keep_their_order_on_any_threads(turns, cli):
    cli(f"compute-mfcc {OPTIONS} scp:long/wav.scp ark:talk.ark")
    talk, short = load("ark:talk.ark")["talk"], dict(list(load("ark:noisy.ark").items())[:3])
    first, second, third = short
    table = {first: short[first], "x": talk, second: short[second], "y": talk[:4500], third: short[third]}
    save("ark:mixed.ark", table)
    save("ark:short.ark", short)
    write("speakers", f"{first} a\nx a\n{second} b\ny y\n{third} a\n")
    for name, threads in (("mixed", 1), ("mixed", 3), ("short", 1)):
        options = f"{OPTIONS} --utt2spk=speakers --num-threads={threads}"
        cli(f"compute-likes {options} model ark:{name}.ark ark:{name}{threads}.likes")
    found = load("ark:mixed1.likes")
    assert [(key, len(rows)) for key, rows in found.items()] == [(key, len(rows)) for key, rows in table.items()]
    assert pathlib.Path("mixed1.likes").read_bytes() == pathlib.Path("mixed3.likes").read_bytes()
    for key, rows in load("ark:short1.likes").items():
        assert_array_equal(found[key], rows)


def test_likelihoods_and_enhanced_features_are_in_the_order_of_time(turns):
    recogniser = Recogniser("model", "model/graph", mfcc_config="mfcc.conf", method="none")
    enhanced = Enhancer("model", mfcc_config="mfcc.conf")("talk.wav")
    assert enhanced.shape == (num_frames(), 13)
    assert error_rate(turns, recogniser(enhanced)) < 0.15
    likelihoods = Compensator("model", mfcc_config="mfcc.conf").likelihoods("talk.wav")
    path = recogniser._recognition.models.searcher.search("talk", likelihoods)
    words = dict(line.split()[::-1] for line in pathlib.Path("model/graph/words.txt").read_text().splitlines())
    assert len(likelihoods) == num_frames()
    assert error_rate(turns, [words[str(number)] for number in path.words]) < 0.1


def test_enhance_audio_by_a_gmm_lowers_the_noise_of_a_long_recording(turns, cli):
    assert "is cut into" in cli(f"enhance-audio {OPTIONS} --gmm=model talk.wav out.wav").log
    before, after = (soundfile.read(name)[0] for name in ("talk.wav", "out.wav"))
    pause = slice(round((turns[-1][1] - 0.2) * RATE), round(turns[-1][1] * RATE))
    assert len(after) == len(before)
    assert after[pause].std() < 0.6 * before[pause].std()
    assert np.corrcoef(before, after)[0, 1] > 0.9


@pytest.mark.parametrize("option", ["--cut-above=0", "--cut-above=200", "--preset=paper", "--method=none"])
def test_a_key_can_be_kept_whole(turns, cli, option):
    assert "is cut into" not in cli(f"decode {option} model model/graph long out.txt").log
    assert list(read_word_table("out.txt")) == ["talk"]


def test_a_speaker_that_the_user_names_keeps_the_name(turns, cli):
    write("long/utt2spk", "talk anna\n")
    words = Recogniser("model", "model/graph").recognise("long")["talk"].words
    assert {word.speaker for word in words} == {"anna"}
    assert error_rate(turns, [word.text for word in words]) < 0.1
    cli("segment-data model long cut")
    assert list(read_word_table("cut/spk2utt")) == ["anna"]


def test_a_piece_that_fails_does_not_lose_the_rest(turns, cli, monkeypatch):
    final_scores = Recognition.final_scores

    def failing(self, speaker, utterance, *rest):
        if "from 0.000" in utterance.key:
            raise UtteranceError("it is unlucky")
        return final_scores(self, speaker, utterance, *rest)

    monkeypatch.setattr(Recognition, "final_scores", failing)
    log = cli("decode --write-alignments=ark:talk.ali model model/graph long out.txt").log
    assert "talk (from 0.000 s) is taken for silence: it is unlucky" in log
    assert 0 < error_rate(turns, read_word_table("out.txt")["talk"]) < 0.2
    assert len(load("ark:talk.ali", INTEGERS)["talk"]) == num_frames()


@pytest.mark.parametrize(("gain", "is_meant"), [(0.05, False), (0.7, True)])
def test_faint_talk_in_a_pause_is_background_and_talk_at_the_usual_level_is_not(turns, gain, is_meant):
    samples, _ = soundfile.read("talk.wav")
    middle = turns[9][1] - 7
    samples[round(middle * RATE) :][: 2 * RATE] += gain * soundfile.read("speech.flac")[0][: 2 * RATE]
    words = Recogniser("model", "model/graph", mfcc_config="mfcc.conf").recognise((samples, RATE)).words
    assert any(middle < word.end < middle + 2.5 for word in words) == is_meant


@pytest.mark.parametrize("level", [0, 300])
def test_a_long_recording_without_speech_has_no_words(digits, level):
    samples = (level * np.random.default_rng(0).standard_normal(70 * RATE)).astype(np.int16)
    result = Recogniser("model", "model/graph", mfcc_config="mfcc.conf").recognise((samples, RATE))
    assert (result.text, len(result.alignment)) == ("", 6998)


@pytest.mark.parametrize("seed", range(8))
def test_any_features_with_any_gaps_keep_their_frames_when_cut(digits, seed):
    random = np.random.default_rng(seed)
    speech = np.concatenate(list(load("ark:noisy.ark").values()))
    zeros = compute_mfcc(np.zeros(6 * RATE), read_mfcc_config("mfcc.conf"))
    sources = [speech, zeros, np.tile(speech[:1], (500, 1))]
    table = {}
    for key in "abcdef":
        parts = [sources[random.integers(3)][: random.choice([2, 5, 40, 450])] for _ in range(random.integers(1, 6))]
        table[key] = np.concatenate(parts)
    options = {"mfcc_config": "mfcc.conf", "cut_above": 0.01, "detect_speech": bool(seed % 2), "reverb": seed > 5}
    enhanced = Enhancer("model", neural=seed % 3 == 0, **options)(table)
    results = Recogniser("model", "model/graph", method=["jac", "best"][seed // 2 % 2], **options).recognise(table)
    for key, matrix in table.items():
        assert enhanced[key].shape == matrix.shape and np.isfinite(enhanced[key]).all()
        assert len(results[key].alignment) == len(matrix)


def test_segment_data_says_who_speaks_when_and_keeps_short_utterances(turns, cli):
    write("long/segments", "head talk 0 2.5\nrest talk 2.5 -1\n")
    write("long/utt2spk", "head bob\nrest rest\n")
    cli("segment-data model long cut")
    assert read_word_table("cut/segments")["head"] == ["talk", "0", "2.5"]
    assert read_word_table("cut/utt2spk")["head"] == ["bob"]
    assert not os.path.exists("cut/text")
    rows = [line.split() for line in pathlib.Path("cut/rttm").read_text().splitlines()]
    assert all(len(row) == 10 and row[:3] == ["SPEAKER", "talk", "1"] for row in rows)
    found = [(row[7], float(row[3]), float(row[3]) + float(row[4]), None) for row in rows]
    pairs = [(talker, talker_at(found, (start + end) / 2)) for talker, start, end, _ in turns[1:]]
    assert set(pairs) == {("synthetic_m6", "rest-speaker001"), ("synthetic_f3", "rest-speaker002")}
    assert talker_at(found, turns[9][1] - 6) is None
    cli("decode model model/graph cut out.txt")
    segments, text = read_word_table("cut/segments"), read_word_table("out.txt")
    assert error_rate(turns, [w for key in sorted(text, key=lambda k: float(segments[k][1])) for w in text[key]]) < 0.1


def test_segment_data_cuts_stored_features_by_ranges(turns, cli):
    cli(f"compute-mfcc {OPTIONS} scp:long/wav.scp ark,scp:talk.ark,talk.scp")
    write("stored/feats.scp", pathlib.Path("talk.scp").read_text().strip() + "[100:6999]\n")
    cli(f"segment-data {OPTIONS} model stored cut")
    whole = load("ark:talk.ark")["talk"][100:7000]
    for key, matrix in load("scp:cut/feats.scp").items():
        assert_array_equal(matrix, whole[slice(*map(int, key.split("-")[-2:]))])
    assert not os.path.exists("cut/segments")


def test_segment_data_replaces_only_its_own_output(turns, cli):
    write("other/text", "mine\n")
    for folder in ("other", "long"):
        assert "holds other data" in cli(f"segment-data model long {folder}", status=255).log
    cli("segment-data model long cut")
    write("cut/text", "typed by hand\n")
    cli("segment-data model long cut")
    assert not os.path.exists("cut/text")
    assert pathlib.Path("cut/.backup/text").read_text() == "typed by hand\n"


def test_the_stage_writes_tables_that_sort_as_kaldi_needs(turns, stage):
    write("long/wav.scp", "talk talk.wav\ntalk-2 talk.wav\n")
    write("long/utt2spk", "talk talk\ntalk-2 talk-2\n")
    assert "new data has" in stage("segment_data", "long", "model", "new data")
    for check in ("sort -cu utt2spk", "sort -c -k2 utt2spk", "sort -cu spk2utt", "sort -cu segments"):
        subprocess.run(check.split(), cwd="new data", env={**os.environ, "LC_ALL": "C"}, check=True)
    assert list(read_word_table("new data/segments")) == list(read_word_table("new data/utt2spk"))
    assert "holds other data" in stage("segment_data", "new data", "model", "long", fails=True)


def test_transcribe_takes_folders_and_outlives_a_bad_file(turns, cli):
    os.makedirs("in/deep er")
    shutil.copy("talk.wav", "in/deep er/a talk.wav")
    soundfile.write("in/short.flac", soundfile.read("talk.wav")[0][: round(turns[0][2] * RATE)], RATE)
    write("in/bad.wav", "not audio")
    done = cli(f"transcribe {OPTIONS} --format=json model model/graph in missing.wav")
    assert "skipping in/bad.wav" in done.log and "skipping missing.wav" in done.log
    long, short = map(json.loads, done.out.splitlines())
    assert (long["audio"], short["text"].split()) == ("in/deep er/a talk.wav", turns[0][3])
    assert error_rate(turns, long["text"].split()) < 0.1
    assert {word["speaker"] for word in long["words"]} == {"speaker1", "speaker2"}
    assert all(0 <= word["confidence"] <= 1 for word in long["words"] + short["words"])
    assert "--output-dir" in cli(f"transcribe {OPTIONS} --format=srt model model/graph in", status=1).log
    cli(f"transcribe {OPTIONS} --format=vtt --output-dir=out model model/graph in")
    assert sorted(map(str, pathlib.Path("out").rglob("*.*"))) == ["out/deep er/a talk.vtt", "out/short.vtt"]
    line = cli(f"transcribe {OPTIONS} model model/graph in/short.flac").out
    assert line.startswith("[00:00:00.") and line.endswith(f"] speaker1: {short['text']}\n")


def test_transcribe_refuses_two_recordings_with_one_output(turns, cli):
    shutil.copy("talk.wav", "talk.flac")
    log = cli(f"transcribe {OPTIONS} --output-dir=out model model/graph talk.wav talk.flac", status=1).log
    assert "would both be written" in log
