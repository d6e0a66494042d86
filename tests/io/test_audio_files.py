"""Audio as users save it gives the clean file's samples, whole or by segments."""

import functools
import gzip
import io
import os
import struct
import subprocess
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import load, save

from kaldi_vts.errors import FormatError, KaldiVtsError
from kaldi_vts.io import _sound_files
from kaldi_vts.io._containers import FileBytes, mpeg_streams, ogg_streams
from kaldi_vts.io.audio import AUDIO, Audio
from kaldi_vts.io.objects import read_object
from kaldi_vts.pipelines.data.recordings import read_audio
from kaldi_vts.pipelines.jobs.batch import Batch

pytestmark = pytest.mark.usefixtures("here")

RATE = 16000
TIME = np.arange(2 * RATE) / RATE
# A loud hiss and then a tone, so that an MP3's first frames are its largest.
SOUND = np.rint(
    8000 * np.sin(2 * np.pi * 440 * TIME) + np.random.default_rng(0).normal(0, 2000, len(TIME)) * (TIME < 0.3)
)
SOUND = SOUND.astype(np.int16)


def encoded(kind, subtype=None, samples=SOUND, rate=RATE):
    data = io.BytesIO()
    soundfile.write(data, samples, rate, subtype, format=kind)
    return data.getvalue()


def without_flac_length(data):
    return data[:21] + bytes([data[21] & 0xF0, 0, 0, 0, 0]) + data[26:]


def with_wave_length(data, size):
    return data[:4] + struct.pack("<I", size) + data[8:40] + struct.pack("<I", size) + data[44:]


def without_xing_tag(data):
    """The tag is the first frame, and the second begins with the same two bytes."""
    return data[data.index(data[:2], data.index(b"Xing") + 150) :]


def samples_of(data):
    Path("file").write_bytes(data)
    return read_object("file", AUDIO).samples[:, 0]


def segments_of(location, lines):
    Path("wav.scp").write_text(f"r {location}\n")
    Path("segments").write_text(lines)
    return {key: audio.samples for key, audio in read_audio("scp:wav.scp", "segments", Batch())}


def snr(found, expected):
    return 10 * np.log10(np.sum(expected**2.0) / np.sum((found - expected) ** 2.0))


EXACT = {
    "wav": lambda: encoded("WAV"),
    "24 bits": lambda: encoded("WAV", "PCM_24"),
    "floats": lambda: encoded("WAV", "FLOAT", SOUND / 32768),
    "floats on the 16-bit scale": lambda: encoded("WAV", "FLOAT", SOUND.astype(float)),
    "wav of length 0": lambda: with_wave_length(encoded("WAV"), 0),
    "wav of endless length": lambda: with_wave_length(encoded("WAV"), 0xFFFFFFFF),
    "gzip": lambda: gzip.compress(encoded("WAV")),
    "flac": lambda: encoded("FLAC"),
    "flac without length": lambda: without_flac_length(encoded("FLAC")),
    "rf64": lambda: encoded("RF64"),
    "sphere": lambda: encoded("NIST"),
}
LOSSY = {
    "gsm": lambda: encoded("WAV", "GSM610"),
    "adpcm": lambda: encoded("WAV", "IMA_ADPCM"),
    "g721": lambda: encoded("AU", "G721_32"),
    "vorbis": lambda: encoded("OGG", "VORBIS"),
    "opus": lambda: encoded("OGG", "OPUS"),
    "mp3": lambda: encoded("MP3"),
}


@functools.cache
def file_of(name):
    return (EXACT | LOSSY)[name]()


@pytest.mark.parametrize("name", EXACT | LOSSY)
def test_every_form_gives_the_sound_whole_and_by_segments(name, cli):
    whole = samples_of(file_of(name))
    if name in EXACT:
        assert_array_equal(whole, SOUND)
    else:
        assert snr(whole[RATE : len(SOUND)], SOUND[RATE:]) > 10
    for location in ("file", "gunzip -cf file |"):
        found = segments_of(location, "late r 1.5 -1\nearly r 0.25 0.5\n")
        assert_array_equal(found["late"][:, 0], whole[24000:])
        assert_array_equal(found["early"][:, 0], whole[4000:8000])
    assert "sample rate: 16000\nchannels: 1\nseconds: 2" in cli("info file").out


def test_an_mp3_without_a_length_is_read_to_its_end():
    data = without_xing_tag(encoded("MP3"))
    assert soundfile.info(io.BytesIO(data)).frames < 0.9 * len(SOUND)
    found = samples_of(data)
    assert len(SOUND) <= len(found) < len(SOUND) + 2400
    assert found[-3000:-2400].std() == pytest.approx(SOUND[-600:].std(), rel=0.1)


