"""Noise alone gives no words, and speech in the same noise keeps them. All the audio here is synthetic."""

import dataclasses
import os
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import CONFIG, DECODE, assert_same_tables, load, normalised_model, save

from kaldi_vts.commands.demo import DATA
from kaldi_vts.features import _speech_detector
from kaldi_vts.features.config import MfccConfig, read_mfcc_config
from kaldi_vts.features.mfcc import compute_mfcc, resample
from kaldi_vts.features.mixing import noise_gain
from kaldi_vts.io.objects import INTEGERS
from kaldi_vts.io.tables import read_map, read_word_table
from kaldi_vts.methods.noise._speech_presence import speechless_frames
from kaldi_vts.methods.noise.basis import Basis

RATE = 8000


def noise(kind, seconds, seed=0):
    rng, times = np.random.default_rng(seed), np.arange(seconds * RATE) / RATE
    hiss = np.convolve(rng.normal(size=len(times)), 0.8 ** np.arange(30), "same")
    if kind == "swelling":
        return 300 * hiss * np.exp(0.8 * np.sin(2.1 * times) + 0.3 * np.sin(7 * times))
    if kind == "clatter":
        return 100 * hiss * (1 + np.convolve(rng.random(len(times)) < 3 / RATE, 20 * 0.997 ** np.arange(2000), "same"))
    pitch = (220 * 2 ** (rng.integers(12, size=3 * seconds + 1) / 12))[(3 * times).astype(int)]
    return 30 * hiss + 2000 * np.exp(-4 * (3 * times % 1)) * sum(
        np.sin(2 * np.pi * k * pitch * times) / k for k in (1, 2, 3)
    )


KINDS = ["swelling", "clatter", "tune"]


def speech(seconds):
    return soundfile.read(DATA / "speech.flac", dtype="int16")[0][: round(seconds * RATE)].astype(float)


