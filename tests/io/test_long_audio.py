"""Long audio goes through in blocks: the result is that of the whole, and memory holds only a block."""

import tracemalloc

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from kaldi_vts.features import _stretches, mfcc
from kaldi_vts.features.config import MfccConfig
from kaldi_vts.features.denoising import load_denoiser
from kaldi_vts.io import _long_arrays, _recordings, _sound_files
from kaldi_vts.io import audio as audio_module
from kaldi_vts.io._long_arrays import blocks_of, concatenated, excerpt
from kaldi_vts.io.audio import AUDIO, Audio
from kaldi_vts.io.objects import read_object
from kaldi_vts.io.tables import read_table
from kaldi_vts.pipelines.front_end.waveforms import with_mel_gains

RATE = 8000


def shrink(monkeypatch, block):
    """So that seconds of audio take the path that hours do."""
    for module in (_long_arrays, _sound_files, _recordings):
        monkeypatch.setattr(module, "BLOCK_VALUES", block)
    for module in (_long_arrays, audio_module):
        monkeypatch.setattr(module, "IN_MEMORY_BYTES", 4 * block)
    monkeypatch.setattr(mfcc, "_STRETCH", block)
    monkeypatch.setattr(_stretches, "_LONGEST_WHOLE", 600)
    monkeypatch.setattr(_stretches, "_STRETCH", 500)


def bursts(seconds, noise=300):
    """Tones that come and go, in white noise."""
    times = np.arange(seconds * RATE) / RATE
    tones = 4000 * np.sin(2 * np.pi * 440 * times) * (times % 1 > 0.5)
    return (tones + noise * np.random.default_rng(0).standard_normal(len(times))).astype(np.float32)


def test_a_long_array_is_the_concatenation_and_any_view_of_it_can_be_read(monkeypatch):
    shrink(monkeypatch, 50)
    values = np.arange(600, dtype=np.float32).reshape(-1, 3)
    long = concatenated(np.array_split(values, 17))
    assert not long.flags.owndata
    assert_array_equal(np.concatenate(list(blocks_of(long[5:, 1]))), values[5:, 1])
    long[7] = -1
    assert excerpt(long, 6, 8).flags.owndata
    assert_array_equal(excerpt(long, 7, 8), [[-1, -1, -1]])


@pytest.mark.parametrize("seed", range(25))
def test_mfccs_do_not_depend_on_the_blocks(seed, monkeypatch):
    random = np.random.default_rng(seed)
    config = MfccConfig(
        sample_frequency=RATE,
        frame_length=float(random.choice([16, 25, 50])),
        frame_shift=float(random.choice([5, 10, 70])),
        snip_edges=bool(seed % 2),
        subtract_mean=seed % 3 == 0,
    )
    samples = bursts(2)[: random.integers(1000, 2 * RATE)]
    whole = mfcc.compute_mfcc(samples, config, seed)
    shrink(monkeypatch, int(random.integers(50, 3000)))
    assert_allclose(mfcc.compute_mfcc(samples, config, seed), whole, atol=2e-3)


@pytest.mark.parametrize("rates", [(8000, 16000), (44100, 16000), (48000, 8000), (11025, 16000)])
def test_resampling_does_not_depend_on_the_blocks(rates, monkeypatch):
    samples = bursts(2)[:15013]
    whole = mfcc.resample(samples, *rates)
    shrink(monkeypatch, 1000)
    assert_allclose(mfcc.resample(samples, *rates), whole, atol=0.01)


def test_gains_do_not_depend_on_the_stretches(monkeypatch):
    audio = Audio(np.column_stack([bursts(16), bursts(16)[::-1]]), RATE)
    config = MfccConfig(sample_frequency=RATE)
    log_gains = -np.random.default_rng(0).random((1598, config.num_mel_bins))
    whole = with_mel_gains(audio, log_gains, config)
    shrink(monkeypatch, 5000)
    assert_allclose(with_mel_gains(audio, log_gains, config).samples, whole.samples, atol=0.05)


def test_a_denoiser_cleans_the_noisy_part_of_long_audio_and_leaves_the_clean_part(monkeypatch):
    shrink(monkeypatch, 5000)
    clean = bursts(15, noise=3000) * np.where(np.arange(15 * RATE) % RATE > RATE / 2, 1, 0.001)
    samples = np.concatenate([clean, bursts(15, noise=1000)], dtype=np.float32)
    output, weight = load_denoiser("wiener").weighed(samples, RATE)
    pauses = np.arange(20 * RATE, 30 * RATE).reshape(10, RATE)[:, RATE // 10 : RATE // 3]
    assert_array_equal(output[: 9 * RATE], samples[: 9 * RATE])
    assert output[pauses].std() < 0.7 * samples[pauses].std()
    assert 0.3 < weight < 0.8


@pytest.mark.parametrize(("source", "target"), [("a.wav", "b.flac"), ("a.ogg", "ark:b.ark")])
def test_enhance_audio_holds_only_blocks(source, target, monkeypatch, here, cli):
    samples = np.column_stack([bursts(150), bursts(150)[::-1]])
    with soundfile.SoundFile(source, "w", RATE, 2) as file:
        for block in np.array_split(samples.astype(np.int16), 100):
            file.write(block)
    shrink(monkeypatch, 20000)
    soundfile.write("short.wav", samples[:RATE].astype(np.int16), RATE)
    cli("enhance-audio short.wav imported.wav")
    tracemalloc.start()
    cli(f"enhance-audio {source} {target}")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    written = dict(read_table(target, AUDIO))["a"] if ":" in target else read_object(target, AUDIO)
    assert peak < 0.75 * samples.nbytes
    assert written.samples.shape == samples.shape
    assert np.corrcoef(written.samples.ravel(), soundfile.read(source)[0].ravel())[0, 1] > 0.95
