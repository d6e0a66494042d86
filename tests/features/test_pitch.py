"""Pitch from audio, against Kaldi's programs and tones of known pitch."""

import dataclasses
import json
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import load, save, wer

from kaldi_vts._host import smoothest_path
from kaldi_vts.commands.demo import DATA
from kaldi_vts.errors import UsageError, UtteranceError
from kaldi_vts.features._pitch import PitchTracker, compute_pitch, process_pitch, track_pitch, with_pitch
from kaldi_vts.features._pitch_config import PitchConfig, read_pitch_config
from kaldi_vts.features.config import MfccConfig
from kaldi_vts.features.mfcc import resample
from kaldi_vts.io.audio import AUDIO, Audio
from kaldi_vts.io.objects import read_object, write_object
from kaldi_vts.models.acoustic import MODEL
from kaldi_vts.models.system import load_system
from kaldi_vts.pipelines.data.front_door import open_system
from kaldi_vts.pipelines.data.sources import read_features
from kaldi_vts.pipelines.jobs.batch import Batch


def speech(rate, seconds=6):
    audio = read_object(f"{DATA}/speech.flac", AUDIO)
    samples = resample(audio.samples[: seconds * audio.rate, 0].astype(float), audio.rate, rate)
    return np.rint(samples + np.random.default_rng(0).normal(0, 30, len(samples)))[:-37]


def voice(pitches, rate):
    """Five harmonics, with a pitch in Hz for each sample."""
    phases = 2 * np.pi * np.cumsum(pitches) / rate
    return sum(3000 * np.sin(harmonic * phases) / harmonic for harmonic in range(1, 6))


@given(st.integers(0, 10**6), st.integers(1, 30), st.integers(1, 40), st.sampled_from([1e-4, 0.01, 3]))
def test_the_search_finds_the_cheapest_path(seed, frames, states, penalty):
    costs = np.random.default_rng(seed).normal(size=(frames, states)).round(seed % 3).astype(np.float32)
    jumps = penalty * np.subtract.outer(np.arange(states), np.arange(states)) ** 2
    totals = np.zeros(states)
    for row in costs:
        totals = (totals + jumps).min(axis=1) + row
    path = smoothest_path(costs, penalty)
    assert_allclose(costs[np.arange(frames), path].sum() + jumps[path[1:], path[:-1]].sum(), totals.min(), atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--sample-frequency=8000 --snip-edges=false --max-f0=800",
        "--sample-frequency=22050 --nccf-ballast-online=true --frame-shift=5 --min-f0=70 --penalty-factor=0.3",
        "--resample-frequency=2600 --lowpass-filter-width=3 --frame-length=30 --preemphasis-coefficient=0.3",
    ],
)
def test_the_track_is_kaldis(kaldi, options):
    Path("pitch.conf").write_text(options.replace(" ", "\n"))
    config = PitchConfig.parse({k[2:].replace("-", "_"): v for k, v in (word.split("=") for word in options.split())})
    samples = speech(config.sample_frequency)
    save("ark:speech.wavs", {"a": Audio(samples[:, None], round(config.sample_frequency))}, AUDIO)
    kaldi("compute-kaldi-pitch-feats --config=pitch.conf ark:speech.wavs ark:track.ark")
    expected = load("ark:track.ark")["a"]
    found = track_pitch(samples, config)
    assert found.shape == expected.shape
    # In pauses, neighbouring lags cost the same to within the single precision of Kaldi's search.
    assert_allclose(found[:, 1], expected[:, 1], rtol=0.06)
    same = np.isclose(found, expected, rtol=1e-4, atol=1e-4).all(axis=1)
    assert same.mean() > 0.7
    assert same[expected[:, 0] > 0.9].mean() > 0.97


@pytest.mark.parametrize(
    "options",
    ["", "--add-raw-log-pitch=true --delay=3 --pov-offset=1 --normalization-left-context=20 --delta-window=3"],
)
def test_the_columns_are_kaldis(kaldi, options):
    Path("pitch.conf").write_text(f"{options} --delta-pitch-noise-stddev=0".strip().replace(" ", "\n"))
    config = read_pitch_config("pitch.conf", 4 if options else 3, 8000)
    track = track_pitch(speech(8000), config).astype(np.float32)
    save("ark:track.ark", {"a": track})
    kaldi("process-kaldi-pitch-feats --config=pitch.conf ark:track.ark ark:columns.ark")
    assert_allclose(process_pitch(track, config), load("ark:columns.ark")["a"], atol=0.01)  # its sums drift