@pytest.mark.parametrize("name", ["vorbis", "opus", "mp3"])
def test_files_that_were_joined_are_read_to_the_end(name):
    data = file_of(name)
    between = b"ID3\3\0\0\0\0\4\0" + data[:512] if name == "mp3" else b""  # a tag whose contents look like frames
    assert_array_equal(samples_of(data + between + data), np.tile(samples_of(data), 2))


def test_an_mp3_goes_on_past_the_frames_that_its_tag_counts():
    data = encoded("MP3")
    assert len(samples_of(data + without_xing_tag(data))) >= 2 * len(SOUND)


@pytest.mark.parametrize("kind", ["OGG", "MP3"])
def test_joined_files_of_two_rates_are_refused(kind):
    with pytest.raises(FormatError, match=r"'file'.*change part way"):
        samples_of(encoded(kind) + encoded(kind, rate=8000))


@pytest.mark.parametrize("name", ["flac", "flac without length", "gsm", "vorbis", "mp3", "floats"])
@given(place=st.randoms(use_true_random=False), patch=st.binary(min_size=1, max_size=4), cut=st.booleans())
def test_damage_gives_audio_or_a_clear_error(name, place, patch, cut):
    data = file_of(name)
    at = place.randrange(place.choice([60, len(data)]))
    try:
        assert samples_of(data[:at] if cut else data[:at] + patch + data[at + len(patch) :]).dtype == np.float32
    except KaldiVtsError as error:
        assert "'file'" in str(error)
    assert segments_of("file", "a r 0.5 1\n").keys() <= {"a"}


@given(
    st.lists(st.sampled_from([b"OggS\0\2", b"OggS\0\0", b"\xff\xf3\x18\xc4", b"ID3", b"Xing"]) | st.binary(max_size=40))
)
def test_splitting_invents_no_bytes(pieces):
    data = b"".join(pieces)
    with tempfile.TemporaryFile(buffering=0) as file:
        file.write(data)
        stored = FileBytes(file)
        assert b"".join(stored.pieces(ogg_streams(stored))) == data
        assert sum(len(span) for spans in mpeg_streams(stored) for span in spans) <= len(data)


@pytest.mark.parametrize("location", ["long.wav", "long.flac", "cat long.wav |"])
def test_of_a_long_recording_memory_holds_only_the_segment(location, monkeypatch):
    samples = np.tile(SOUND[:, None], (100, 2))
    soundfile.write("long.flac" if "flac" in location else "long.wav", samples, RATE)
    monkeypatch.setattr(_sound_files, "MAX_DECODED_BYTES", samples.nbytes + 100)
    with pytest.raises(FormatError, match="segments"):
        read_object(location, AUDIO)
    tracemalloc.start()
    found = segments_of(location, "a r 150 151 1\n")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(found["a"][:, 0], SOUND[:RATE])
    assert peak < samples.nbytes / 4


def test_segment_ends_are_rounded_half_up():
    soundfile.write("a.wav", SOUND, 22050)
    assert_array_equal(segments_of("a.wav", "a r 0.01 0.25\n")["a"][:, 0], SOUND[221:5513])  # 220.5 and 5512.5


def test_segments_are_kaldis(kaldi_bin, monkeypatch):
    monkeypatch.setenv("PATH", kaldi_bin)
    soundfile.write("a.wav", SOUND, 22050)
    found = segments_of("a.wav", "".join(f"s{n} r {n / 100} {n / 100 + 0.5:.2f}\n" for n in range(120)))
    subprocess.run(["extract-segments", "scp:wav.scp", "segments", "ark:kaldi.ark"], check=True, capture_output=True)
    expected = load("ark:kaldi.ark", AUDIO)
    assert list(found) == list(expected)
    for key, audio in expected.items():
        assert_array_equal(found[key], audio.samples)


@pytest.mark.parametrize("segments", ["", "--segments=segments"])
@pytest.mark.parametrize("command", ["compute-mfcc", "enhance-audio", "add-noise --noise=good.wav"])
def test_what_cannot_be_read_is_named_skipped_and_counted(cli, command, segments):
    Path("good.wav").write_bytes(encoded("WAV"))
    Path("empty.wav").touch()
    Path("text.wav").write_text("This is not audio.\n")
    Path("cut.flac").write_bytes(encoded("FLAC")[:3000])
    bad = {"b": "empty.wav", "c": "text.wav", "d": "missing.wav", "e": "cat good.wav; false |", "f": "cut.flac"}
    rows = {"a": "good.wav", **bad, "g": "good.wav"}
    Path("wav.scp").write_text("".join(f"{key} {location}\n" for key, location in rows.items()))
    Path("segments").write_text("".join(f"{key} {key} 0 2\n" for key in rows))
    log = cli(f"{command} {segments} scp:wav.scp ark,scp:out.ark,out.scp").log
    assert [line.split()[0] for line in Path("out.scp").read_text().splitlines()] == ["a", "g"]
    for key, location in bad.items():
        assert any(f"skipping {key}:" in line and location.rstrip(" |") in line for line in log.splitlines())
    assert "Done 2 utterances, 5 with errors" in log