def mixed(samples, kind, snr):
    sound = noise(kind, len(samples) // RATE + 1)[: len(samples)]
    return samples + noise_gain(samples, sound, RATE, snr) * sound


@pytest.fixture
def noises(digits):
    config = read_mfcc_config("mfcc.conf")
    table = {f"{kind}{seconds}": compute_mfcc(noise(kind, seconds), config) for kind in KINDS for seconds in (5, 30)}
    save("ark:noises.ark", table)
    return table


@pytest.mark.parametrize("method", ["fvts", "jac", "mvts", "best", "jac --reverb"])
def test_no_method_hears_words_in_noise_alone(noises, cli, method):
    log = cli(f"{DECODE} --method={method} ark:noises.ark hyp").log
    assert read_word_table("hyp") == {key: [] for key in noises}
    assert "tune5: no speech was found in it; --detect-speech=false" in log
    cli(f"{DECODE} --method={method} --detect-speech=false ark:noises.ark hyp")
    assert sum(map(len, read_word_table("hyp").values())) > 20


@pytest.mark.parametrize("method", ["fvts", "jac", "best"])
def test_noise_among_a_speakers_utterances_changes_none_of_their_words(noises, cli, method):
    line = f"decode {CONFIG} --method={method} --utt2spk=utt2spk {normalised_model()} model/graph"
    cli(f"{line} ark:noisy.ark before")
    speaker = next(iter(read_map("utt2spk").values()))
    Path("utt2spk").write_text(Path("utt2spk").read_text() + "".join(f"{key} {speaker}\n" for key in noises))
    save("ark:both.ark", load("ark:noisy.ark") | noises)
    cli(f"{line} ark:both.ark after")
    assert read_word_table("after") == read_word_table("before") | {key: [] for key in noises}


@pytest.mark.parametrize("speakers", ["", "--utt2spk=utt2spk"])
def test_the_routes_into_kaldi_give_silence_too(noises, cli, speakers):
    cli(f"enhance-feats {CONFIG} {speakers} model ark:noises.ark ark:enhanced.ark")
    assert [x.shape for x in load("ark:enhanced.ark").values()] == [x.shape for x in noises.values()]
    cli(f"{DECODE} --method=none ark:enhanced.ark hyp")
    assert sum(map(len, read_word_table("hyp").values())) <= len(noises)
    cli(f"compute-likes {CONFIG} {speakers} model ark:noises.ark ark:likes.ark")
    best_pdfs = np.concatenate([x.argmax(axis=1) for x in load("ark:likes.ark").values()])
    assert len(best_pdfs) == sum(map(len, noises.values()))
    assert len(set(best_pdfs)) == 1


@pytest.mark.parametrize("kind", KINDS)
def test_a_few_words_in_a_long_noise_are_kept_with_their_times(digits, cli, kind):
    config, words = read_mfcc_config("mfcc.conf"), speech(2.08)
    samples = mixed(np.pad(words, (12 * RATE, 15 * RATE)), kind, 15)
    features = compute_mfcc(samples, config)
    speechless = speechless_frames(Basis(config), features)
    assert not speechless[1200:1408].any()
    assert speechless[:1000].all() and speechless[1600:].all()
    save("ark:long.ark", {"long": features})
    cli(f"{DECODE} --write-alignments=ark:long.ali ark:long.ark hyp")
    assert " one eight eight three" in Path("hyp").read_text()
    assert len(read_word_table("hyp")["long"]) <= 6
    assert len(load("ark:long.ali", INTEGERS)["long"]) == len(features)


@given(
    st.sampled_from(KINDS),
    st.sampled_from([8000, 16000, 44100]),
    st.sampled_from([5.0, 10.0, 15.0]),
    st.sampled_from([(13, 23), (20, 40)]),
    st.booleans(),
    st.booleans(),
    st.sampled_from([0.1, 1.0]),
)
def test_it_holds_for_other_settings_and_levels(kind, rate, shift, sizes, use_energy, htk_compat, gain):
    config = MfccConfig(rate, frame_shift=shift, num_ceps=sizes[0], num_mel_bins=sizes[1])
    basis = Basis(dataclasses.replace(config, use_energy=use_energy, htk_compat=htk_compat))

    def speechless(samples):
        return speechless_frames(basis, compute_mfcc(gain * resample(samples, RATE, rate), basis.config))

    assert speechless(noise(kind, 5)).all()
    assert speechless(mixed(speech(5), kind, 5)) is None


@pytest.mark.parametrize("frames", [4, 7, 64, 69, 403])
def test_the_networks_kernels_against_plain_numpy(each_build, frames):
    rng, native = np.random.default_rng(frames), _speech_detector.native
    bands = rng.normal(10, 3, (frames, 5))
    halves = bands[: frames // 4 * 4].reshape(-1, 2, 5).mean(axis=1)
    rows = np.arcsinh(halves - np.sort(halves, axis=0)[len(halves) * 3 // 10]).reshape(-1, 10)
    assert_allclose(native.detector_inputs(bands), rows, atol=1e-5)
    shapes = [(30, 17, 1), (51, 17, 4), (51, 17, 2), (17, 1, 0)]
    layers = [(rng.normal(0, 0.3, (a, b)), rng.normal(size=b), reach) for a, b, reach in shapes]
    found = native.SpeechDetector(layers).log_odds(rows)
    for index, (weights, biases, reach) in enumerate(layers[:-1]):
        padded = np.pad(rows, ((reach, reach), (0, 0)), "edge")
        units = np.maximum(np.hstack([padded[: -2 * reach], rows, padded[2 * reach :]]) @ weights + biases, 0)
        rows = rows + units if index else units
    assert_allclose(found, (rows @ layers[-1][0] + layers[-1][1])[:, 0], atol=1e-3)
    for broken in (layers[:-1], [layers[0], layers[0], layers[-1]], [(layers[0][0][1:], *layers[0][1:]), layers[-1]]):
        with pytest.raises(ValueError, match="layer"):
            native.SpeechDetector(broken)


@pytest.mark.parametrize("snr", [40, 25])
def test_one_short_sound_in_a_steady_background_is_kept(snr):
    """A seventh of a second from the middle of a word, or a burst of noise, which only its loudness speaks for."""
    config, rng, words = MfccConfig(sample_frequency=RATE), np.random.default_rng(0), speech(20)
    loudest = np.argsort(-words[: 20 * RATE].reshape(-1, 1000).std(axis=1))[:40:4]
    for sound in [*(words[place : place + 1200] for place in 1000 * loudest), rng.normal(0, 3000, 6000)]:
        samples, hiss = np.pad(sound, 3 * RATE), rng.normal(size=6 * RATE + len(sound))
        features = compute_mfcc(samples + noise_gain(samples, hiss, RATE, snr) * hiss, config)
        assert speechless_frames(Basis(config), features) is None


def test_digital_silence_around_noise_is_one_gap_with_it(digits, cli):
    samples = np.pad(noise("swelling", 6), 2 * RATE)
    save("ark:padded.ark", {"padded": compute_mfcc(samples, read_mfcc_config("mfcc.conf"))})
    assert "no speech was found in 6.0 s of it" in cli(f"{DECODE} ark:padded.ark hyp").log
    assert Path("hyp").read_text().split() == ["padded"]


def test_speech_is_left_as_it_was_and_known_words_are_aligned(noises, cli):
    for choice in ("true", "false"):
        cli(f"enhance-feats {CONFIG} --detect-speech={choice} model ark:noisy.ark ark:{choice}.ark")
    assert_same_tables(load("ark:true.ark"), load("ark:false.ark"))
    Path("claimed").write_text("".join(f"{key} one\n" for key in noises))
    log = cli(f"align {CONFIG} model model/graph ark:noises.ark claimed ark:out.ali").log
    assert "Done 6 utterances" in log and "no speech" not in log
    for line in ("enhance-feats --neural", "predict-cmllr --fit=frames", "enhance-feats --preset=paper"):
        assert "no speech" not in cli(f"{line} {CONFIG} model ark:noises.ark ark:out").log


def test_a_stream_keeps_its_channel_while_nobody_speaks(noises, cli):
    counts = []
    for choice in ("true", "false"):
        cli(f"enhance-feats {CONFIG} --online --detect-speech={choice} model ark:noises.ark ark:enhanced.ark")
        cli(f"{DECODE} --method=none ark:enhanced.ark hyp")
        counts.append(sum(map(len, read_word_table("hyp").values())))
    assert counts[0] < 0.6 * counts[1]


@pytest.mark.parametrize("method", ["jac", "best"])
def test_what_a_denoiser_makes_of_noise_is_not_taken_for_speech(digits, cli, method):
    """This denoiser's output is speech, whatever it is given."""
    os.mkdir("data")
    soundfile.write("hum.wav", noise("swelling", 6) / 32768, RATE)
    soundfile.write("words.wav", speech(6) / 32768, RATE)
    Path("data/wav.scp").write_text("hum hum.wav\n")
    line = f"{DECODE} --method={method} '--denoiser=cat words.wav' data hyp"
    assert "no speech was found in it" in cli(line).log
    assert Path("hyp").read_text().split() == ["hum"]