@pytest.mark.parametrize("rate", [8000, 22050])
def test_long_audio_in_any_blocks_follows_a_known_pitch(rate):
    pitches = 150 + 60 * np.sin(np.arange(130 * rate) / rate * 3)
    samples = voice(pitches, rate)
    config = PitchConfig(sample_frequency=rate, add_raw_log_pitch=True)
    tracker = PitchTracker(config)
    for block in np.array_split(samples, 37):
        tracker.accept(block)
    columns = tracker.finish()
    assert len(columns) == 13000 - 2
    centres = ((np.arange(len(columns)) / 100 + 0.016) * rate).astype(int)
    assert_allclose(np.exp(columns[:-2, 3]), pitches[centres[:-2]], rtol=0.012)
    assert_array_equal(columns, compute_pitch(samples, config))


def test_memory_does_not_grow_with_the_audio():
    config = PitchConfig(sample_frequency=4000, delta_pitch=0.05)
    block = voice(np.full(40000, 120), 4000)
    tracker = PitchTracker(config)
    tracemalloc.start()
    for _ in range(40):
        tracker.accept(block.copy())
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 15 * block.nbytes


def test_silence_and_the_shortest_audio():
    assert np.isfinite(compute_pitch(np.zeros(16000), PitchConfig())).all()
    assert compute_pitch(np.ones(400), PitchConfig()).shape == (1, 3)
    with pytest.raises(UtteranceError, match="too short"):
        compute_pitch(np.ones(300), PitchConfig())


def test_pitch_keeps_time_with_mfccs_whose_shift_is_rounded():
    times = np.arange(6000)[:, None] / 100
    pasted = with_pitch(np.zeros((6013, 1)), times, MfccConfig(22050), PitchConfig(22050))
    assert_allclose(pasted[:, 1], np.arange(6013) * 220 / 22050, atol=0.006)


@pytest.mark.parametrize(
    ("features", "count", "added"),
    [
        ({"use_pitch": True, "use_voicing": False}, 1, "normalized_log_pitch"),
        ({"use_pitch": True, "use_voicing": True}, 2, "pov_feature normalized_log_pitch"),
        ({"use_pitch": True, "use_voicing": False}, 2, "normalized_log_pitch delta_pitch"),
        ({"use_pitch": True}, 3, "pov_feature normalized_log_pitch delta_pitch"),
        ({"use_pitch": True, "normalize_pitch": False}, 2, "pov_feature raw_log_pitch"),
    ],
)
def test_the_columns_of_an_aligners_model(here, features, count, added):
    Path("meta.json").write_text(json.dumps({"features": features | {"min_f0": 60, "preemphasis_coefficient": 0.97}}))
    config = dataclasses.asdict(read_pitch_config("meta.json", count, 16000))
    assert [key[4:] for key, value in config.items() if key.startswith("add_") and value] == added.split()
    assert (config["min_f0"], config["max_f0"], config["preemphasis_coefficient"]) == (60, 800, 0)


def test_settings_that_cannot_be_right_name_their_file(here):
    for text, complaint in [("--min-f0=500", "not below"), ("--add-delta-pitch=false", "2 column"), ("--f0=1", "--f0")]:
        Path("pitch.conf").write_text(text)
        with pytest.raises(UsageError, match=f"'pitch.conf'.*{complaint}"):
            read_pitch_config("pitch.conf", 3, 16000)


@pytest.fixture
def pitch_model(audio_dir):
    """The folder `pitch`: the built-in model, with three more columns to which it pays little heed."""
    system = load_system("model")
    places = np.repeat([13, 26, 39], 3)
    means = np.insert(system.gmm.means, places, 0, axis=1)
    gmm = dataclasses.replace(system.gmm, means=means, variances=np.insert(system.gmm.variances, places, 1, axis=1))
    shutil.copytree("model", "pitch")
    write_object("pitch/final.mdl", MODEL, dataclasses.replace(system.model, gmm=gmm))


def test_decode_computes_pitch_from_audio(cli, pitch_model):
    assert "pitch.conf" in cli("decode --extra-dims=3 pitch model/graph data hyp", status=255).log
    Path("data/conf/pitch.conf").write_text("--sample-frequency=8000\n")
    for options in ("--method=jac", "--method=fvts --denoiser=wiener"):
        cli(f"decode {options} model model/graph data plain")
        assert "3 columns are pitch" in cli(f"decode {options} pitch model/graph data hyp").log
        assert wer("hyp") < wer("plain") + 3


def test_features_from_audio_are_those_of_make_mfcc_pitch(kaldi, pitch_model):
    Path("data/conf/pitch.conf").write_text("--sample-frequency=8000\n--max-f0=300\n")
    kaldi(
        "compute-kaldi-pitch-feats --config=data/conf/pitch.conf scp:wav.scp ark:- | "
        "process-kaldi-pitch-feats ark:- ark:columns.ark"
    )
    found = dict(read_features(open_system("pitch", "data", {})[1], Batch()))
    errors = [found[key][: len(x), 13:] - x[: len(found[key])] for key, x in load("ark:columns.ark").items()]
    # Each side adds its own noise to the slope, with a deviation of 0.05.
    assert (np.concatenate(errors).std(axis=0) < [0.01, 0.01, 0.075]).all()