def test_a_damaged_archive_still_stops_the_run(cli):
    save("ark:in.ark", dict.fromkeys("ab", Audio(SOUND[:, None], RATE)), AUDIO)
    os.truncate("in.ark", os.path.getsize("in.ark") - 100)
    assert "key b" in cli("compute-mfcc ark:in.ark ark:out.ark", status=255).log


def test_enhance_audio_from_file_to_file(cli):
    soundfile.write("in.flac", np.column_stack([SOUND, SOUND // 2]), 44100)
    Path("wav.scp").write_text("in in.flac\n")
    cli("enhance-audio scp:wav.scp ark:table.ark")
    expected = load("ark:table.ark", AUDIO)["in"].samples
    for output, name in {"out.wav": "out.wav", "new/out.FLAC": "new/out.FLAC", "folder/": "folder/in.flac"}.items():
        cli(f"enhance-audio in.flac {output}")
        assert soundfile.info(name).format == name.rpartition(".")[2].upper()
        assert soundfile.info(name).samplerate == 44100
        assert_array_equal(soundfile.read(name, dtype="int16")[0], expected)
    cli("enhance-audio --channel=1 in.flac one.wav")
    assert_array_equal(soundfile.read("one.wav", dtype="int16")[0], expected[:, 1])
    cli("enhance-audio scp:wav.scp keys")
    assert Path("keys/in.wav").read_bytes() == Path("out.wav").read_bytes()
    assert "would replace an input" in cli("enhance-audio in.flac in.flac", status=255).log
    assert ".wav or .flac" in cli("enhance-audio in.flac out.mp3", status=1).log
    assert "several recordings" in cli("enhance-audio scp:wav.scp all.wav", status=1).log


def test_enhance_audio_from_folder_to_folder(cli):
    os.makedirs("in/a talker")
    files = {"one.wav": encoded("WAV"), "a talker/two.mp3": encoded("MP3"), "bad.wav": b"", "one.lab": b"words"}
    for name, data in files.items():
        Path("in", name).write_bytes(data)
    cli("enhance-audio in ark:out.ark")
    assert list(load("ark:out.ark", AUDIO)) == ["a-talker-two", "one"]
    for _ in range(2):  # the second run must not take the first one's output for input
        log = cli("enhance-audio in in/out").log
        assert "skipping bad.wav" in log and "Done 2 utterances, 1 with errors" in log
    assert {str(path) for path in Path("in/out").rglob("*.*")} == {"in/out/one.wav", "in/out/a talker/two.wav"}
    assert "would replace an input" in cli("enhance-audio in in", status=255).log
    assert Path("in/one.wav").read_bytes() == files["one.wav"]
    Path("in/one.ogg").write_bytes(encoded("OGG"))
    assert "rename one" in cli("enhance-audio in other", status=1).log


def test_a_key_is_never_a_path(cli):
    save("ark:in.ark", {"../away": Audio(SOUND[:, None], RATE)}, AUDIO)
    assert "../away" in cli("enhance-audio ark:in.ark out", status=1).log
    assert not os.path.exists("away.wav")


@pytest.mark.parametrize("command", ["enhance-audio", "enhance-audio --denoiser=cat", "add-noise --filter=taps"])
def test_audio_past_full_scale_is_turned_down_and_not_clipped(cli, command):
    Path("taps").write_text("1\n")
    peak = np.abs(SOUND).max()
    soundfile.write("loud.wav", 3.0 * SOUND / peak, RATE, "FLOAT")
    soundfile.write("soft.wav", 0.75 * SOUND / peak, RATE, "FLOAT")
    Path("wav.scp").write_text("loud loud.wav\nsoft soft.wav\n")
    log = cli(f"{command} scp:wav.scp ark:out.ark").log
    assert "loud is turned down" in log and "soft is turned" not in log
    loud, soft = (audio.samples for audio in load("ark:out.ark", AUDIO).values())
    assert_allclose(loud / np.abs(loud).max(), soft / np.abs(soft).max(), atol=0.01)
    assert Path("out.ark").read_bytes().count(b"fmt \x10\0\0\0\1\0") == 2  # Kaldi reads only integers


def test_add_noise_says_when_it_clips(cli):
    soundfile.write("a.wav", SOUND, RATE)
    Path("wav.scp").write_text("a a.wav\n")
    assert "clipped" not in cli("add-noise --noise=a.wav --snr=10 scp:wav.scp ark:out").log
    assert "1 utterance(s) reach full scale" in cli("add-noise --noise=a.wav --snr=-20 scp:wav.scp ark:out").log
