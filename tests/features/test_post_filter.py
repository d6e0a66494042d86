"""The learnt filter between DeepFilterNet3 and a neural recogniser. A known signal stands for the estimate."""

import dataclasses
import tracemalloc

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import resample_poly

from kaldi_vts.commands.demo import DATA
from kaldi_vts.features import denoising
from kaldi_vts.features.denoising import before_post_filter, load_denoiser
from kaldi_vts.features.gains import BEFORE_NEURAL
from kaldi_vts.features.post_filter import REACHES, network, trained_layers


def speech_and_noise(rate=16000):
    samples, own = soundfile.read(DATA / "speech.flac", 32000)
    speech = resample_poly(32768 * samples, 16000, own)
    noise = np.random.default_rng(0).normal(0, speech.std() / 3, len(speech))
    return [resample_poly(part, rate, 16000) for part in (speech, noise)]


@pytest.fixture
def knowing(monkeypatch):
    """--neural --denoiser=dfn3, if the network found just this speech."""
    monkeypatch.setattr(denoising, "_deep_filter", lambda: None)
    return lambda speech: dataclasses.replace(load_denoiser("dfn3", BEFORE_NEURAL), estimate=lambda *_: speech)


def changes_for(speech, noise, rate=16000):
    return before_post_filter(speech + noise, speech, rate)[1].changes()


def test_it_corrects_the_wiener_gains(knowing):
    speech, noise = speech_and_noise()
    cleaned, post = before_post_filter(speech + noise, speech, 16000)
    assert_allclose(cleaned, speech + noise / 4, atol=0.01)
    expected = post.bands.scaled(cleaned, post.log_gains + post.changes())
    assert_allclose(knowing(speech)(speech + noise, 16000), expected, atol=0.01)


def test_it_fades_with_the_noise_and_where_there_may_be_no_pause(knowing, monkeypatch):
    speech, noise = speech_and_noise()
    short = speech[:9000], noise[:9000]
    assert_allclose(knowing(short[0])(sum(short), 16000), short[0] + short[1] / 4, atol=0.05)
    monkeypatch.setattr(denoising, "_noisiness", lambda *_: 0.001)
    assert 0 < np.std(knowing(speech)(speech + noise, 16000) - speech - noise) < 0.01 * noise.std()


@given(st.integers(1, 12), st.integers(1, 9), st.integers(0, 10**6))
def test_the_network_against_a_loop_over_cells(frames, bands, seed):
    rng = np.random.default_rng(seed)
    layers = [(rng.normal(0, 0.2, shape), rng.normal(0, 0.1, shape[1])) for shape in [(4, 6), *[(6, 6)] * 3, (6, 1)]]
    inputs = rng.normal(size=(frames, bands, 4))
    cells = {place: np.maximum(inputs[place] @ layers[0][0] + layers[0][1], 0) for place in np.ndindex(frames, bands)}
    for (weights, biases), (far, wide) in zip(layers[1:-1], REACHES, strict=True):
        before = dict(cells)
        for t, b in cells:
            places = (t, b), (t - far, b), (t + far, b), (t, b - wide), (t, b + wide)
            seen = [before[place][unit] if place in before else 0 for unit, place in enumerate(places)]
            seen.append(np.mean([before[t, other][5] for other in range(bands)]))
            cells[t, b] = before[t, b] + np.maximum(seen @ weights + biases, 0)
    expected = np.clip(np.array(list(cells.values())) @ layers[-1][0] + layers[-1][1], -2, 1)
    assert_allclose(network(layers, inputs).ravel(), expected.ravel(), atol=1e-9)


def test_its_inputs_are_those_that_its_weights_were_trained_on():
    """If this fails after a change to the inputs, train the weights again."""
    changes = changes_for(*speech_and_noise())
    assert_allclose(
        [changes.mean(), changes.std(), *changes[100::100, 9]],
        [-0.729, 0.726, -0.512, -0.194, -1.106, 0.337],
        atol=0.003,
    )


def test_neither_the_level_nor_a_higher_rate_matters():
    speech, noise = speech_and_noise()
    changes = changes_for(speech, noise)
    assert_allclose(changes_for(speech / 30, noise / 30), changes, atol=0.01)
    for rate in (44100, 48000):
        assert np.abs(changes_for(*speech_and_noise(rate), rate) - changes).mean() < 0.1 * changes.std()


@given(st.sampled_from([1000, 8000, 11025, 16000, 96000]), st.integers(1, 3000), st.sampled_from([0, 1e-3, 1]))
def test_any_audio_gets_bounded_changes(rate, length, share):
    samples = np.random.default_rng(length).normal(0, 1000, length)
    changes = changes_for(share * samples, (1 - share) * samples, rate)
    assert changes.min() >= -2 and changes.max() <= 1


def test_wild_inputs_cannot_silence_a_band_or_blow_it_up():
    changes = network(trained_layers(), np.random.default_rng(0).normal(0, 50, (50, 40, len(trained_layers()[0][0]))))
    assert (changes.min(), changes.max()) == (-2, 1)


def test_clean_audio_and_digital_silence_stay(knowing):
    speech, noise = speech_and_noise()
    clean = speech + noise / 300
    assert_array_equal(knowing(speech)(clean, 16000), clean)
    plain = knowing(speech)(speech + noise, 16000)
    padded = knowing(np.pad(speech, 32000))(np.pad(speech + noise, 32000), 16000)
    assert not padded[:31990].any() and not padded[-31990:].any()
    assert np.std(padded[32000:-32000] - plain) < 0.03 * plain.std()


def test_memory_follows_a_stretch_and_not_the_recording():
    speech, noise = (np.tile(part, 45) for part in speech_and_noise())
    post = before_post_filter(speech + noise, speech, 16000)[1]
    tracemalloc.start()
    post.changes()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6  # in one piece it takes seven times that
